"""Finding the smallest marker for a frame length and an index, by the best method that applies."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppmlink.codes.dss.bounds import index_ceiling, levenshtein_bound
from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.dss.equivalents import ranked_equivalents
from ppmlink.codes.dss.exhaustive import UndecidedError, exhaustive_dss
from ppmlink.codes.dss.local_search import Walk, multipliers
from ppmlink.codes.dss.methods import METHODS
from ppmlink.codes.dss.search_state import DssProgress, SearchState
from ppmlink.codes.dss.starts import comb_markers, random_marker
from ppmlink.codes.families import Family, check_method
from ppmlink.codes.outcomes import ImpossibleError, NotFoundError
from ppmlink.errors import InputError, option
from ppmlink.units import whole_numbers

MAX_SLOTS = 100_000
MAX_SEARCHED_SLOTS = 2048
DEFAULT_TIME_BUDGET_S = 8.0

# Effort is given in the nominal microseconds that a SearchState counts.
_EFFORT_PER_BRANCH = 0.15
_STEPS_AT_ONCE = 50
_EFFORT_OF_QUICK_PASS = 100_000
_EFFORT_PER_ENTRANT = 40_000
_MOST_WALKS = 24
_MOST_EFFORT_PER_HALVING = 4_000_000


@dataclass(frozen=True)
class FoundDss(Dss):
    """A verified marker of at least the index that was asked for.

    Attributes:
        requested_index: The index that was asked for.
        proved_bound: No marker of the requested index is smaller, by counting or by exhaustive
            search.
        method: The construction or search that made it.
        stopped_by_clock: Time ran out before the planned effort did, so the seed may not repeat
            this marker.
        interrupted: Whether Ctrl-C ended the search.
    """

    requested_index: int
    proved_bound: int
    method: str
    stopped_by_clock: bool
    interrupted: bool

    @property
    def bound(self) -> int:
        """The Levenshtein bound for the requested index."""
        return levenshtein_bound(self.n, self.requested_index)

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no smaller marker has the requested index."""
        return self.redundancy == self.proved_bound

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink dss`."""
        return {
            "status": "found",
            "n": self.n,
            "index": self.index,
            "requested_index": self.requested_index,
            "zeros": list(self.zeros),
            "ones": list(self.ones),
            "redundancy": self.redundancy,
            "bound": self.bound,
            "proved_bound": self.proved_bound,
            "optimal": self.optimal,
            "perfect": self.is_perfect,
            "regular": self.is_regular,
            "method": self.method,
            "stopped_by_clock": self.stopped_by_clock,
            "interrupted": self.interrupted,
        }


def _construct(search: SearchState, only: str | None, seed: int) -> None:
    """Offer the markers of every suitable construction, or of `only`, until one is optimal."""

    def find_base(n: int, index: int) -> Dss | None:
        with contextlib.suppress(ImpossibleError, NotFoundError):
            return find_dss(n, index, time_budget_s=0, seed=seed)
        return None

    n, index = search.n, search.index
    for name, method in METHODS.items():
        if method.offers and (name == only if only else method.promising(n, index)):
            for marker, words in method.offers(n, index, find_base):
                search.offer(marker, words)
                if search.is_solved:
                    return


def _step_effort(walk: Walk) -> float:
    """Return the nominal microseconds that one step of this walk costs."""
    return 40 + 0.8 * walk.orbits + walk.orbits**2 / 4000


def _advance(search: SearchState, walk: Walk, effort: float) -> None:
    """Run a walk for about this much effort, and offer its best marker to the search."""
    step_effort = _step_effort(walk)
    for _ in range(math.ceil(effort / step_effort / _STEPS_AT_ONCE)):
        if not search.spend(step_effort * _STEPS_AT_ONCE):
            return
        walk.advance(_STEPS_AT_ONCE, search.proved_bound)
        among = f" over orbits of {walk.multiplier}" if walk.multiplier > 1 else ""
        search.offer(walk.best, f"local search{among}")


def _exhaust(search: SearchState) -> None:
    """Raise the proved bound by exhaustive search until a marker meets it.

    About half of the remaining effort is kept for local search.
    """
    reserve = search.left / 2

    def spend(branches: int) -> bool:
        return search.left > reserve and search.spend(branches * _EFFORT_PER_BRANCH)

    with contextlib.suppress(UndecidedError):
        while not search.is_solved:
            if marker := exhaustive_dss(search.n, search.index, search.proved_bound, spend):
                search.offer(marker, "exhaustive search")
            else:
                search.proved_bound += 1


def _successive_halving(search: SearchState, starts: list[Dss], rng: np.random.Generator) -> None:
    """Run many walks briefly, then the better half twice as long, and so on down to one."""
    n, effort = search.n, min(search.left, _MOST_EFFORT_PER_HALVING)
    entrants: list[tuple[int, Dss | None]] = [(1, start) for start in starts]
    entrants += [(1, None), *((int(m), None) for m in rng.permutation(multipliers(n, 16)))]
    room = min(_MOST_WALKS, int(effort / (_EFFORT_PER_ENTRANT + 200 * n)) + 1)
    walks = [Walk(n, search.index, multiplier, start, rng) for multiplier, start in entrants[:room]]
    rounds = len(walks).bit_length()
    for _ in range(rounds):
        for walk in walks:
            _advance(search, walk, effort / rounds / len(walks))
        walks.sort(key=lambda walk: walk.best.redundancy if walk.best else n + 1)
        del walks[max(1, len(walks) // 2) :]


def _search(search: SearchState, rng: np.random.Generator) -> None:
    """Improve on the constructions: starting markers first, then local and exhaustive search."""
    n, index = search.n, search.index
    combs = list(comb_markers(n, index, 3))
    for comb in combs:
        search.offer(comb, "run and combs")
    search.offer(random_marker(n, index, rng), "random slots")
    if n > MAX_SEARCHED_SLOTS or search.is_solved:
        return
    walk = Walk(n, index, 1, search.best, rng)
    walk.advance(int(_EFFORT_OF_QUICK_PASS / _step_effort(walk)), search.proved_bound)
    search.offer(walk.best, "local search")
    try:
        _exhaust(search)
        while search.should_continue:
            leader = [search.best] if search.best else []
            _successive_halving(
                search, leader + [comb for comb in combs if comb != search.best], rng
            )
    except KeyboardInterrupt:
        if search.best is None:
            raise
        search.interrupted = True


def _check(n: int, index: int, time_budget_s: float, seed: int) -> None:
    if not 2 <= n <= MAX_SLOTS:
        raise InputError(f"n is {n}; choose a frame of 2 to {MAX_SLOTS} slots")
    if index < 1:
        raise InputError(f"the index is {index}; choose an index of at least 1")
    if not 0 <= time_budget_s < math.inf or seed < 0:
        raise InputError(
            f"the time budget is {time_budget_s} s and the seed {seed}; both must be 0 or more"
        )
    if index > index_ceiling(n):
        raise ImpossibleError(
            f"no DSS of index {index} exists for n = {n}: even with every slot in the marker the "
            f"index is at most {index_ceiling(n)}; lower the index or raise n"
        )


@whole_numbers
def find_dss(
    n: int,
    index: int,
    *,
    time_budget_s: float = DEFAULT_TIME_BUDGET_S,
    seed: int = 0,
    on_progress: Callable[[DssProgress], None] | None = None,
    method: str | None = None,
) -> FoundDss:
    """Find a marker of at least this index for a frame of n slots, with as few slots as it can.

    It returns as soon as the marker is proved optimal. Ctrl-C during the search returns the best
    so far.

    Args:
        n: Slots in a frame.
        index: The fewest marker slots that must disagree at any wrong alignment.
        time_budget_s: The longest time to search; 0 allows the constructions and one quick pass.
        seed: Where a search starts.
        on_progress: Called now and then during a search.
        method: The one family to use, by its name in `dss_families`.

    Returns:
        The marker, with the bound on its size and how it was made.

    Raises:
        ImpossibleError: It is proved that there is no such marker.
        NotFoundError: The search ended without one.
        InputError: An argument is out of range, or `method` does not reach these parameters.

    Example:
        >>> found = find_dss(26, 2)
        >>> found.redundancy, found.optimal
        (10, True)
    """
    _check(n, index, time_budget_s, seed)
    check_method(method, METHODS)
    search = SearchState(n, index, time_budget_s, on_progress)
    _construct(search, method, seed)
    if method is None or method == "search":
        if search.best is None or not search.is_solved:
            _search(search, np.random.default_rng(seed))
    elif search.best is None:
        raise InputError(
            f"{option('method', method)} gives no DSS of index {index} for n = {n}; "
            f"it is for {METHODS[method].reaches}"
        )
    if search.best is None and search.is_solved:
        raise ImpossibleError(
            f"no DSS of index {index} exists for n = {n}, as an exhaustive search shows; "
            "lower the index or raise n"
        )
    if search.best is None:
        remedy = "allow more time, try another seed, " if n <= MAX_SEARCHED_SLOTS else ""
        raise NotFoundError(
            f"no DSS of index {index} for n = {n} was found in the time given "
            f"({time_budget_s:g} s), though one may exist; {remedy}lower the index or raise n"
        )
    (best,) = ranked_equivalents(search.best, 1)
    found = FoundDss(
        n,
        best.zeros,
        best.ones,
        requested_index=index,
        proved_bound=search.proved_bound,
        method=search.method,
        stopped_by_clock=search.stopped_by_clock,
        interrupted=search.interrupted,
    )
    if found.index < index:
        raise AssertionError("an equivalent marker has the same index")
    return found


def dss_families() -> list[Family]:
    """List the constructions and searches that the `method` of `find_dss` can name.

    Returns:
        Each with the parameters that it reaches, and some markers that it has just made.
    """

    def example(name: str, n: int, index: int) -> dict[str, int | bool]:
        found = find_dss(n, index, time_budget_s=0, method=name).to_dict()
        shown = ("n", "index", "redundancy", "bound", "perfect", "regular", "optimal")
        return {key: found[key] for key in shown}

    return [
        Family(name, method.reaches, tuple(example(name, *each) for each in method.examples))
        for name, method in METHODS.items()
    ]
