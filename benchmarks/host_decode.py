"""How fast the host modem makes and decodes slots, on one core."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ppmlink.arrays import Bits
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import builtin_names, load_scheme

SLOTS = 1 << 23
CHUNK_SLOTS = 1 << 18
REPEATS = 3


def mslots_per_second(work: Callable[[], object]) -> float:
    """The best of a few runs, in processor time summed over all threads."""
    # Windows counts processor time in steps of 16 ms, so each run lasts several of them.
    rates = []
    for _ in range(REPEATS):
        start, rounds = time.process_time(), 0
        while (spent_s := time.process_time() - start) < 0.1:
            work()
            rounds += 1
        rates.append(rounds * SLOTS / spent_s / 1e6)
    return max(rates)


def send(scheme: Scheme, slots: int) -> Bits:
    symbols = -(-slots // scheme.frame_slots) * scheme.symbols_per_frame
    return modulate(scheme, Prbs().symbols(symbols, scheme.alphabet))[:slots]


def receive(scheme: Scheme, slots: Bits) -> None:
    receiver = Receiver(scheme)
    for first in range(0, len(slots), CHUNK_SLOTS):
        receiver.feed(slots[first : first + CHUNK_SLOTS])


def decode_rate(scheme: Scheme, flip: float | None) -> float:
    """The receiver's rate with that share of slots flipped, or with None on a dark link."""
    slots = np.zeros(SLOTS, np.uint8)
    if flip is not None:
        slots = send(scheme, SLOTS) ^ (np.random.default_rng(1).random(SLOTS, np.float32) < flip)
    return mslots_per_second(partial(receive, scheme, slots))


def main() -> None:
    links = {"0.1% flips": 0.001, "10% flips": 0.1, "random slots": 0.5, "dark link": None}
    for name in ("default", "fast"):
        scheme = load_scheme(name)
        rate = mslots_per_second(partial(send, scheme, SLOTS))
        print(f"host pattern and modulation, {name}: {rate:.0f} Mslot/s (no target; this computer)")
        for link, flip in links.items():
            rate = decode_rate(scheme, flip)
            print(f"host decoding, {name}, {link}: {rate:.0f} Mslot/s (target 50; modelled slots)")
    rate, name = min(
        (decode_rate(load_scheme(name), 0.1), name)
        for name in builtin_names()
        if load_scheme(name).ones
    )
    print(
        f"host decoding, slowest built-in ({name}), 10% flips: {rate:.0f} Mslot/s "
        "(target 50; modelled slots)"
    )


if __name__ == "__main__":
    main()
