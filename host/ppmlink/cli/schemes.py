"""`ppmlink schemes`: list the built-in schemes."""

from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json, tell

# Each column has a heading, a field and a format. The first three hold text, and the rest numbers.
_COLUMNS = (
    ("name", "name", ""),
    ("sync", "marker", ""),
    ("code", "modulation", ""),
    ("size", "alphabet", ""),
    ("dist", "min_distance", ""),
    ("frame", "frame_slots", ""),
    ("index", "index", ""),
    ("bit/slot", "payload_bits_per_slot", ".3f"),
    ("duty", "duty", ".0%"),
)
_TEXT_COLUMNS = 3


def command(as_json: Json = False) -> None:
    """List the built-in schemes."""
    from ppmlink.modem.scheme_file import list_builtins

    schemes = list_builtins()
    if as_json:
        print_json({"schemes": schemes})
        return
    columns = []
    for number, (heading, field, spec) in enumerate(_COLUMNS):
        cells = [heading, *(format(scheme[field], spec) for scheme in schemes)]
        pad = str.ljust if number < _TEXT_COLUMNS else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row), flush=True)
    tell("\nUse one with --scheme NAME. `ppmlink show NAME` explains it.")
