"""Finding the packets in a recording's frames, with the reader that a live link uses."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppmlink.errors import InputError
from ppmlink.modem.receiver import Delivery
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import Packet, PacketKind
from ppmlink.packets.reader import PacketReader
from ppmlink.recordings.frames import RecordedSpan

_SYMBOLS_AT_ONCE = 1 << 16
_KIND_NAMES = {kind.value: kind.name.lower().replace("_", " ") for kind in PacketKind}


@dataclass(frozen=True)
class RecordedPacket:
    """A packet that was found in a recording, and that passed its CRC.

    Attributes:
        payload: The bytes that it carries.
        kind: `message`, or what else it is a piece of, such as `file` or `stream`.
        sender: The number by which its sender names itself, or 0 for no name.
        sequence: How many packets the sender had sent before it, modulo 256.
        time_s: The start of the frame in which its body begins, or None if the recording has no
            time scale.
        check_bytes: How many Reed-Solomon check bytes protect it.
        repaired_bytes: How many of its bytes were wrong, and were corrected.
    """

    payload: bytes
    kind: str
    sender: int
    sequence: int
    time_s: float | None
    check_bytes: int
    repaired_bytes: int

    @property
    def text(self) -> str | None:
        """The payload as text, or None if it is not valid UTF-8."""
        try:
            return self.payload.decode()
        except UnicodeDecodeError:
            return None

    def to_dict(self) -> dict[str, Any]:
        """Return its JSON object, which gives the payload as `text` and as `hex`."""
        values = dataclasses.asdict(self)
        return {"text": self.text, "hex": values.pop("payload").hex(), **values}


def recorded_packets(
    scheme: Scheme, spans: Sequence[RecordedSpan], time_s_of: Callable[[int], float | None]
) -> tuple[tuple[RecordedPacket, ...], tuple[str, ...]]:
    """Return the packets in these spans, and warnings about those that could not be read.

    `time_s_of` gives the time of a slot.
    """
    reader, packets, warnings = PacketReader(scheme), list[Packet](), list[str]()
    step = max(1, _SYMBOLS_AT_ONCE // scheme.symbols_per_frame)
    try:
        for span in spans:
            for first in range(0, len(span.symbols), step):
                symbols = span.symbols[first : first + step].astype(np.int64)
                positions = span.first_slot + (first + np.arange(len(symbols))) * scheme.frame_slots
                ties = np.zeros(symbols.shape, np.bool_)
                packets += reader.feed(Delivery(positions, symbols, ties, ()))
        packets += reader.flush()
    except InputError as error:  # A packet has a newer format, but the symbols are still good.
        warnings.append(f"some packets are not shown: {error}")
    if reader.damaged:
        warnings.append(f"packets that begin but are damaged or cut off: {reader.damaged}")
    found = (
        RecordedPacket(
            payload=it.payload,
            kind=_KIND_NAMES.get(it.kind, f"kind {it.kind}"),
            sender=it.sender,
            sequence=it.sequence,
            time_s=time_s_of(it.slot),
            check_bytes=it.checks,
            repaired_bytes=it.repaired_bytes,
        )
        for it in packets
    )
    return tuple(found), tuple(warnings)
