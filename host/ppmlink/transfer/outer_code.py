"""The outer code, RaptorQ (RFC 6330), which restores a file although some packets are lost.

The inner Reed-Solomon code either repairs a packet or loses it, so the outer code sees only
erasures. The file and its SHA-256 are cut into pieces, which are interleaved over groups: piece j
goes to group j mod G. Each group is one RaptorQ source block and is coded alone, which bounds
memory. Packets go out in the same rotation, so a blockage costs every group alike. At both ends the
pieces wait in a scratch file.

The code is systematic: the first packets carry the pieces as they are. An end that lacks the
library of the `raptorq` extra can therefore keep to the same format. A sender repeats those data
packets, and a receiver collects them.
"""

import hashlib
import itertools
import math
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

from ppmlink.errors import InputError, option
from ppmlink.packets.format import PARITIES, Form, capacity
from ppmlink.packets.plan import PacketPlan

INSTALL_ADVICE = 'run `pip install ".[raptorq]"` in the ppmlink checkout'
DEFAULT_REDUNDANCY = 0.3
MAX_REDUNDANCY = 10
MAX_FILE_BYTES = 1 << 33

_SIZE_BYTES = 6
_HEADER = struct.Struct(f"<4s{_SIZE_BYTES}sHI")  # the file's tag and size, rounds, index
_PIECE_SIZES = frozenset(capacity(parity) - _HEADER.size for parity in PARITIES)
_DIGEST_BYTES = 32
_MOST_PIECES_IN_GROUP = 4096
_SURPLUS = 2  # with two pieces to spare, RaptorQ fails about once in a million
_CUT_PACKETS = 3  # packets cut short by a late start and by the two ends of a blockage
_CHUNK_BYTES = 1 << 16
_ID_BYTES = 4  # RaptorQ puts a piece's number before it


@dataclass(frozen=True)
class FileLayout:
    """How one file is cut up. Every packet states it, since any may be the first to arrive."""

    tag: bytes
    size: int
    piece_bytes: int
    rounds: int
    """How many packets each group sends."""

    @property
    def groups(self) -> int:
        """The number of groups, each of which is coded alone."""
        return -(-(self.size + _DIGEST_BYTES) // (self.piece_bytes * _MOST_PIECES_IN_GROUP))

    @property
    def group_pieces(self) -> int:
        """How many pieces of the file each group holds, and so how many packets it needs."""
        return -(-(self.size + _DIGEST_BYTES) // (self.piece_bytes * self.groups))

    @property
    def packets(self) -> int:
        """How many packets are sent."""
        return self.groups * self.rounds

    @property
    def packets_needed(self) -> int:
        """The fewest packets that can restore the file. Lower indexes are the data packets."""
        return self.groups * self.group_pieces


class Outgoing:
    """The sending end of the outer code. It reads the whole file and encodes it into `scratch`."""

    def __init__(
        self, source: IO[bytes], scratch: IO[bytes], plan: PacketPlan, redundancy: float
    ) -> None:
        check_redundancy(redundancy)
        self._scratch = scratch
        self.makes_repairs = installed()
        """False without the RaptorQ library. The data packets are then repeated instead."""
        digest = hashlib.sha256()
        while chunk := source.read(_CHUNK_BYTES):
            digest.update(chunk)
            scratch.write(chunk)
            check_size(scratch.tell())
        size, self.sha256 = scratch.tell(), digest.hexdigest()
        tag, piece_bytes = digest.digest()[:4], capacity(plan.parity) - _HEADER.size
        bare = FileLayout(tag, size, piece_bytes, rounds=0)
        padding = bare.packets_needed * piece_bytes - size
        scratch.write(digest.digest().ljust(padding, b"\0"))
        spare = _CUT_PACKETS + math.ceil(
            plan.lock_symbols / plan.format.packet_symbols(Form(1, plan.parity), 0)
        )
        repairs = math.ceil(bare.group_pieces * redundancy) + math.ceil(spare / bare.groups)
        if redundancy and not self.makes_repairs:
            # A repeat stands in for one packet only, so it takes a whole pass to cover them all.
            repairs += bare.group_pieces
        self.layout = FileLayout(tag, size, piece_bytes, bare.group_pieces + repairs)
        if self.makes_repairs:
            for group in range(bare.groups):
                self._add_repairs(group, repairs)

    def _add_repairs(self, group: int, repairs: int) -> None:
        """Encode one group, and write its repair pieces to their places in the scratch file."""
        layout, size = self.layout, self.layout.piece_bytes
        places = range(group * size, layout.packets * size, layout.groups * size)
        data = b"".join(_read(self._scratch, at, size) for at in places[: layout.group_pieces])
        coded = make_repairs(data, size, repairs)
        for at, piece in zip(places[-repairs:], coded, strict=True):
            self._scratch.seek(at)
            self._scratch.write(piece)

    def payloads(self) -> Iterator[bytes]:
        """Yield the payload of each packet, in the order of sending."""
        layout = self.layout
        size = layout.size.to_bytes(_SIZE_BYTES, "little")
        # Repeats keep the order of the first pass. That holds the copies of a packet furthest
        # apart, and no index overstates how far the transfer has come, which a receiver goes by.
        different = layout.packets if self.makes_repairs else layout.packets_needed
        for place in range(layout.packets):
            index = place % different
            piece = _read(self._scratch, index * layout.piece_bytes, layout.piece_bytes)
            yield _HEADER.pack(layout.tag, size, layout.rounds, index) + piece


class Incoming:
    """The receiving end of the outer code, which collects the pieces of one file in `scratch`.

    A packet of another file discards what has been collected.
    """

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self.uses_repairs = installed()
        self._start(None)

    def _start(self, layout: FileLayout | None) -> None:
        self._scratch.truncate(0)
        self.layout = layout
        self.last_index = -1
        self.arrivals = 0
        """How many packets have come, counting repeats, and repairs that cannot be used."""
        self._held: Counter[int] = Counter()
        self._data_held: Counter[int] = Counter()
        self._groups_ready: set[int] = set()

    def add(self, payload: bytes, expected: FileLayout | None = None) -> bool:
        """Keep a packet's piece. Return False if it is malformed or not of the `expected` file."""
        piece = payload[_HEADER.size :]
        if len(piece) not in _PIECE_SIZES:
            return False
        tag, size, rounds, index = _HEADER.unpack_from(payload)
        layout = FileLayout(tag, int.from_bytes(size, "little"), len(piece), rounds)
        if index >= layout.packets or layout.size > MAX_FILE_BYTES:
            return False
        if expected not in (None, layout):
            return False
        if layout != self.layout:
            self._start(layout)
        self.last_index = index
        self.arrivals += 1
        is_data = index < layout.packets_needed
        if not (is_data or self.uses_repairs):
            return True
        # A byte before each piece says that it has come, so that no list of them need grow.
        at = index * (1 + len(piece))
        if _read(self._scratch, at, 1) != b"\1":
            self._scratch.seek(at)
            self._scratch.write(b"\1" + piece)
            group = index % layout.groups
            self._held[group] += 1
            self._data_held[group] += is_data
            needed = layout.group_pieces
            if self._data_held[group] == needed or self._held[group] == needed + _SURPLUS:
                self._groups_ready.add(group)
        return True

    @property
    def packets(self) -> int:
        """The number of distinct, usable packets that have arrived."""
        return self._held.total()

    @property
    def packets_missing(self) -> int:
        """The least number of further packets that could restore the file."""
        if self.layout is None:
            return 0
        needed = self.layout.group_pieces
        return needed * self.layout.groups - sum(min(held, needed) for held in self._held.values())

    @property
    def ready(self) -> bool:
        """True once every group has enough pieces to be decoded."""
        return self.layout is not None and len(self._groups_ready) == self.layout.groups

    def restore(self, whole: IO[bytes]) -> str | None:
        """Rebuild the file in `whole`. Return its SHA-256, or None if it fails or mismatches."""
        layout = self.layout
        if layout is None or self.packets_missing:
            return None
        size = layout.piece_bytes
        for group in range(layout.groups):
            if (data := self._decode(layout, group)) is None:
                return None
            for i in range(layout.group_pieces):
                whole.seek((i * layout.groups + group) * size)
                whole.write(data[i * size : (i + 1) * size])
        expected = _read(whole, layout.size, _DIGEST_BYTES)
        whole.truncate(layout.size)
        whole.seek(0)
        digest = hashlib.sha256()
        while chunk := whole.read(_CHUNK_BYTES):
            digest.update(chunk)
        return digest.hexdigest() if digest.digest() == expected else None

    def _decode(self, layout: FileLayout, group: int) -> bytes | None:
        """Return one group's data. RaptorQ is needed only if a data piece is missing."""
        pieces = self._pieces(layout, group)
        if self._data_held[group] < layout.group_pieces:
            return decode(pieces, layout.piece_bytes, layout.group_pieces)
        return b"".join(piece for _, piece in itertools.islice(pieces, layout.group_pieces))

    def _pieces(self, layout: FileLayout, group: int) -> Iterator[tuple[int, bytes]]:
        """Yield the pieces of one group that have arrived, with their numbers in the group."""
        size = layout.piece_bytes
        for i in range(layout.rounds):
            kept = _read(self._scratch, (i * layout.groups + group) * (1 + size), 1 + size)
            if kept[:1] == b"\1":
                yield i, kept[1:]


def check_redundancy(redundancy: float) -> None:
    """Refuse a share of repair packets that the format cannot carry."""
    if not 0 <= redundancy <= MAX_REDUNDANCY:
        raise InputError(
            f"{option('redundancy', redundancy)} is out of range; give 0 to {MAX_REDUNDANCY}, "
            "where 0.3 adds 30% of repair packets"
        )


def check_size(size: int) -> None:
    """Refuse a file that the format cannot carry."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{size} bytes are past the limit of {MAX_FILE_BYTES} for one file; split it"
        )


def installed() -> bool:
    """True if the RaptorQ library is installed, so that repair pieces can be made and used."""
    try:
        import raptorq  # noqa: F401
    except ImportError:
        return False
    return True


def absence_warning(*, sending: bool) -> str:
    """Return the warning that says what an end does without the library, and how to add it."""
    if sending:
        effect = (
            "data packets are repeated, and every one must arrive at least once. With it, repair "
            "packets make up for any that are lost, in less time on the air"
        )
    else:
        effect = (
            "repair packets cannot be used, and every data packet must arrive. With it, a "
            "sender's repair packets make up for any that are lost"
        )
    return f"the raptorq extra is not installed, so {effect}; {INSTALL_ADVICE}"


def make_repairs(data: bytes, piece_bytes: int, count: int) -> list[bytes]:
    """Return the first `count` repair pieces of a group. `data` is a whole number of pieces."""
    import raptorq

    coded = raptorq.Encoder.with_defaults(data, piece_bytes).get_encoded_packets(count)
    return [piece[_ID_BYTES:] for piece in coded[len(data) // piece_bytes :]]


def decode(pieces: Iterable[tuple[int, bytes]], piece_bytes: int, count: int) -> bytes | None:
    """Restore a group of `count` pieces from numbered ones, or return None if they are too few."""
    import raptorq

    decoder = raptorq.Decoder.with_defaults(count * piece_bytes, piece_bytes)
    for number, piece in pieces:
        if data := decoder.decode(number.to_bytes(_ID_BYTES) + piece):
            return bytes(data)
    return None


def _read(file: IO[bytes], at: int, size: int) -> bytes:
    file.seek(at)
    return file.read(size)
