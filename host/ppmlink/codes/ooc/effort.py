"""The state that the searches for a code share: the best code so far, and the effort spent."""

import contextlib
import random
import time
from collections.abc import Callable, Sequence

from ppmlink.codes.ooc.definition import Block

STEPS_PER_SECOND = 700_000
"""The steps allowed for each second of the time budget. An ordinary computer is faster than this,
so the step count ends a search before the clock does, and the same seed gives the same code."""

_LEAST_STEPS = 60_000
_LEAST_SECONDS = 1.0
_STEPS_BETWEEN_CHECKS = 10_000


class _TurnOverError(Exception):
    """This error ends a method's turn, from any depth of its recursion."""


class OocSearch:
    """One search for a (v, k, λ) code of `wanted` blocks, in which methods take turns."""

    def __init__(
        self,
        v: int,
        k: int,
        lam: int,
        *,
        wanted: int,
        time_budget_s: float,
        rng: random.Random,
        report: Callable[[int, float], None],
    ) -> None:
        self.v, self.k, self.lam, self.wanted, self.rng = v, k, lam, wanted, rng
        self.best: list[Block] = []
        self.method = ""
        self.exhausted = False
        """A method sets this when it has ruled out every larger code."""
        self.stopped_by_clock = False
        self._report = report
        self._budget = max(_LEAST_STEPS, time_budget_s * STEPS_PER_SECOND)
        self._deadline = time.monotonic() + max(_LEAST_SECONDS, time_budget_s)
        self._spent = self._turn_ends = self._next_check = 0.0
        self._running = ""

    @property
    def over(self) -> bool:
        """True if there is nothing left to find, or no effort left to find it with."""
        return len(self.best) >= self.wanted or self.exhausted or self._spent >= self._budget

    @property
    def steps_left(self) -> float:
        """The steps that remain of the budget."""
        return self._budget - self._spent

    def turn(self, method: str, steps: float, run: Callable[["OocSearch"], None]) -> None:
        """Let one method run until it returns or has spent `steps`."""
        if not self.over:
            self._running = method
            self._turn_ends = min(self._budget, self._spent + steps)
            with contextlib.suppress(_TurnOverError):
                run(self)

    def spend(self, steps: float) -> None:
        """Charge for work, in steps of a microsecond or two, and end the turn if it is used up."""
        self._spent += steps
        if self._spent >= self._next_check:
            self._next_check = self._spent + _STEPS_BETWEEN_CHECKS
            if time.monotonic() > self._deadline:
                self._spent, self.stopped_by_clock = self._budget, True
            self._report(len(self.best), min(1.0, self._spent / self._budget))
        if self._spent >= self._turn_ends:
            raise _TurnOverError

    def offer(self, blocks: Sequence[Block]) -> None:
        """Keep a code if it is the largest yet, and end the turn if it is large enough."""
        if len(blocks) > len(self.best):
            self.best, self.method = list(blocks), self._running
            if len(blocks) >= self.wanted:
                raise _TurnOverError
