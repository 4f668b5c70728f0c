"""A second sender interferes, on the model: a channel of your own, given as `through`.

Any shift of one block of an optical orthogonal code meets any shift of another in at most one
pulse. A sender on the other block therefore disturbs far less than one on our own block.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ppmlink

SLOTS, SIGMA, SYMBOLS = 41, 0.3, 20_000
OURS, THEIRS = [0, 1, 4, 11, 29], [0, 2, 8, 17, 22]  # The two blocks of a (41, 5, 1) code.


def sender(block: list[int]) -> ppmlink.Scheme:
    modulation = {"kind": "geppm", "slots": SLOTS, "blocks": [block]}
    return ppmlink.Scheme.from_dict({"sync": {"kind": "none"}, "modulation": modulation})


def shared_air(
    other: ppmlink.Scheme, strength: float, slots: NDArray[np.uint8], rng: np.random.Generator
) -> ArrayLike:
    """Add noise, and the light of another sender whose symbols need not start with ours."""
    symbols = rng.integers(other.alphabet, size=len(slots) // SLOTS + 1)
    theirs = ppmlink.modulate(other, symbols)[rng.integers(SLOTS) :][: len(slots)]
    return slots + strength * theirs + rng.normal(0, SIGMA, len(slots))


for name, block, strength in (
    ("no other sender", THEIRS, 0),
    ("one on the other block", THEIRS, 1),
    ("one on our block", OURS, 1),
):
    through = functools.partial(shared_air, sender(block), strength)
    result = ppmlink.simulate(sender(OURS), through=through, decode="soft", frames=SYMBOLS, seed=1)
    print(f"Modelled symbol errors with {name}: {result.symbol_errors} in {result.symbols}")
