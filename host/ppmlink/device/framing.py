"""Converts between messages and the bytes on the wire.

A packet is a header, a body and their CRC-32. Consistent overhead byte stuffing (COBS) removes its
zero bytes, so that a zero before and after it can mark its ends.
"""

import zlib
from dataclasses import dataclass
from typing import Any

from cobs import cobs
from construct import ConstructError

from ppmlink.device.protocol import HEADER, MESSAGES, Kind, Limit

_CRC_BYTES = 4
_LONGEST_BYTES = 2 * Limit.DATA_BYTES


@dataclass(frozen=True)
class Message:
    """One parsed message. `body` has the fields that `protocol.MESSAGES` declares for its kind."""

    kind: Kind
    token: int
    body: Any


def frame(packet: bytes) -> bytes:
    """Return the wire bytes for a header and body: add the CRC, apply COBS, and delimit it."""
    checked = packet + zlib.crc32(packet).to_bytes(_CRC_BYTES, "little")
    return b"\0" + bytes(cobs.encode(checked)) + b"\0"


def encode(kind: Kind, token: int, **fields: Any) -> bytes:
    """Return the wire bytes of a message with these fields."""
    header = HEADER.build({"kind": kind, "reserved": 0, "token": token})
    return frame(header + MESSAGES[kind].build(fields))


class Deframer:
    """Finds the messages in a byte stream, and skips damaged ones and stray bytes."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Message]:
        """Take more bytes, and return the messages that they complete."""
        *pieces, unfinished = (self._unfinished + data).split(b"\0")
        self._unfinished = unfinished[:_LONGEST_BYTES]
        return [message for piece in pieces if piece and (message := _decode(piece))]


def _decode(piece: bytes) -> Message | None:
    """Parse the bytes between two zeros, or return None if they are not an intact message."""
    try:
        checked = cobs.decode(piece)
        packet, crc = checked[:-_CRC_BYTES], checked[-_CRC_BYTES:]
        if zlib.crc32(packet) != int.from_bytes(crc, "little"):
            return None
        header = HEADER.parse(packet)
        kind = Kind(header.kind)
        return Message(kind, header.token, MESSAGES[kind].parse(packet[HEADER.sizeof() :]))
    except (cobs.DecodeError, ConstructError, ValueError):
        return None
