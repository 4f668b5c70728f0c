"""A packet on the air: a sync word, then 255 scrambled bytes under a Reed-Solomon code.

docs/files.md has the layout. The sync word tells how many of the bytes are checks.

How much protection packets need on a scheme.
"""

import enum
import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import InputError, option
from ppmlink.modem.decode import Decoder
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import SyncRule
from ppmlink.transfer.reed_solomon import LENGTH, Bytes, reed_solomon

Symbols = NDArray[np.uint16]

FORMAT_VERSION = 1
PARITIES = (32, 64, 96, 128, 160, 192)

_HEADER_BYTES, _CRC_BYTES = 3, 4
_LEAST_SYNC_SYMBOLS, _LEAST_SYNC_BITS = 12, 48


class PacketKind(enum.IntEnum):
    """What a packet carries."""

    MESSAGE = 0
    FILE = 1


def capacity(parity: int) -> int:
    """The most payload bytes in a packet with this many check bytes."""
    return LENGTH - parity - _HEADER_BYTES - _CRC_BYTES


def check_payload(payload: bytes, parity: int) -> None:
    """Refuse a payload that does not fit in one packet."""
    if len(payload) > capacity(parity):
        raise InputError(
            f"a packet of {len(payload)} bytes is past the limit of {capacity(parity)}; "
            "split it, or send it as a file"
        )


def _noise(label: str, size: int) -> Bytes:
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(size), dtype=np.uint8)


# Whatever is sent, the symbols then look random: no false sync words, and an even duty.
_SCRAMBLER = _noise("ppmlink scrambler", LENGTH)


class PacketFormat:
    """Packets as symbols of `bits` bits each."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.sync_symbols = max(_LEAST_SYNC_SYMBOLS, -(-_LEAST_SYNC_BITS // bits))
        self.body_symbols = -(-8 * LENGTH // bits)
        self.packet_symbols = self.sync_symbols + self.body_symbols
        self.sync_words = {
            parity: self._random_symbols(f"ppmlink sync {parity}", self.sync_symbols)
            for parity in PARITIES
        }

    def filler(self, count: int) -> Symbols:
        """Symbols that carry nothing, to give a receiver frames to lock on."""
        return self._random_symbols("ppmlink filler", count)

    def encode(self, kind: PacketKind, payloads: Sequence[bytes], parity: int) -> Symbols:
        """The symbols of one packet for each payload, back to back."""
        room, rows = capacity(parity), []
        for payload in payloads:
            check_payload(payload, parity)
            row = bytes([FORMAT_VERSION, kind, len(payload)]) + payload.ljust(room, b"\0")
            rows.append(row + zlib.crc32(row).to_bytes(_CRC_BYTES, "little"))
        data = np.frombuffer(b"".join(rows), dtype=np.uint8).reshape(-1, LENGTH - parity)
        bodies = self._symbols(reed_solomon(parity).encode(data) ^ _SCRAMBLER)
        return np.hstack([np.tile(self.sync_words[parity], (len(rows), 1)), bodies]).ravel()

    def decode(
        self, bodies: Symbols, erased: NDArray[np.bool_], parity: int
    ) -> list[tuple[int, bytes] | None]:
        """The kind and payload in each row of symbols, or None where it is past repair."""
        words = self.to_bytes(bodies) ^ _SCRAMBLER
        repaired = reed_solomon(parity).decode(words, self.bytes_touched(erased))
        return [_opened(row.tobytes()) for row in repaired[:, : LENGTH - parity]]

    def to_bytes(self, bodies: NDArray[np.integer]) -> Bytes:
        """The 255 bytes in each row of `body_symbols` symbols."""
        words = np.zeros((len(bodies), LENGTH), dtype=np.uint8)
        first, offset = np.divmod(8 * np.arange(LENGTH), self.bits)
        for i in range(-(-(int(offset.max()) + 8) // self.bits)):
            part = bodies.take(first + i, axis=1, mode="clip").astype(np.uint32)
            words |= (part << i * self.bits >> offset.astype(np.uint32)).astype(np.uint8)
        return words

    def bytes_touched(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which bytes have a bit in a flagged symbol."""
        return self.to_bytes(flags * np.uint16((1 << self.bits) - 1)).astype(bool)

    def _symbols(self, rows: Bytes) -> Symbols:
        count = -(-8 * rows.shape[1] // self.bits)
        bits = np.unpackbits(rows, axis=1, count=count * self.bits, bitorder="little")
        return bits.reshape(-1, count, self.bits) @ (1 << np.arange(self.bits, dtype=np.uint16))

    def _random_symbols(self, label: str, count: int) -> Symbols:
        return self._symbols(_noise(label, 2 * count + 1)[None])[0, :count]


def _opened(row: bytes) -> tuple[int, bytes] | None:
    content, crc = row[:-_CRC_BYTES], row[-_CRC_BYTES:]
    if zlib.crc32(content) != int.from_bytes(crc, "little"):
        return None
    version, kind, size = content[:_HEADER_BYTES]
    if version > FORMAT_VERSION:
        raise InputError(
            f"the sender uses packet format {version}, and this ppmlink reads up to "
            f"{FORMAT_VERSION}; upgrade ppmlink on this computer"
        )
    return kind, content[_HEADER_BYTES : _HEADER_BYTES + size]


DEFAULT_MAX_FLIP = 0.01

_TRIAL_PACKETS = 48
_MOST_TRIAL_SLOTS = 1 << 21
_MARGIN_SIGMAS = 2.5


@dataclass(frozen=True)
class PacketPlan:
    """What a sender settles before its first packet."""

    format: PacketFormat
    parity: int
    """Check bytes in each packet."""
    lock_symbols: int
    """The most symbols that pass before a hunting receiver delivers one."""


def plan_packets(scheme: Scheme, max_flip: float | None = None) -> PacketPlan:
    """Choose the fewest check bytes that repair about 99% of packets at this flip probability.

    Left out, it is 1%, or as near as the scheme allows.
    """
    if max_flip is not None and not 0 <= max_flip < 0.5:
        raise InputError(f"{option('max_flip', max_flip)} is out of range; give 0 to less than 0.5")
    lock_symbols = 2 * SyncRule.of(scheme).window * scheme.symbols_per_frame
    packets = PacketFormat(scheme.payload_bits)
    needed = _checks_needed(scheme, packets, DEFAULT_MAX_FLIP if max_flip is None else max_flip)
    if needed > PARITIES[-1] and max_flip is not None:
        raise InputError(
            f"{option('max_flip', max_flip)} needs {needed:.0f} check bytes a packet on this "
            "scheme, and "
            f"the limit is {PARITIES[-1]}; lower it, or use a scheme with a larger distance"
        )
    parity = next((parity for parity in PARITIES if parity >= needed), PARITIES[-1])
    return PacketPlan(packets, parity, lock_symbols)


def _checks_needed(scheme: Scheme, packets: PacketFormat, flip: float) -> float:
    """Put trial packets through the decoder, which knows best how the scheme fails."""
    rng = np.random.default_rng(0)
    body, per_frame = packets.body_symbols, scheme.symbols_per_frame
    affordable = _MOST_TRIAL_SLOTS * per_frame // (body * scheme.frame_slots)
    count = min(_TRIAL_PACKETS, max(2, affordable))
    sent = rng.integers(1 << packets.bits, size=-(-count * body // per_frame) * per_frame)
    slots = modulate(scheme, sent)
    slots = slots ^ (rng.random(len(slots), dtype=np.float32) < flip)
    symbols, ties = Decoder(scheme).decode(slots.reshape(-1, scheme.frame_slots))
    differing = (symbols.ravel() ^ sent)[: count * body].reshape(count, body)
    wrong = packets.to_bytes(differing) > 0
    erased = packets.bytes_touched(ties.ravel()[: count * body].reshape(count, body))
    costs = np.minimum(
        erased.sum(axis=1) + 2 * (wrong & ~erased).sum(axis=1), 2 * wrong.sum(axis=1)
    )
    return float(costs.mean() + _MARGIN_SIGMAS * costs.std())
