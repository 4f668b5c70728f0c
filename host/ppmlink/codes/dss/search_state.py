"""The state that the methods share while they look for one marker."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from ppmlink.codes.dss.bounds import least_redundancy
from ppmlink.codes.dss.definition import Dss

# Effort is counted in nominal microseconds, so that a seed repeats. It fills well under the
# time budget on an ordinary computer, which leaves the clock to stop only a slow or busy one.
_EFFORT_PER_S = 500_000


@dataclass(frozen=True)
class DssProgress:
    """How far a search for a marker has come.

    Attributes:
        fraction: The share of its budget that is used, from 0 to 1.
        redundancy: The slots of the best marker so far; None until it has one.
        proved_bound: No marker of the requested index is smaller.
    """

    fraction: float
    redundancy: int | None
    proved_bound: int


class SearchState:
    """The best marker so far, the best bound so far, and the effort that is left."""

    def __init__(
        self, n: int, index: int, budget_s: float, report: Callable[[DssProgress], None] | None
    ) -> None:
        self.n, self.index = n, index
        self.best: Dss | None = None
        self.method = ""
        self.proved_bound = least_redundancy(n, index)
        self.effort = self.left = budget_s * _EFFORT_PER_S
        self.stopped_by_clock = self.interrupted = False
        self._deadline = monotonic() + budget_s
        self._report = report

    @property
    def to_beat(self) -> int:
        """The redundancy that a new marker must stay below to be kept."""
        return self.best.redundancy if self.best else self.n + 1

    @property
    def is_solved(self) -> bool:
        """True if the best marker is proved optimal, or it is proved that there is none."""
        return self.to_beat <= self.proved_bound

    @property
    def should_continue(self) -> bool:
        """True if the problem is still open, and both effort and time remain."""
        return self.left > 0 and not self.is_solved and not self.stopped_by_clock

    def offer(self, marker: Dss | None, method: str) -> None:
        """Keep `marker` if it has the requested index and is the smallest so far."""
        # Whatever a method promises, the index is counted here from the definition.
        if marker and marker.redundancy < self.to_beat and marker.index >= self.index:
            self.best, self.method = marker, method

    def spend(self, effort: float) -> bool:
        """Charge for the next piece of work, or return False if the search should stop instead."""
        if self.should_continue and monotonic() > self._deadline:
            self.stopped_by_clock = True
        if not self.should_continue:
            return False
        if self._report:
            redundancy = self.best.redundancy if self.best else None
            self._report(DssProgress(1 - self.left / self.effort, redundancy, self.proved_bound))
        self.left -= effort
        return True
