"""The requirements and limits that a user gives to the designer."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ppmlink.design.description import overhead
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.units import whole_numbers

MAX_BITS = 16
MAX_FLIPS = 100

FIGURE_OF_LIMIT: dict[str, Callable[[Scheme], float]] = {
    "max_duty": lambda scheme: scheme.peak_duty,
    "max_overhead": overhead,
    "max_frame": lambda scheme: scheme.frame_slots,
    "max_run": lambda scheme: max(scheme.longest_lit_run, scheme.longest_dark_run),
    "max_lit_run": lambda scheme: scheme.longest_lit_run,
}
SHARES = ("max_duty", "max_overhead")


@whole_numbers
@dataclass(frozen=True, kw_only=True)
class Needs:
    """Requirements and limits. Lengths are in slots, and a limit of None is no limit.

    Attributes:
        bits: Payload bits in a symbol, from 1 to 16.
        symbol_flips: Flipped slots in a symbol that must always be corrected.
        sync_flips: Flipped slots in a frame after which that frame alone must still show its
            alignment.
        max_duty: The greatest share of slots that are lit in the brightest frame.
        max_overhead: The greatest share of slots that carry no symbol.
        max_frame: The longest frame.
        max_run: The most equal slots in a row, lit or dark, for any payload.
        max_lit_run: The most lit slots in a row, for any payload.

    Raises:
        InputError: A value is out of range.
    """

    bits: int = 4
    symbol_flips: int = 0
    sync_flips: int = 0
    max_duty: float | None = None
    max_overhead: float | None = None
    max_frame: int | None = None
    max_run: int | None = None
    max_lit_run: int | None = None

    def __post_init__(self) -> None:
        ranges = {
            "bits": (1, MAX_BITS),
            "symbol_flips": (0, MAX_FLIPS),
            "sync_flips": (0, MAX_FLIPS),
        }
        for name, (least, most) in ranges.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"{option(f'Needs.{name}')} is {value}; choose {least} to {most}")
        for name, limit in self.limits.items():
            if name in SHARES and not 0 < limit <= 1:
                raise InputError(
                    f"{option(f'Needs.{name}')} is {limit:g}; give a share above 0 and at most 1, "
                    "like 0.25 or 25%"
                )
            if name not in SHARES and not 1 <= limit < math.inf:
                raise InputError(f"{option(f'Needs.{name}')} is {limit}; give at least 1 slot")

    @property
    def index(self) -> int:
        """The least index that tolerates `sync_flips`."""
        return 2 * self.sync_flips + 1

    @property
    def limits(self) -> dict[str, float]:
        """The limits that are set, by field name."""
        values = {name: getattr(self, name) for name in FIGURE_OF_LIMIT}
        return {name: value for name, value in values.items() if value is not None}

    def exceeded_by(self, scheme: SchemeLike) -> dict[str, float]:
        """Check a scheme against the limits, the fields that begin with `max_`.

        Args:
            scheme: A scheme, a built-in's name or a scheme file's path.

        Returns:
            The scheme's own figure for each limit that it breaks, by field name.

        Raises:
            InputError: The scheme cannot be loaded.
        """
        scheme = load_scheme(scheme)
        figures = {name: FIGURE_OF_LIMIT[name](scheme) for name in self.limits}
        return {name: figure for name, figure in figures.items() if figure > self.limits[name]}
