"""The running totals from which a result is computed.

The totals of two runs can be added, and their size does not grow with the length of a run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import InputError

BURST_CLASS_STARTS = (*range(1, 16), *(1 << power for power in range(4, 63)))
"""The shortest run in each class of burst lengths: single lengths up to 15, then octaves."""

LEAST_OBSERVED = 0.99
"""A run that counted a smaller share of its link time warns, and cannot pass a target."""


class Spread(NamedTuple):
    """The sums from which the variance of an error count between blocks of time is computed.

    A block holds w frames and e errors. The fields are the number of blocks that hold any frame,
    and the sums over the blocks of w, w², e·w and e².
    """

    blocks: int = 0
    frames: int = 0
    frame_squares: int = 0
    products: int = 0
    """The sum of e·w."""
    error_squares: int = 0


Spreads = tuple[Spread, ...]
"""One `Spread` for short blocks and one for long ones; empty where the board keeps the count."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure:
    """The slot errors, burst lengths and confusion matrix of a run.

    They are known only when the host receives the slots, and not when the board decodes.
    """

    pulses: int
    dark_slots: int
    missed_pulses: int
    false_pulses: int
    errors_by_slot: NDArray[np.int64]
    burst_lengths: NDArray[np.int64]
    sync_burst_lengths: NDArray[np.int64]
    confusion: NDArray[np.int64]

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: mine + vars(other)[name] for name, mine in vars(self).items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and all(
            np.array_equal(mine, vars(other)[name]) for name, mine in vars(self).items()
        )


@dataclass(frozen=True, kw_only=True)
class Counts:
    """Totals over the counted frames of a run; `a + b` is run `a` followed by run `b`.

    The `_runs` and `_squares` fields and the spreads tell the intervals how bursty the errors
    are. In their names, a run is an unbroken series of errors, which may be still going on.
    """

    frames_sent: int = 0
    frames_delivered: int = 0
    frames_unverified: int = 0
    """Sync errors that were delivered while the pattern could not be found in the slots."""
    frames_unobserved: int = 0
    """The link time after the lead-in, in frames, that overruns kept out of every rate."""
    symbols: int = 0
    symbol_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    ties: int = 0
    window_trials: int = 0
    window_errors: int = 0
    ml_window_trials: int = 0
    ml_window_errors: int = 0

    lock_losses: int = 0
    false_locks: int = 0
    overruns: int = 0
    first_lock_slots: int | None = None
    relocks: int = 0
    relock_slots: int = 0
    relock_max_slots: int = 0

    sync_error_runs: int = 0
    sync_error_run_squares: int = 0
    symbol_error_runs: int = 0
    symbol_error_run_squares: int = 0
    bit_error_squares: int = 0
    """The sum, over symbols, of the square of the number of wrong bits."""

    sync_spreads: Spreads = field(default=(), repr=False)
    symbol_spreads: Spreads = field(default=(), repr=False)
    window_spreads: Spreads = field(default=(), repr=False)
    ml_window_spreads: Spreads = field(default=(), repr=False)
    missed_spreads: Spreads = field(default=(), repr=False)
    false_spreads: Spreads = field(default=(), repr=False)
    structure: Structure | None = field(default=None, repr=False)

    @property
    def sync_errors(self) -> int:
        """The number of counted frames that were not delivered at their true alignment."""
        return self.frames_sent - self.frames_delivered

    @property
    def observed_fraction(self) -> float | None:
        """The share of the link time that was counted; None if that is not known."""
        frames = self.frames_sent + self.frames_unobserved
        unrecorded = self.overruns and not self.frames_unobserved
        return self.frames_sent / frames if frames and not unrecorded else None

    @property
    def under_observed(self) -> bool:
        """Whether so much went uncounted that the rest cannot stand for the link."""
        return self.frames_sent < LEAST_OBSERVED * (self.frames_sent + self.frames_unobserved)

    def __add__(self, other: Self) -> Self:
        totals = {name: _sum(mine, vars(other)[name]) for name, mine in vars(self).items()}
        totals["relock_max_slots"] = max(self.relock_max_slots, other.relock_max_slots)
        if self.first_lock_slots is not None:
            totals["first_lock_slots"] = self.first_lock_slots
        return type(self)(**totals)

    def to_dict(self, *, spreads: bool = True) -> dict[str, Any]:
        """Return the fields that differ from an empty run's as JSON values, without `structure`."""
        names = _SCALARS + _SPREADS if spreads else _SCALARS
        values = {name: getattr(self, name) for name in names}
        return {
            name: [list(spread) for spread in value] if name in _SPREADS else int(value)
            for name, value in values.items()
            if value != getattr(Counts, name)
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read back `to_dict()`. Keys that are not fields are ignored."""
        try:
            values: dict[str, Any] = {
                name: int(data[name]) for name in _SCALARS if data.get(name) is not None
            }
            for name in _SPREADS:
                values[name] = tuple(Spread(*map(int, row)) for row in data.get(name, ()))
        except (AttributeError, OverflowError, TypeError, ValueError) as error:
            raise InputError(f"these are not ppmlink counts: {error}") from error
        return cls(**values)


_SPREADS = tuple(spec.name for spec in fields(Counts) if spec.type == Spreads)
_SCALARS = tuple(spec.name for spec in fields(Counts) if spec.type in (int, int | None))


def _sum(first: Any, second: Any) -> Any:
    """Add two values of one field of `Counts`. None and an empty tuple stand for no data."""
    if first is None or second is None:
        return second if first is None else first
    if not isinstance(first, tuple):
        return first + second
    if not (first and second):
        return first or second
    pairs = zip(first, second, strict=True)
    return tuple(Spread(*map(sum, zip(a, b, strict=True))) for a, b in pairs)
