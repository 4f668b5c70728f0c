"""The choice of how much protection a packet gets, and the burst of symbols that carries it."""

import math
from dataclasses import dataclass

import numpy as np

from ppmlink.arrays import Integers
from ppmlink.errors import InputError, option
from ppmlink.modem.decode import Decoder
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import SyncRule
from ppmlink.packets.format import CHECKS, PARITIES, Form, Packet, PacketFormat, capacity
from ppmlink.packets.reed_solomon import LENGTH

DEFAULT_MAX_FLIP = 0.01
LEAD_FRAMES = 2
"""The frames of filler that go before and after a burst of packets on a quiet link."""

_TRIAL_PACKETS = 48
_MOST_TRIAL_SLOTS = 1 << 21
_MARGIN_SIGMAS = 2.5  # standard deviations above the mean, which cover about 99% of packets


def burst_symbols(scheme: Scheme, *packets: Packet) -> Integers:
    """Return whole frames of symbols that carry the packets, with filler before and after.

    `modulate` turns them into slots. The simplest packet is `Packet(PacketKind.MESSAGE, payload)`,
    which has a CRC and no check bytes.
    """
    format_, per_frame = PacketFormat(scheme.payload_bits), scheme.symbols_per_frame
    body, lead = format_.encode(packets), LEAD_FRAMES * per_frame
    parts = format_.filler(lead), body, format_.filler(lead + -len(body) % per_frame)
    return np.concatenate(parts).astype(np.int64)


@dataclass(frozen=True)
class PacketPlan:
    """The choices that a sender makes before its first packet."""

    format: PacketFormat
    parity: int
    """The check bytes in a packet of format 1."""
    lock_symbols: int
    """The most symbols that pass before a receiver has locked and delivers one."""
    lead_symbols: int
    """The symbols of filler that go before and after a burst of short packets."""
    mean_cost: float
    """The mean number of check bytes that the expected noise uses up in 255 bytes."""
    cost_deviation: float
    """The standard deviation of that number."""

    @property
    def max_bytes(self) -> int:
        """The longest payload that gets the planned protection."""
        return capacity(self.parity)

    def checks_for(self, length: int) -> int:
        """Return the check bytes for a packet of format 2 with a payload of `length` bytes.

        The damage has a mean and a variance in proportion to the packet's size. A packet also gets
        at least its share of the check bytes of a full one.
        """
        fitting = [it for it in CHECKS if it and length <= Form(2, it).capacity]
        for checks in fitting:
            share = Form(2, checks).body_bytes(length) / LENGTH
            needed = self.mean_cost * share + _MARGIN_SIGMAS * self.cost_deviation * math.sqrt(
                share
            )
            if checks >= max(needed, self.parity * length / self.max_bytes):
                return checks
        return fitting[-1]


def plan_packets(scheme: Scheme, max_flip: float | None = None) -> PacketPlan:
    """Choose the fewest check bytes that repair about 99% of packets at this flip probability.

    Without `max_flip`, the probability is 1%, or as near to that as the scheme allows.
    """
    if max_flip is not None and not 0 <= max_flip < 0.5:
        raise InputError(f"{option('max_flip', max_flip)} is out of range; give 0 to less than 0.5")
    flip = DEFAULT_MAX_FLIP if max_flip is None else max_flip
    lock_symbols = 2 * SyncRule.of(scheme).window * scheme.symbols_per_frame
    format_ = PacketFormat(scheme.payload_bits)
    mean, deviation = _cost_of_noise(scheme, format_, flip)
    needed = mean + _MARGIN_SIGMAS * deviation
    if needed > PARITIES[-1] and max_flip is not None:
        raise InputError(
            f"{option('max_flip', max_flip)} needs {needed:.0f} check bytes a packet on this "
            f"scheme, and the limit is {PARITIES[-1]}; lower it, or use a scheme with a larger "
            "distance"
        )
    parity = next((parity for parity in PARITIES if parity >= needed), PARITIES[-1])
    # A short burst is enough for a marker on a quiet link, but never for guard slots alone.
    locks_quickly = flip <= DEFAULT_MAX_FLIP and scheme.ones
    lead = LEAD_FRAMES * scheme.symbols_per_frame if locks_quickly else lock_symbols
    return PacketPlan(format_, parity, lock_symbols, lead, mean, deviation)


def _cost_of_noise(scheme: Scheme, format_: PacketFormat, flip: float) -> tuple[float, float]:
    """Estimate the mean and standard deviation of the check bytes that repair 255 noisy bytes.

    Trial packets go through the scheme's decoder. A Reed-Solomon code spends two check bytes on an
    error and one on an erasure. The receiver tries both erasing the decoder's ties and accepting
    them, so each packet costs the lesser of the two.
    """
    rng = np.random.default_rng(0)
    body, per_frame = format_.symbols_for(LENGTH), scheme.symbols_per_frame
    affordable = _MOST_TRIAL_SLOTS * per_frame // (body * scheme.frame_slots)
    count = min(_TRIAL_PACKETS, max(2, affordable))
    sent = rng.integers(1 << format_.bits, size=-(-count * body // per_frame) * per_frame)
    slots = modulate(scheme, sent)
    slots = slots ^ (rng.random(len(slots), dtype=np.float32) < flip)
    symbols, ties = Decoder(scheme).decode(slots.reshape(-1, scheme.frame_slots))
    differing = (symbols.ravel() ^ sent)[: count * body].reshape(count, body)
    wrong = format_.to_bytes(differing, LENGTH) > 0
    erased = format_.bytes_touched(ties.ravel()[: count * body].reshape(count, body), LENGTH)
    costs = np.minimum(
        erased.sum(axis=1) + 2 * (wrong & ~erased).sum(axis=1), 2 * wrong.sum(axis=1)
    )
    return float(costs.mean()), float(costs.std())
