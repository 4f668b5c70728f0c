"""The description of a family of markers or codes, as `--families` lists it."""

from collections.abc import Iterable
from dataclasses import dataclass

from ppmlink.errors import InputError, option


@dataclass(frozen=True)
class Family:
    """A construction or a search, and the parameters that it reaches.

    Attributes:
        name: What `method` calls it.
        reaches: Its parameters, in words.
        examples: The parameters of some members, counted from the members themselves.
    """

    name: str
    reaches: str
    examples: tuple[dict[str, int | bool], ...]


def check_method(method: str | None, names: Iterable[str]) -> None:
    """Refuse a `method` that is given but is not one of `names`."""
    if method not in (None, *names):
        raise InputError(f"{option('method', method)} is unknown; choose {', '.join(names)}")
