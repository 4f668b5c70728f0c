"""The format of a packet on the air, and the choice of how much protection it gets.

A packet is a sync word followed by 255 scrambled bytes, which form a Reed-Solomon codeword. The
sync word tells the receiver how many of those bytes are checks. docs/files.md has the layout.
`plan_packets` chooses that number by trying the scheme's decoder on noisy packets.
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
DEFAULT_MAX_FLIP = 0.01

_HEADER_BYTES, _CRC_BYTES = 3, 4
_LEAST_SYNC_SYMBOLS, _LEAST_SYNC_BITS = 12, 48
_TRIAL_PACKETS = 48
_MOST_TRIAL_SLOTS = 1 << 21
_MARGIN_SIGMAS = 2.5  # standard deviations above the mean, which cover about 99% of packets


class PacketKind(enum.IntEnum):
    """What a packet carries."""

    MESSAGE = 0
    FILE = 1


def capacity(parity: int) -> int:
    """Return the most payload bytes that fit in a packet with this many check bytes."""
    return LENGTH - parity - _HEADER_BYTES - _CRC_BYTES


def check_payload(payload: bytes, parity: int) -> None:
    """Refuse a payload that does not fit in one packet."""
    if len(payload) > capacity(parity):
        raise InputError(
            f"a packet of {len(payload)} bytes is past the limit of {capacity(parity)}; "
            "split it, or send it as a file"
        )


def _pseudorandom(label: str, size: int) -> Bytes:
    """Return `size` bytes that look random, and that both ends can derive from `label`."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(size), dtype=np.uint8)


# Scrambling makes any payload look random, which avoids false sync words and keeps the duty even.
_SCRAMBLER = _pseudorandom("ppmlink scrambler", LENGTH)


class PacketFormat:
    """Converts between payloads and packets whose symbols carry `bits` bits each."""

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
        """Return symbols that carry no data, and give a receiver frames to lock on."""
        return self._random_symbols("ppmlink filler", count)

    def encode(self, kind: PacketKind, payloads: Sequence[bytes], parity: int) -> Symbols:
        """Return the symbols of one packet for each payload, back to back."""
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
        """Return the kind and payload of each row of symbols, or None where it is past repair."""
        words = self.to_bytes(bodies) ^ _SCRAMBLER
        repaired = reed_solomon(parity).decode(words, self.bytes_touched(erased))
        return [_parse_body(row.tobytes()) for row in repaired[:, : LENGTH - parity]]

    def to_bytes(self, bodies: NDArray[np.integer]) -> Bytes:
        """Pack each row of `body_symbols` symbols into its 255 bytes."""
        words = np.zeros((len(bodies), LENGTH), dtype=np.uint8)
        first, offset = np.divmod(8 * np.arange(LENGTH), self.bits)
        for i in range(-(-(int(offset.max()) + 8) // self.bits)):
            part = bodies.take(first + i, axis=1, mode="clip").astype(np.uint32)
            words |= (part << i * self.bits >> offset.astype(np.uint32)).astype(np.uint8)
        return words

    def bytes_touched(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Flag each byte that takes a bit from a flagged symbol."""
        return self.to_bytes(flags * np.uint16((1 << self.bits) - 1)).astype(bool)

    def _symbols(self, rows: Bytes) -> Symbols:
        """Split each row of bytes into symbols, lowest bit first."""
        count = -(-8 * rows.shape[1] // self.bits)
        bits = np.unpackbits(rows, axis=1, count=count * self.bits, bitorder="little")
        return bits.reshape(-1, count, self.bits) @ (1 << np.arange(self.bits, dtype=np.uint16))

    def _random_symbols(self, label: str, count: int) -> Symbols:
        return self._symbols(_pseudorandom(label, 2 * count + 1)[None])[0, :count]


def _parse_body(row: bytes) -> tuple[int, bytes] | None:
    """Return the kind and payload of a decoded packet, or None if its CRC fails."""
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


@dataclass(frozen=True)
class PacketPlan:
    """The choices that a sender makes before its first packet."""

    format: PacketFormat
    parity: int
    """Check bytes in each packet."""
    lock_symbols: int
    """The most symbols that pass before a receiver has locked and delivers one."""


def plan_packets(scheme: Scheme, max_flip: float | None = None) -> PacketPlan:
    """Choose the fewest check bytes that repair about 99% of packets at this flip probability.

    Without `max_flip`, the probability is 1%, or as near to that as the scheme allows.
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
    """Estimate the check bytes that repair about 99% of packets at this flip probability.

    Trial packets go through the scheme's decoder. A Reed-Solomon code spends two check bytes on an
    error and one on an erasure. The receiver tries both erasing the decoder's ties and accepting
    them, so each packet costs the lesser of the two.
    """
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
