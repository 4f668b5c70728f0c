"""`ppmlink ooc`: the largest set of pulse patterns for a symbol length, weight and overlap."""

from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli.options import Json, Keywords, gathering
from ppmlink.cli.output import print_json, tell
from ppmlink.cli.views.progress import progress_bar
from ppmlink.cli.views.search import (
    Families,
    print_families,
    search_options,
    whole_argument,
)
from ppmlink.errors import INTERRUPTED, InputError

if TYPE_CHECKING:
    from ppmlink.codes.ooc.definition import Ooc


def _lines(code: "Ooc") -> list[str]:
    count = len(code.blocks)
    optimality = f"optimal, by {code.proof}" if code.optimal else "not proved optimal"
    # The lines that are not comments can be pasted into a [modulation] table.
    return [
        f"# ({code.v}, {code.k}, {code.lam}) code of {count} block{'s' * (count > 1)}: "
        f"{count * code.v} codewords at distance {2 * (code.k - code.lam)} or more",
        f"# Johnson bound {code.bound}; {optimality}",
        f"# method: {code.method}",
        'kind = "geppm"',
        f"slots = {code.v}",
        "blocks = [",
        *(f"    {list(block)}," for block in code.blocks),
        "]",
    ]


@gathering("search", search_options)
def command(
    v: Annotated[int | None, whole_argument("V", "Slots in a symbol, 2 to 100000.")] = None,
    k: Annotated[int | None, whole_argument("K", "Pulses in a symbol.")] = None,
    lam: Annotated[
        int | None, whole_argument("LAMBDA", "The most pulses that two symbols share.")
    ] = None,
    *,
    search: Keywords,
    families: Families = False,
    as_json: Json = False,
) -> None:
    """Find the largest optical orthogonal code: the symbols of generalized EPPM."""
    from ppmlink.codes.ooc.design import find_ooc, ooc_families

    if families:
        print_families(ooc_families(), as_json)
        return
    if v is None or k is None or lam is None:
        raise InputError("give V, K and LAMBDA, like `ppmlink ooc 16 3 1`, or --families")
    with progress_bar("searching") as show:
        code = find_ooc(
            v,
            k,
            lam,
            **search,
            on_progress=lambda now: show(now.fraction, f"{now.blocks} of {now.wanted} blocks"),
        )
    if code.stopped_by_clock:
        tell("note: the clock ended the search early, so this seed may give another code next time")
    if as_json:
        print_json(code.to_dict())
    else:
        print(*_lines(code), sep="\n")
    if code.interrupted:
        tell("interrupted; this is the best code so far")
        raise typer.Exit(INTERRUPTED)
