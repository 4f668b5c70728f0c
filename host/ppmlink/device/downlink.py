"""Turns a receiving board's messages into arrays, and marks what was lost on the way."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.device.framing import Message
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import Kind, RxMode
from ppmlink.modem.receiver import Delivery
from ppmlink.voltages import ADC8_STEP

_SAMPLES_PER_BYTE = {RxMode.ADC8: 1.0, RxMode.ADC12: 0.5}
_SEQUENCE_WRAP = 1 << 32


@dataclass(frozen=True)
class Samples:
    """Slots or comparator levels (uint8, 0 or 1), or ADC readings (uint16, 0 to 4095)."""

    values: NDArray[Any]


@dataclass(frozen=True)
class StreamGap:
    """A place in the stream where data was lost inside the instrument, and not on the link."""

    lost: int | None
    """The number of slots or samples that were lost, or None if it is unknown."""
    restarted: bool = False
    """True if the boards were restarted, so that positions, counters and the pattern begin again.
    """


@dataclass(frozen=True)
class Counters:
    """A board's totals since it was started; `totals` has the COUNTERS message's fields."""

    totals: Any


Item = Samples | StreamGap | Counters | Delivery


class Downlink:
    """Decodes the messages of one start of a board, and detects lost ones by their numbering."""

    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        self._position = self._sequence = 0

    def take(self, message: Message) -> list[Item]:
        """Return the items that `message` adds to the stream."""
        if message.kind == Kind.SAMPLES:
            return self._samples(message.body)
        if message.kind == Kind.FRAMES:
            return self._frames(message.body)
        return [Counters(message.body)] if message.kind == Kind.COUNTERS else []

    def _samples(self, body: Any) -> list[Item]:
        """Unpack a SAMPLES message, after a gap if its byte position has jumped."""
        mode, data = self._plan.receive, np.frombuffer(body.data, np.uint8)
        lost = int((body.position - self._position) * _SAMPLES_PER_BYTE.get(mode, 8))
        self._position = body.position + len(data)
        values: NDArray[Any]
        if mode == RxMode.ADC12:
            values = data.view("<u2").astype(np.uint16)
        elif mode == RxMode.ADC8:
            values = data.astype(np.uint16) * np.uint16(ADC8_STEP)
        else:
            values = np.unpackbits(data, bitorder="little")
        return [StreamGap(lost), Samples(values)] if lost else [Samples(values)]

    def _frames(self, body: Any) -> list[Item]:
        """Unpack a FRAMES message, after a gap if its sequence number has skipped."""
        scheme = self._plan.scheme
        assert scheme is not None
        skipped = body.sequence != self._sequence
        self._sequence = (body.sequence + 1) % _SEQUENCE_WRAP
        shape = (body.count, scheme.symbols_per_frame, scheme.label_bits + 1)
        data = np.frombuffer(body.data, np.uint8)
        bits = np.unpackbits(data, count=int(np.prod(shape)), bitorder="little").reshape(shape)
        delivery = Delivery(
            body.position + scheme.frame_slots * np.arange(body.count),
            bits[..., :-1] @ (1 << np.arange(scheme.label_bits)),
            bits[..., -1].astype(np.bool_),
            (),
        )
        return [StreamGap(None), delivery] if skipped else [delivery]


def joined(items: list[Item]) -> list[Item]:
    """Merge adjacent `Samples`, because each item costs its consumer a fixed time."""
    result: list[Item] = []
    run: list[NDArray[Any]] = []
    for item in [*items, None]:
        if isinstance(item, Samples):
            run.append(item.values)
            continue
        result += [Samples(np.concatenate(run))] if run else []
        result += [] if item is None else [item]
        run = []
    return result
