"""`ppmlink dss`: the smallest marker for a frame length and an index."""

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
    from ppmlink.codes.dss.design import FoundDss
    from ppmlink.codes.dss.search_state import DssProgress


def _progress_text(progress: "DssProgress") -> str:
    if progress.redundancy is None:
        return "no marker yet"
    return f"redundancy {progress.redundancy}, at best {progress.proved_bound}"


def _lines(found: "FoundDss") -> list[str]:
    optimality = "optimal" if found.optimal else "not proved optimal"
    if found.proved_bound > found.bound:
        optimality += f"; fewer than {found.proved_bound} is proved impossible"
    shape = ", perfect" * found.is_perfect + ", regular" * found.is_regular
    # The lines that are not comments can be pasted into a [sync] or [frame] table.
    return [
        f"# index {found.index}, redundancy {found.redundancy}{shape}",
        f"# Levenshtein bound {found.bound} for index {found.requested_index}: {optimality}",
        f"# method: {found.method}",
        f"n = {found.n}",
        f"zeros = {list(found.zeros)}",
        f"ones = {list(found.ones)}",
    ]


@gathering("search", search_options)
def command(
    n: Annotated[int | None, whole_argument("N", "Slots in a frame, 2 to 100000.")] = None,
    index: Annotated[
        int | None, whole_argument("INDEX", "The least index; 2t + 1 tolerates t flips.")
    ] = None,
    *,
    search: Keywords,
    families: Families = False,
    as_json: Json = False,
) -> None:
    """Find the smallest frame marker (difference system of sets) of an index."""
    from ppmlink.codes.dss.design import dss_families, find_dss

    if families:
        print_families(dss_families(), as_json)
        return
    if n is None or index is None:
        raise InputError("give N and INDEX, like `ppmlink dss 26 2`, or --families")
    with progress_bar("searching") as show:
        found = find_dss(
            n,
            index,
            **search,
            on_progress=lambda progress: show(progress.fraction, _progress_text(progress)),
        )
    if found.stopped_by_clock:
        tell(
            "note: the clock ended the search early, so this seed may give another marker next time"
        )
    if as_json:
        print_json(found.to_dict())
    else:
        print(*_lines(found), sep="\n")
    if found.interrupted:
        tell("interrupted; this is the best marker so far")
        raise typer.Exit(INTERRUPTED)
