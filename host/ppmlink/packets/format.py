"""The formats of a packet on the air. docs/packets.md gives their layouts.

A packet is a sync word followed by a scrambled Reed-Solomon codeword, and the sync word tells the
receiver the format and the number of check bytes. A packet of format 1 always has 255 bytes, which
suits the pieces of a large file. A packet of format 2 is only as long as its payload needs, and it
names its sender.
"""

import enum
import functools
import hashlib
import math
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import InputError
from ppmlink.packets.reed_solomon import LENGTH, Bytes, reed_solomon

Symbols = NDArray[np.uint16]

FORMAT_VERSION = 2
PARITIES = (32, 64, 96, 128, 160, 192)
"""The numbers of check bytes that a packet of format 1 may have."""
CHECKS = (0, 2, 4, 8, 16, 28, 44, 60, 92, 124, 156, 188)
"""The numbers of check bytes that a packet of format 2 may have."""
ANONYMOUS = 0
"""The sender of a packet that does not say who sent it."""
SEQUENCE_WRAP = 256

_CRC_BYTES = 4
_HEADER_1 = struct.Struct("<BBB")  # version, kind, length
_HEADER_2 = struct.Struct("<BBHBB")  # length, version and kind, sender, sequence, length again
_MOST_LENGTHS_TRIED = 3
_FEWEST_CHECKS_WITH_LONG_SYNC = 8


class PacketKind(enum.IntEnum):
    """What a packet carries."""

    MESSAGE = 0
    FILE = 1
    FILE_REPAIR = 2
    STREAM = 3


class Packet(NamedTuple):
    """A packet to send, or one that has arrived and passed its CRC."""

    kind: int
    payload: bytes
    checks: int = 0
    """The number of check bytes."""
    sender: int = ANONYMOUS
    sequence: int = 0
    """How many packets the sender had sent before this one, modulo 256."""
    version: int = FORMAT_VERSION
    slot: int = 0
    """The time of arrival, as the first slot of the frame in which the packet's body begins."""
    repaired_bytes: int = 0
    """How many bytes the receiver had to correct."""

    @property
    def body_bytes(self) -> int:
        """The number of bytes that follow the sync word."""
        return Form(self.version, self.checks).body_bytes(len(self.payload))


class Form(NamedTuple):
    """What a sync word announces: a format's version, and a number of check bytes."""

    version: int
    checks: int

    @property
    def extra_lengths(self) -> int:
        """The number of copies of the length byte that come before the codeword.

        A receiver must know a packet's length before it can repair anything, so the length is
        protected by repetition instead.
        """
        return 0 if self.version == 1 else math.isqrt(self.checks) // 2

    @property
    def capacity(self) -> int:
        """The most payload bytes that fit in a packet."""
        header = _HEADER_1 if self.version == 1 else _HEADER_2
        return LENGTH - self.checks - header.size - _CRC_BYTES

    def body_bytes(self, length: int) -> int:
        """Return how many bytes follow the sync word if the payload has `length` bytes."""
        return LENGTH if self.version == 1 else self.extra_lengths + LENGTH - self.capacity + length


FORMS = (*(Form(1, it) for it in PARITIES), *(Form(2, it) for it in CHECKS))
LONGEST_BODY_BYTES = max(form.body_bytes(form.capacity) for form in FORMS)
HEAD_BYTES = LONGEST_BODY_BYTES - LENGTH + _HEADER_2.size
"""Every copy of a packet's length is among this many bytes at the start of its body."""


def capacity(parity: int) -> int:
    """Return the payload bytes of a packet of format 1 with this many check bytes."""
    return Form(1, parity).capacity


def check_payload(payload: bytes, limit: int) -> None:
    """Refuse a payload of more than `limit` bytes."""
    if len(payload) > limit:
        raise InputError(
            f"a packet of {len(payload)} bytes is past the limit of {limit}; "
            "split it, or send it as a file"
        )


def _pseudorandom(label: str, size: int) -> Bytes:
    """Return `size` bytes that look random, and that both ends can derive from `label`."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(size), dtype=np.uint8)


@functools.cache
def _scrambler(version: int) -> Bytes:
    """Return the bytes that a body is XORed with.

    Scrambling makes any payload look random, which avoids false sync words and keeps the duty even.
    Format 2 uses a recurrence that an 8-bit processor computes without a table.
    """
    if version == 1:
        return _pseudorandom("ppmlink scrambler", LENGTH)
    values = [0]
    while len(values) < LONGEST_BODY_BYTES:
        values.append((77 * values[-1] + 51) % 256)
    return np.array(values, dtype=np.uint8)


class PacketFormat:
    """Converts between packets and symbols that carry `bits` bits each."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.sync_words = {form: self._sync_word(form) for form in FORMS}

    def _sync_word(self, form: Form) -> Symbols:
        """Return a form's sync word, which is longer if the form is meant for a noisy link."""
        name = "ppmlink sync" if form.version == 1 else "ppmlink 2 sync"
        symbols, bits = (12, 48) if form.checks >= _FEWEST_CHECKS_WITH_LONG_SYNC else (6, 32)
        return self._random_symbols(f"{name} {form.checks}", max(symbols, -(-bits // self.bits)))

    def symbols_for(self, size: int) -> int:
        """Return the number of symbols that `size` bytes take."""
        return -(-8 * size // self.bits)

    def packet_symbols(self, form: Form, length: int) -> int:
        """Return the number of symbols in a packet whose payload has `length` bytes."""
        return len(self.sync_words[form]) + self.symbols_for(form.body_bytes(length))

    def filler(self, count: int) -> Symbols:
        """Return symbols that carry no data, and give a receiver frames to lock on."""
        return self._random_symbols("ppmlink filler", count)

    def encode(self, packets: Sequence[Packet]) -> Symbols:
        """Return the symbols of the packets, back to back."""
        alike: dict[tuple[Form, int], list[int]] = defaultdict(list)
        for i, packet in enumerate(packets):
            alike[Form(packet.version, packet.checks), len(packet.payload)].append(i)
        encoded: dict[int, Symbols] = {}
        for (form, length), members in alike.items():
            check_payload(packets[members[0]].payload, form.capacity)
            rows = b"".join(_with_header_and_crc(packets[i], form) for i in members)
            words = np.frombuffer(rows, dtype=np.uint8).reshape(len(members), -1)
            if form.checks:
                words = reed_solomon(form.checks).encode(words)
            lengths = np.full((len(members), form.extra_lengths), length, np.uint8)
            bodies = np.hstack([lengths, words])
            symbols = self._symbols(bodies ^ _scrambler(form.version)[: bodies.shape[1]])
            sync = np.tile(self.sync_words[form], (len(members), 1))
            encoded |= zip(members, np.hstack([sync, symbols]), strict=True)
        return np.concatenate([encoded[i] for i in range(len(packets))])

    def likely_lengths(self, form: Form, head: Sequence[int], lost: Sequence[bool]) -> list[int]:
        """Return the payload lengths that the first bytes of a body suggest, likeliest first."""
        if form.version == 1:
            return [form.capacity]
        places = (*range(form.extra_lengths + 1), form.extra_lengths + _HEADER_2.size - 1)
        votes = Counter(head[at] ^ int(_scrambler(2)[at]) for at in places if not lost[at])
        lengths = [length for length, _ in votes.most_common() if length <= form.capacity]
        return lengths[:_MOST_LENGTHS_TRIED]

    def decode(
        self, form: Form, length: int, bodies: Symbols, erased: NDArray[np.bool_]
    ) -> list[Packet | None]:
        """Return the packet in each row of symbols, or None where it is past repair."""
        size, first = form.body_bytes(length), form.extra_lengths
        heard = words = (self.to_bytes(bodies, size) ^ _scrambler(form.version)[:size])[:, first:]
        if form.checks:
            erasures = self.bytes_touched(erased, size)[:, first:]
            words = reed_solomon(form.checks).decode(heard, erasures)
        contents = words[:, : size - first - form.checks]
        repairs = (words != heard).sum(axis=1).tolist()
        return [_parse(row.tobytes(), form, it) for row, it in zip(contents, repairs, strict=True)]

    def to_bytes(self, symbols: NDArray[np.integer], size: int) -> Bytes:
        """Pack each row of symbols into `size` bytes."""
        words = np.zeros((len(symbols), size), dtype=np.uint8)
        first, offset = np.divmod(8 * np.arange(size), self.bits)
        for i in range(-(-(int(offset.max()) + 8) // self.bits)):
            part = symbols.take(first + i, axis=1, mode="clip").astype(np.uint32)
            words |= (part << i * self.bits >> offset.astype(np.uint32)).astype(np.uint8)
        return words

    def bytes_touched(self, flags: NDArray[np.bool_], size: int) -> NDArray[np.bool_]:
        """Flag each of `size` bytes that takes a bit from a flagged symbol."""
        return self.to_bytes(flags * np.uint16((1 << self.bits) - 1), size).astype(bool)

    def _symbols(self, rows: Bytes) -> Symbols:
        """Split each row of bytes into symbols, lowest bit first."""
        count = self.symbols_for(rows.shape[1])
        bits = np.unpackbits(rows, axis=1, count=count * self.bits, bitorder="little")
        return bits.reshape(-1, count, self.bits) @ (1 << np.arange(self.bits, dtype=np.uint16))

    def _random_symbols(self, label: str, count: int) -> Symbols:
        return self._symbols(_pseudorandom(label, 2 * count + 1)[None])[0, :count]


def _with_header_and_crc(packet: Packet, form: Form) -> bytes:
    """Return the bytes of a packet that its check bytes protect."""
    length = len(packet.payload)
    if form.version == 1:
        row = _HEADER_1.pack(1, packet.kind, length) + packet.payload.ljust(form.capacity, b"\0")
    else:
        tag = FORMAT_VERSION << 4 | packet.kind
        row = _HEADER_2.pack(length, tag, packet.sender, packet.sequence, length) + packet.payload
    return row + zlib.crc32(row).to_bytes(_CRC_BYTES, "little")


def _parse(row: bytes, form: Form, repaired_bytes: int) -> Packet | None:
    """Return the packet in a repaired codeword, or None if its CRC fails."""
    content, crc = row[:-_CRC_BYTES], row[-_CRC_BYTES:]
    if zlib.crc32(content) != int.from_bytes(crc, "little"):
        return None
    if form.version == 1:
        version, kind, length = _HEADER_1.unpack_from(content)
        payload, sender, sequence = content[_HEADER_1.size :][:length], ANONYMOUS, 0
    else:
        _, tag, sender, sequence, _ = _HEADER_2.unpack_from(content)
        (version, kind), payload = divmod(tag, 16), content[_HEADER_2.size :]
    if version > FORMAT_VERSION:
        raise InputError(
            f"the sender uses packet format {version}, and this ppmlink reads up to "
            f"{FORMAT_VERSION}; upgrade ppmlink on this computer"
        )
    return Packet(kind, payload, form.checks, sender, sequence, form.version, 0, repaired_bytes)
