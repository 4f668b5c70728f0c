"""The output of commands: results go to stdout, and everything else goes to stderr."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from ppmlink.errors import InputError
from ppmlink.text import printable


class _Outcome(Protocol):
    @property
    def warnings(self) -> Iterable[str]: ...

    def to_dict(self) -> Mapping[str, Any]: ...


def print_json(result: Mapping[str, Any]) -> None:
    """Print the one JSON object of a `--json` run."""
    print(json.dumps(result, allow_nan=False), flush=True)


def print_outcome(outcome: _Outcome, lines: Iterable[str], as_json: bool) -> None:
    """Print what a command made, as JSON or as `lines`, and then its warnings."""
    if as_json:
        print_json(outcome.to_dict())
    else:
        sys.stdout.write("".join(f"{line}\n" for line in lines))
        sys.stdout.flush()
    warn(outcome.warnings)


def plot_after_result(plot: Callable[[], object]) -> int:
    """Draw the plot of a result that is already printed, and return the exit code.

    A failure is reported here. If it were raised, `--json` would print a second object.
    """
    try:
        plot()
    except InputError as error:
        tell(f"error: {error}")
        return error.exit_code
    return 0


def warn(warnings: Iterable[str]) -> None:
    """Print each warning to stderr."""
    for warning in warnings:
        tell(f"warning: {warning}")


def tell(message: str) -> None:
    """Print a diagnostic, with any control characters in it made visible."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)
