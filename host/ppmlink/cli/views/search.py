"""The options and the list of code families that `dss` and `ooc` share."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated, Any

import typer

from ppmlink import units
from ppmlink.cli.options import Keywords, parsed
from ppmlink.cli.output import print_json
from ppmlink.codes.families import Family
from ppmlink.errors import InputError

TimeBudget = Annotated[
    float | None,
    parsed(units.parse_duration, "TIME", "Search for at most this long; 8s unless given."),
]
SearchSeed = Annotated[int, typer.Option(min=0, metavar="N", help="Start the search elsewhere.")]
Method = Annotated[
    str | None, typer.Option(metavar="NAME", help="Use only this one of the --families.")
]
Families = Annotated[
    bool, typer.Option("--families", help="List the methods, and the parameters that each reaches.")
]


def search_options(
    time_budget: TimeBudget = None, seed: SearchSeed = 0, method: Method = None
) -> Keywords:
    """Gather the options of a search. Without a time budget, the search uses its own default."""
    budget = {"time_budget_s": time_budget} if time_budget else {}
    return {**budget, "seed": seed, "method": method}


def print_families(families: list[Family], as_json: bool) -> None:
    """Print each family's description above a table of its examples."""
    if as_json:
        print_json({"families": [asdict(family) for family in families]})
        return
    for family in families:
        print(textwrap.fill(f"{family.name}: {family.reaches}", 80, subsequent_indent="  "))
        rows: list[Iterable[object]] = [family.examples[0].keys()]
        rows += [example.values() for example in family.examples]
        for row in rows:
            cells = (("no", "yes")[cell] if isinstance(cell, bool) else cell for cell in row)
            print("".join(f"{cell:>11}" for cell in cells))
        print()


def whole_argument(metavar: str, help_text: str) -> Any:
    """Return an argument for a whole number, which may be written like `10k` or `1e4`."""

    def whole(text: str) -> int:
        try:
            value = units.parse_number(text)
        except InputError:
            value = math.nan
        if not value.is_integer():
            raise typer.BadParameter(f"{text!r} is not a whole number; write it like 26 or 10k")
        return int(value)

    return typer.Argument(parser=whole, metavar=metavar, help=help_text, show_default=False)
