"""What the synchronizer achieves on modelled slots, against where the frames were really put."""

import math

import numpy as np

from ppmlink.arrays import Bits
from ppmlink.channel.theory.sync import noise_lock_bound
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.modem.sync import SyncRule

RANDOM_SLOTS = 10**9
CHUNK_SLOTS = 1 << 20
FRAMES = 20_000


def signal(scheme: Scheme, frames: int, flip: float, rng: np.random.Generator) -> Bits:
    slots = modulate(scheme, rng.integers(scheme.alphabet, size=frames * scheme.symbols_per_frame))
    return slots ^ (rng.random(len(slots), np.float32) < flip)


def locks_on_random_slots(scheme: Scheme, slots: int) -> int:
    receiver, rng, locks = Receiver(scheme), np.random.default_rng(1), 0
    for _ in range(math.ceil(slots / CHUNK_SLOTS)):
        chunk = np.unpackbits(np.frombuffer(rng.bytes(CHUNK_SLOTS // 8), np.uint8))
        locks += sum(event.kind == "lock" for event in receiver.feed(chunk).events)
    return locks


def share_delivered(scheme: Scheme, flip: float) -> float:
    receiver, slots = Receiver(scheme), signal(scheme, FRAMES, flip, np.random.default_rng(2))
    positions = np.append(receiver.feed(slots).positions, receiver.flush().positions)
    return np.count_nonzero(positions % scheme.frame_slots == 0) / FRAMES


def misaligned_after_a_slip(scheme: Scheme, flip: float) -> float:
    """The mean over slips of every size, each at a random slot."""
    rng, n, counts = np.random.default_rng(3), scheme.frame_slots, []
    for lost in np.resize(np.arange(1, n), 100):
        at = int(rng.integers(200 * n, 300 * n))
        slots = np.delete(signal(scheme, 500, flip, rng), np.s_[at : at + lost])
        positions = Receiver(scheme).feed(slots).positions
        counts.append(np.count_nonzero((positions[positions + n > at] + lost) % n))
    return float(np.mean(counts))


def main() -> None:
    for name in ("paper-26", "fast", "marker"):
        shares = (
            f"{p:.0%}: {share_delivered(load_scheme(name), p):.2%}" for p in (0.33, 0.38, 0.42)
        )
        print(
            f"frames delivered, {name}, by flips: {', '.join(shares)} (target 99% at 33%; modelled)"
        )
    scheme = load_scheme("paper-26")
    counts = (f"{p:.0%}: {misaligned_after_a_slip(scheme, p):.2f}" for p in (0, 0.1, 0.2))
    print(f"misaligned frames after a slip, by flips: {', '.join(counts)} (modelled)")
    windows = RANDOM_SLOTS / (SyncRule.of(scheme).window * scheme.frame_slots)
    print(
        f"locks in {RANDOM_SLOTS:,} random slots: {locks_on_random_slots(scheme, RANDOM_SLOTS)}, "
        f"with a chance of at most {windows * noise_lock_bound(scheme):.2g} (target 0; modelled)"
    )


if __name__ == "__main__":
    main()
