"""A modelled link: random symbols through the modem and the channel, a chunk at a time.

What is sent and received in a chunk depends only on the seed and the chunk's number. The receiver
alone carries state from one chunk to the next.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ppmlink.arrays import Bits, Flags, Integers, Slots
from ppmlink.channel.model import ChannelModel, slip_slots
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import Event, SyncRule, moved
from ppmlink.scoring.tally import Tally

_FIRST_CHUNK_SLOTS = 1 << 13
_CHUNK_SLOTS = 1 << 20
_LEAD_IN_WINDOWS = 3
# These numbers select independent random streams of one seed. Blockage uses number 1.
_CHUNKS, _FIRST_SLOT = 0, 2


@dataclass(frozen=True, kw_only=True)
class SimulationPlan:
    """Everything that determines a modelled run. `frames` are counted; None means no limit."""

    scheme: Scheme
    model: ChannelModel
    seed: int
    frames: int | None

    @cached_property
    def window(self) -> int:
        """The synchronizer's window, in frames; 0 with ideal sync."""
        return 0 if self.scheme.sync_kind == "none" else SyncRule.of(self.scheme).window

    @cached_property
    def period(self) -> int:
        """The period, in frames, of the synchronizer's schedule of checks; 0 with ideal sync."""
        return self.window and SyncRule.of(self.scheme).audit

    @property
    def lead_in(self) -> int:
        """The frames before the first counted one."""
        return _LEAD_IN_WINDOWS * self.window

    @cached_property
    def chunk_frames(self) -> float:
        """The length of a full chunk, in frames.

        A whole number of chunks fills a second, as G.821 needs, unless the slot rate is low.
        """
        slots = self.model.slot_rate_hz / math.ceil(self.model.slot_rate_hz / _CHUNK_SLOTS)
        return (slots if 16 * slots >= _CHUNK_SLOTS else _CHUNK_SLOTS) / self.scheme.frame_slots

    @cached_property
    def short_chunks(self) -> int:
        """The number of short first chunks, which double in length to keep short runs cheap."""
        first = max(2, _FIRST_CHUNK_SLOTS / self.scheme.frame_slots)
        return max(0, math.floor(math.log2(self.chunk_frames / first))) + 1

    def first_frame(self, chunk: int) -> int:
        """The frame with which a chunk begins."""
        if chunk == 0:
            return 0
        full = chunk - self.short_chunks
        length = full + 1 if full >= 0 else 2.0**full
        return self.lead_in + math.ceil(max(self.chunk_frames, 1) * length)


class ChunkCounts(NamedTuple):
    """What one chunk adds to a run. Positions count from the chunk's first received slot."""

    tally: Tally
    slots: int
    events: list[tuple[Event, bool]]
    """The synchronizer's events, each with a flag that is true among the counted frames."""
    misaligned: Integers
    locked: bool


class _SentFrames(NamedTuple):
    """Frames as they were sent and as they arrived, one to a row.

    `starts` gives each frame's first slot in the received stream, and `slipped` marks the frames
    that have a slip inside them.
    """

    symbols: Integers
    sent: Bits
    received: Slots
    starts: Integers
    slipped: Flags

    def rows(self, first: int, end: int | None = None) -> "_SentFrames":
        return _SentFrames._make(column[first:end] for column in self)


class ModelLink:
    """Runs a plan from one of its chunks on, with a receiver that starts by hunting."""

    def __init__(self, plan: SimulationPlan, chunk: int = 0) -> None:
        _keep_freed_memory()
        self.plan, self.chunk = plan, chunk
        self._receiver = Receiver(plan.scheme, decoder=plan.model.decoder(plan.scheme))
        self._waiting: _SentFrames | None = None
        self._first_waiting = plan.first_frame(chunk)
        self._fed = 0
        if plan.window:
            # The receiver wakes mid-frame. One that starts late examines windows in step with
            # one that started at the beginning, so that the two can come to agree.
            n = plan.scheme.frame_slots
            skipped = int(np.random.default_rng([plan.seed, _FIRST_SLOT]).integers(n))
            self._fed = -(skipped + -self._first_waiting % plan.period * n)

    @property
    def state(self) -> tuple[int, ...]:
        """Links of one plan that have the same state make the same steps from here on."""
        undecided = self._fed - self._receiver.position
        return self.chunk, self._first_waiting, undecided, *self._receiver.state

    def step(self) -> ChunkCounts:
        """Send the next chunk, and count the frames that are then known to be delivered or lost."""
        # The matrices are small, so further BLAS threads would only spin on the other cores.
        with _thread_pools().limit(limits=1, user_api="blas"):
            return self._step()

    def _step(self) -> ChunkCounts:
        origin = self._fed
        reference, slots = self._transmit()
        delivery = self._receiver.feed(slots[max(0, -origin) :])
        if self._waiting is not None:
            pairs: Iterable[Any] = zip(self._waiting, reference, strict=True)
            reference = _SentFrames._make(np.concatenate(pair) for pair in pairs)
        self._fed += len(slots)
        self.chunk += 1

        settled = int(reference.starts.searchsorted(self._receiver.position))
        first = self.plan.lead_in - self._first_waiting
        end = len(reference.starts) if self.plan.frames is None else first + self.plan.frames
        from_slot, to_slot = _start_of(reference, first), _start_of(reference, end)
        counted = reference.rows(max(first, 0), max(min(end, settled), 0))
        tally = Tally(self.plan.scheme, self.plan.model.slot_llr)
        misaligned = tally.add_delivery(
            delivery,
            counted.symbols,
            counted.starts,
            slipped=counted.slipped,
            received=counted.received,
            expected=counted.sent,
        )
        misaligned = misaligned[(from_slot <= misaligned) & (misaligned < to_slot)]
        events = [
            (moved(event, -origin), from_slot <= event.slot < to_slot) for event in delivery.events
        ]
        self._first_waiting += settled
        self._waiting = reference.rows(settled) if settled < len(reference.starts) else None
        fed = self._fed - origin
        return ChunkCounts(tally, fed, events, misaligned - origin, self._receiver.locked)

    @property
    def fed(self) -> int:
        """The receiver's index for the first slot of the next chunk."""
        return self._fed

    def _transmit(self) -> tuple[_SentFrames, Slots]:
        plan, scheme = self.plan, self.plan.scheme
        rng = np.random.Generator(np.random.SFC64([plan.seed, _CHUNKS, self.chunk]))
        first = plan.first_frame(self.chunk)
        count, n = plan.first_frame(self.chunk + 1) - first, scheme.frame_slots
        symbols = rng.integers(scheme.alphabet, size=(count, scheme.symbols_per_frame))
        sent = modulate(scheme, symbols)
        received = plan.model.transmit(sent, rng, seed=plan.seed, start=first * n).reshape(-1, n)
        slots, starts, slipped = slip_slots(received, rng, plan.model.channel.slip)
        starts += self._fed
        return _SentFrames(symbols, sent.reshape(-1, n), received, starts, slipped), slots


_thread_pools = cache(ThreadpoolController)


@cache
def _keep_freed_memory() -> None:
    """Allocate and free one large block, so that glibc keeps the memory of later arrays.

    glibc keeps up to twice the largest block ever freed, and returns the rest to the system.
    It ignores blocks of 32 MiB or more. Without this call, each chunk's arrays are paged in anew,
    which takes a fifth of the time.
    """
    np.empty(31 * _CHUNK_SLOTS, np.uint8)


def _start_of(reference: _SentFrames, row: int) -> float:
    if row < 0:
        return -math.inf
    return int(reference.starts[row]) if row < len(reference.starts) else math.inf
