"""`ppmlink doctor`: why a link does not work, and what to try."""

import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli import board_options, options
from ppmlink.cli.output import print_outcome, tell
from ppmlink.cli.streams import also_writing
from ppmlink.errors import INTERRUPTED
from ppmlink.text import printable

if TYPE_CHECKING:
    from ppmlink.bringup.doctor_findings import Check, Diagnosis

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red"}
_LABEL_COLUMNS = 27


def _row(label: str, text: str) -> str:
    """Format a label and its text. In a terminal, long text wraps within its column."""
    lines = [printable(text)]
    if sys.stdout.isatty():
        width = max(30, shutil.get_terminal_size().columns - _LABEL_COLUMNS - 1)
        lines = textwrap.wrap(lines[0], width, break_on_hyphens=False, break_long_words=False)
    return f"{label:{_LABEL_COLUMNS}}" + f"\n{'':{_LABEL_COLUMNS}}".join(lines)


def _show_check(check: "Check") -> None:
    from rich.console import Console
    from rich.text import Text

    from ppmlink.bringup.doctor_findings import CHECKS

    status = check.status.upper() if check.fault else check.status
    text = Text(_row(f"{status}  {CHECKS[check.name]}", check.detail))
    text.stylize(_COLOURS.get(check.status, "dim"), 0, len(status))
    if check.cause and check.remedy:
        text.append("\n" + _row("        Likely cause", check.cause))
        text.append("\n" + _row("        Try", check.remedy))
    Console(soft_wrap=True).print(text)


def _closing_line(diagnosis: "Diagnosis") -> str:
    from ppmlink.bringup.doctor_findings import CHECKS

    where = {"board": " on a board", "emulator": " on the emulator, not hardware"}
    place = where.get(diagnosis.source or "", "")
    if diagnosis.failure is not None:
        return f"Failed{place}: {CHECKS[diagnosis.failure.name]} ({diagnosis.failure.fault})."
    if diagnosis.interrupted:
        return "Interrupted."
    if diagnosis.calibration:
        return f"Passed{place}, with the calibration of {diagnosis.calibration['made']}."
    return f"Passed{place}."


@options.gathering("link", board_options.link_options)
def command(
    link: options.Keywords,
    role: board_options.Listening = "both",
    scheme: options.SchemeName = "default",
    prbs: options.Prbs = 23,
    slot_rate: options.SlotRate = None,
    fault: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Break emu:// on purpose: open, stuck-low, stuck-high, inverted or saturated.",
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write all that a bug report needs, as JSON."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check a link step by step, and name the likely cause of a failure."""
    from ppmlink.bringup.doctor import doctor

    with also_writing(report):
        diagnosis = doctor(
            role=role,
            scheme=scheme,
            prbs=prbs,
            slot_rate_hz=slot_rate,
            fault=fault,
            report=report,
            **link,
            on_check=None if as_json else _show_check,
        )
        print_outcome(diagnosis, ["", printable(_closing_line(diagnosis))], as_json)
    if (failure := diagnosis.failure) is not None:
        if as_json or diagnosis.source is None:
            tell(f"error: {failure.detail}: {failure.cause}; {failure.remedy}")
        raise typer.Exit(1)
    raise typer.Exit(INTERRUPTED if diagnosis.interrupted else 0)
