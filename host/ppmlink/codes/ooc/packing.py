"""Searches for codes with λ = 1: random walks, with or without multipliers, and backtracking."""

import functools
import itertools
import math

from ppmlink.codes.fields import factorize, is_prime
from ppmlink.codes.ooc.cover import cover_by_symmetric_blocks, cover_differences
from ppmlink.codes.ooc.definition import Block
from ppmlink.codes.ooc.differences import Differences, Placed, next_bit
from ppmlink.codes.ooc.effort import OocSearch
from ppmlink.codes.ooc.primes import from_cyclotomic_classes, from_roots_of_unity

_FIRST_TURN_STEPS = 20_000
_COVER_SHARE = 0.7
_GROUPS_TRIED = 3
_LARGEST_GROUP = 256
_MOST_BLOCKS_TO_EXHAUST = 6


def try_prime_families(search: OocSearch, steps: float | None = None) -> None:
    """Give the two constructions for a prime length their turns, if the length suits them."""
    steps = steps or _FIRST_TURN_STEPS + 10 * search.v
    if is_prime(search.v) and search.v % (search.k * (search.k - 1)) == 1:
        search.turn("prime difference family", 2 * steps, from_roots_of_unity)
        search.turn("prime difference family", steps, from_cyclotomic_classes)


def pack_differences(search: OocSearch) -> None:
    """Give each method a turn, and then turns twice as long, until the search is over."""
    v, k = search.v, search.k
    steps = _FIRST_TURN_STEPS + 10 * v
    search.turn("search", steps, _walk)
    groups = [] if search.over else _multiplier_groups(v, k)
    for round_number in itertools.count():
        if search.over:
            return
        # Walks suffice for weights 3 and 4. Heavier blocks go on to the covering searches.
        if round_number == 1 and k > 4:
            search.turn("search with multipliers", 4 * steps, cover_by_symmetric_blocks)
            search.turn(
                "search among all blocks", _COVER_SHARE * search.steps_left, cover_differences
            )
        for reach, group in groups:
            if reach > len(search.best):
                walk = functools.partial(_walk, multipliers=group)
                search.turn("search with multipliers", steps, walk)
        search.turn("search", 2 * steps, _walk)
        if len(search.best) < _MOST_BLOCKS_TO_EXHAUST:
            search.turn("search", 2 * steps, _exhaust)
        steps *= 2


def _multiplier_groups(v: int, k: int) -> list[tuple[int, tuple[int, ...]]]:
    """Return the most promising cyclic groups of units modulo ±1, as (most blocks, group)."""
    pairs = math.comb(k, 2)
    totient = math.prod((p - 1) * p ** (e - 1) for p, e in factorize(v).items())
    units = list(itertools.islice((x for x in range(2, v) if math.gcd(x, v) == 1), 12))
    generators = {pow(x, e, v) for e in range(1, totient) if totient % e == 0 for x in units}
    by_order: dict[int, tuple[int, tuple[int, ...]]] = {}
    for generator in sorted(generators - {1, v - 1}):
        group, power = [1], generator
        while power not in (1, v - 1) and len(group) < min(v / 2 / pairs, _LARGEST_GROUP):
            group.append(power)
            power = power * generator % v
        if power in (1, v - 1):
            periods = {v // math.gcd(m + sign, v) for m in group[1:] for sign in (1, -1)}
            short = {d for period in periods for d in range(0, v, period)}
            reach = (v - len(short)) // (2 * pairs * len(group)) * len(group)
            by_order[len(group)] = max(by_order.get(len(group), (0, ())), (reach, tuple(group)))
    # A walk places a few blocks far more surely than many.
    ranked = sorted(by_order.values(), key=lambda g: g[0] - g[0] / len(g[1]) / 16, reverse=True)
    return ranked[:_GROUPS_TRIED]


def _walk(search: OocSearch, multipliers: tuple[int, ...] = (1,)) -> None:
    """Repeatedly replace a random block by others that use a free difference.

    The longer the walk makes no change, the more blocks it removes at once.
    """
    differences, rng = Differences(search, multipliers), search.rng
    placed: list[Placed] = []
    if len(multipliers) == 1:
        placed = [(block, differences.taken_by(block)) for block in search.best]
    free = differences.usable - sum(taken for _, taken in placed)
    free = _fill(search, differences, placed, free, free)
    stuck = 0
    while placed:
        count = 1 + stuck // len(placed) + (rng.random() * 4 * len(placed) < 1)
        lifted = [placed.pop(rng.randrange(len(placed))) for _ in range(min(count, len(placed)))]
        opened = free + sum(taken for _, taken in lifted)
        left = _fill(search, differences, placed, opened, free)
        if left == opened:
            placed += lifted
            stuck += 1
        else:
            free = left if count == 1 else _fill(search, differences, placed, left, left)
            stuck = 0


def _fill(
    search: OocSearch, differences: Differences, placed: list[Placed], free: int, anchors: int
) -> int:
    """Add random blocks, each with a difference among `anchors`; return what stays free."""
    search.spend(4)
    hopeful = free
    while anchors := anchors & hopeful:
        search.spend(2)
        d = next_bit(anchors, search.rng.randrange(search.v))
        found = next(differences.blocks_with(d, hopeful, search.rng.randrange(search.v)), None)
        if found is None:
            hopeful ^= differences.orbit(d)
            continue
        placed.append(found)
        hopeful ^= found[1]
        free ^= found[1]
        if len(placed) * len(differences.multipliers) > len(search.best):
            _offer(search, differences, placed)
    return free


def _offer(search: OocSearch, differences: Differences, placed: list[Placed]) -> None:
    """Offer the placed blocks to the search, together with their multiples."""
    if len(differences.multipliers) == 1:
        search.offer([block for block, _ in placed])
    else:
        search.offer([multiple for block, _ in placed for multiple in differences.multiples(block)])


def _exhaust(search: OocSearch) -> None:
    """Try every packing that could beat the best: a difference is in some block, or in none."""
    differences = Differences(search)
    per_block = search.k * (search.k - 1)

    def complete(blocks: list[Block], free: int) -> None:
        search.offer(blocks)
        while len(blocks) + free.bit_count() // per_block > len(search.best):
            d = (free & -free).bit_length() - 1
            seen = set()  # a block and its mirror image take the same differences
            for block, taken in differences.blocks_with(d, free):
                if taken not in seen:
                    seen.add(taken)
                    complete([*blocks, block], free ^ taken)
            free ^= differences.orbit(d)

    complete([], differences.usable)
    search.exhausted = True
