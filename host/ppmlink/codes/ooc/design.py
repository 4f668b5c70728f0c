"""Finding the largest optical orthogonal code that the constructions and searches reach."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass

from ppmlink.codes.families import Family, check_method
from ppmlink.codes.ooc import clique
from ppmlink.codes.ooc.bounds import SizeBound, size_limit
from ppmlink.codes.ooc.definition import Block, Ooc, is_ooc, johnson_bound
from ppmlink.codes.ooc.effort import OocSearch
from ppmlink.codes.ooc.methods import METHODS, constructions
from ppmlink.codes.ooc.packing import pack_differences, try_prime_families
from ppmlink.codes.ooc.repair import grow_code
from ppmlink.codes.outcomes import ImpossibleError, NotFoundError
from ppmlink.errors import InputError, option
from ppmlink.units import whole_numbers

DEFAULT_TIME_BUDGET_S = 8.0
MAX_LENGTH = 100_000
MAX_SEARCH_WEIGHT = 128
MAX_SEARCH_LENGTH_ABOVE_LAMBDA_1 = 4096
MAX_BOUND_DIGITS = 4000  # Python refuses to print or parse much longer integers


@dataclass(frozen=True)
class OocProgress:
    """How far a search for a code has come.

    Attributes:
        blocks: The blocks that it has.
        wanted: The blocks that it aims for.
        fraction: The share of its budget that is used, from 0 to 1.
    """

    blocks: int
    wanted: int
    fraction: float


@whole_numbers
def find_ooc(
    v: int,
    k: int,
    lam: int,
    *,
    time_budget_s: float = DEFAULT_TIME_BUDGET_S,
    seed: int = 0,
    enough: int | None = None,
    on_progress: Callable[[OocProgress], None] | None = None,
    method: str | None = None,
) -> Ooc:
    """Find as large a (v, k, λ) optical orthogonal code as possible, and verify it.

    The same seed and budget give the same code, unless the clock cuts a slow computer short.
    Ctrl-C ends the search early, and the best code so far is returned.

    Args:
        v: Slots in a symbol.
        k: Pulses in a symbol.
        lam: The most pulses that two codewords may share.
        time_budget_s: The longest time to search.
        seed: Where a search starts.
        enough: A number of blocks at which to stop searching.
        on_progress: Called now and then during a search.
        method: The one family to use, by its name in `ooc_families`.

    Returns:
        The blocks, with the bound on their number and any proof that they are optimal.

    Raises:
        ImpossibleError: No such code exists.
        NotFoundError: The time ran out before a first block was found.
        InputError: An argument is out of range, or `method` does not reach these parameters.

    Example:
        >>> len(find_ooc(16, 3, 1).blocks)
        2
    """
    _check(v, k, lam, time_budget_s)
    check_method(method, METHODS)
    # Swapping light and dark keeps every distance, and light blocks are easier to find.
    weight = min(k, v - k)
    overlap = lam - (k - weight)
    limit = size_limit(v, weight, overlap) if overlap >= 0 else SizeBound(0, "the mean correlation")
    if limit.blocks == 0:
        raise _impossible(v, k, lam, limit.proof)
    wanted = min(limit.blocks, max(1, enough or limit.blocks))

    def report(blocks: int, fraction: float) -> None:
        if on_progress:
            on_progress(OocProgress(blocks, wanted, fraction))

    rng = random.Random(seed)
    search = OocSearch(
        v, weight, overlap, wanted=wanted, time_budget_s=time_budget_s, rng=rng, report=report
    )
    # A single pulse leaves nothing to search for, and no heavier code can be shortened to λ = 0.
    interrupted = _build_until_interrupted(search, method if weight > 1 else None)
    if method not in (None, "search") and not search.best:
        raise InputError(
            f"{option('method', method)} gives no ({v}, {k}, {lam}) code; "
            f"it is for {METHODS[str(method)].reaches}"
        )
    if search.exhausted and len(search.best) < limit.blocks:
        limit = SizeBound(len(search.best), "exhaustive search")
    if not search.best:
        if search.exhausted:
            raise _impossible(v, k, lam, limit.proof)
        raise NotFoundError(
            f"a ({v}, {k}, {lam}) code was not found in the time given ({time_budget_s:g} s), "
            "though one may exist; give it more time or another seed, or raise the length or lambda"
        )

    found = search.best if weight == k else [tuple({*range(v)} - {*b}) for b in search.best]
    blocks = tuple(sorted(_shift_to_start(v, block) for block in found))
    if not is_ooc(v, k, lam, blocks):
        raise AssertionError(f"{search.method} gave blocks that are no ({v}, {k}, {lam}) code")
    made = search.method if weight == k else f"complement of {search.method}"
    proof = limit.proof if len(blocks) == limit.blocks else None
    return Ooc(
        v,
        k,
        lam,
        blocks,
        johnson_bound(v, k, lam),
        made,
        proof,
        search.stopped_by_clock,
        interrupted,
    )


def ooc_families() -> list[Family]:
    """List the constructions and searches that the `method` of `find_ooc` can name.

    Returns:
        Each with the parameters that it reaches, and some codes that it has just made.
    """

    def example(name: str, v: int, k: int, lam: int) -> dict[str, int | bool]:
        code = find_ooc(v, k, lam, method=name)
        return {"v": v, "k": k, "lambda": lam, "blocks": len(code.blocks), "optimal": code.optimal}

    return [
        Family(name, method.reaches, tuple(example(name, *each) for each in method.examples))
        for name, method in METHODS.items()
    ]


def _check(v: int, k: int, lam: int, time_budget_s: float) -> None:
    if not 2 <= v <= MAX_LENGTH:
        raise InputError(f"length {v} is outside the limits; choose one from 2 to {MAX_LENGTH}")
    if not 1 <= k < v:
        raise InputError(f"weight {k} is impossible at length {v}; choose one from 1 to {v - 1}")
    least = min(1, k - 1)
    if not least <= lam < k:
        choice = f"{least}" if least == k - 1 else f"one from {least} to {k - 1}"
        flaw = "lets two symbols be the same" if lam >= k else "is impossible"
        raise InputError(f"lambda {lam} {flaw} at weight {k}; choose {choice}")
    if not 0 <= time_budget_s < math.inf:
        raise InputError(f"the time budget is {time_budget_s} s; it must be finite, and 0 or more")
    if sum(math.log10((v - i) / (k - i)) for i in range(1, lam + 1)) > MAX_BOUND_DIGITS:
        raise InputError(
            f"the Johnson bound of a ({v}, {k}, {lam}) code is past the limit of "
            f"{MAX_BOUND_DIGITS} digits; choose a smaller lambda"
        )


def _impossible(v: int, k: int, lam: int, proof: str) -> ImpossibleError:
    return ImpossibleError(
        f"a ({v}, {k}, {lam}) code is impossible: {proof} shows that none exists; "
        "raise the length or lambda, or lower the weight"
    )


def _build_until_interrupted(search: OocSearch, only: str | None) -> bool:
    """Build a code, and return whether Ctrl-C ended that. Without a code, Ctrl-C is raised."""
    try:
        _build(search, only)
    except KeyboardInterrupt:
        if not search.best:
            raise
        return True
    return False


def _build(search: OocSearch, only: str | None) -> None:
    """Try the constructions and then the searches, or only the method named by `only`."""
    v, k, lam = search.v, search.k, search.lam
    for method, blocks in constructions(v, k, lam, only):
        if len(blocks) > len(search.best):
            search.best, search.method = blocks, method
        if search.over:
            return
    if lam == 1 and only in (None, "prime") and 2 < k <= MAX_SEARCH_WEIGHT:
        try_prime_families(search, search.steps_left / 3 if only else None)
    if only in (None, "search") and not search.over:
        _search(search)


def _search(search: OocSearch) -> None:
    """Run the search that suits λ and the size of the code."""
    v, k, lam = search.v, search.k, search.lam
    if k > MAX_SEARCH_WEIGHT or (lam > 1 and v > MAX_SEARCH_LENGTH_ABOVE_LAMBDA_1):
        if search.best:
            return
        raise InputError(
            f"no construction gives this code, and search has a limit of weight {MAX_SEARCH_WEIGHT}"
            f", and of length {MAX_SEARCH_LENGTH_ABOVE_LAMBDA_1} if lambda is above 1; "
            f"choose less than length {v} and weight {k}"
        )
    if lam == 1:
        pack_differences(search)
    elif clique.can_list(v, k, lam):
        clique.choose_blocks(search)
    else:
        search.turn("search", math.inf, grow_code)


def _shift_to_start(v: int, block: Block) -> Block:
    """Return the cyclic shift of a block that starts at slot 0 and ends with its longest gap."""
    slots = sorted(map(int, block))
    first = max(range(len(slots)), key=lambda i: (slots[i] - slots[i - 1]) % v)
    return tuple(sorted((slot - slots[first]) % v for slot in slots))
