"""The outer code, which restores a file although some packets are lost.

The inner Reed-Solomon code either repairs a packet or loses it, so the outer code sees only
erasures. The file and its SHA-256 are cut into pieces. The first packets carry the pieces as they
are, and repair packets of one of the codes in repair_code.py follow.

Both codes work on interleaved parts of the file, which are groups for RaptorQ and stripes for
Reed-Solomon. Each part is coded alone, which bounds memory, and packets go out to the parts in
rotation, so a blockage costs every part alike. At both ends the pieces wait in a scratch file.
"""

import hashlib
import math
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

from ppmlink.errors import InputError, option
from ppmlink.packets.format import PARITIES, Form, Packet, PacketKind, capacity
from ppmlink.packets.plan import PacketPlan
from ppmlink.packets.reed_solomon import LENGTH
from ppmlink.transfer import repair_code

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
_STRIPE_PIECES = 200  # A stripe holds about this many data pieces, beside its repair pieces.
_KINDS = (PacketKind.FILE, PacketKind.FILE_REPAIR)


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

    @property
    def stripes(self) -> int:
        """The number of stripes. Packet i belongs to stripe i mod that number."""
        return -(-self.packets // LENGTH)

    def stripe(self, number: int) -> tuple[range, range]:
        """Return the indexes of a stripe's data packets, and those of all its packets."""
        step = self.stripes
        return range(number, self.packets_needed, step), range(number, self.packets, step)


class Outgoing:
    """The sending end of the outer code. It reads the whole file and encodes it into `scratch`.

    `tag` tells this transfer from others. By default it is the start of the file's SHA-256.
    """

    def __init__(
        self,
        source: IO[bytes],
        scratch: IO[bytes],
        plan: PacketPlan,
        redundancy: float,
        tag: bytes | None = None,
    ) -> None:
        check_redundancy(redundancy)
        self._scratch = scratch
        digest = hashlib.sha256()
        while chunk := source.read(_CHUNK_BYTES):
            digest.update(chunk)
            scratch.write(chunk)
            check_size(scratch.tell())
        size, self.sha256 = scratch.tell(), digest.hexdigest()
        form, piece_bytes = Form(1, plan.parity), plan.max_bytes - _HEADER.size
        if size + _DIGEST_BYTES < piece_bytes:
            piece_bytes = size + _DIGEST_BYTES
            form = Form(2, plan.checks_for(_HEADER.size + piece_bytes))
        self._form = form
        self.packet_symbols = plan.format.packet_symbols(form, _HEADER.size + piece_bytes)
        bare = FileLayout(tag or digest.digest()[:4], size, piece_bytes, rounds=0)
        scratch.write(digest.digest().ljust(bare.packets_needed * piece_bytes - size, b"\0"))
        self._uses_raptorq = bare.packets_needed > _STRIPE_PIECES and repair_code.has_raptorq()
        spare = _CUT_PACKETS + math.ceil(plan.lock_symbols / self.packet_symbols)
        repairs = math.ceil(bare.group_pieces * redundancy) + math.ceil(spare / bare.groups)
        if redundancy and not self._uses_raptorq:
            repairs += _margin(bare.group_pieces)
        self.layout = replace(bare, rounds=bare.group_pieces + repairs)
        for part in range(bare.groups if self._uses_raptorq else self.layout.stripes):
            self._add_repairs(part)

    def _add_repairs(self, part: int) -> None:
        """Encode a group or a stripe, and write its repair pieces into the scratch file."""
        layout, size = self.layout, self.layout.piece_bytes
        step = layout.groups if self._uses_raptorq else layout.stripes
        data = [
            _read(self._scratch, i * size, size) for i in range(part, layout.packets_needed, step)
        ]
        if not (indexes := range(part, layout.packets, step)[len(data) :]):
            return
        if self._uses_raptorq:
            coded = repair_code.raptorq_repairs(b"".join(data), size, len(indexes))
        else:
            coded = repair_code.stripe_repairs(data, len(indexes))
        for index, piece in zip(indexes, coded, strict=True):
            self._scratch.seek(index * size)
            self._scratch.write(piece)

    def packets(self) -> Iterator[Packet]:
        """Yield each packet, in the order of sending."""
        layout, form = self.layout, self._form
        size = layout.size.to_bytes(_SIZE_BYTES, "little")
        for index in range(layout.packets):
            piece = _read(self._scratch, index * layout.piece_bytes, layout.piece_bytes)
            payload = _HEADER.pack(layout.tag, size, layout.rounds, index) + piece
            striped = index >= layout.packets_needed and not self._uses_raptorq
            kind = PacketKind.FILE_REPAIR if striped else PacketKind.FILE
            yield Packet(kind, payload, form.checks, version=form.version)


def _margin(pieces: int) -> int:
    """Return the further repair packets that `pieces` data packets need in stripes.

    Among only k packets, the number lost varies by about the square root of k, so a stripe needs
    several times that many beyond its share. The smallest files have enough spare packets anyway.
    """
    in_stripe = min(pieces, _STRIPE_PIECES)
    return max(0, int((4 * math.sqrt(in_stripe) - 5) * pieces / in_stripe))


class Incoming:
    """The receiving end of the outer code, which collects the pieces of one file in `scratch`.

    A packet of another file discards what has been collected. Data packets count towards both
    codes, since a receiver learns only from a repair packet which one the sender uses.
    """

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._has_raptorq = repair_code.has_raptorq()
        self.foreign = 0
        """How many packets belonged to another file than the expected one."""
        self._start(None)

    def _start(self, layout: FileLayout | None) -> None:
        self._scratch.truncate(0)
        self.layout = layout
        self.last_index = -1
        self.arrivals = 0
        """How many packets have come, counting repeats, and repairs that cannot be used."""
        self.packets = 0
        """The number of distinct, usable packets that have arrived."""
        self.lacks_raptorq = False
        """Whether RaptorQ repair packets have come, which cannot be used without the library."""
        self._in_group: Counter[int] = Counter()
        self._groups_ready = 0
        self._in_stripe: Counter[int] = Counter()
        self._stripes_lack = layout.packets_needed if layout else 0

    def add(self, packet: Packet, expected: FileLayout | None = None) -> bool:
        """Keep a packet's piece. Return False if it is malformed or not of the `expected` file."""
        if packet.kind not in _KINDS or not (piece := packet.payload[_HEADER.size :]):
            return False
        tag, size, rounds, index = _HEADER.unpack_from(packet.payload)
        layout = FileLayout(tag, int.from_bytes(size, "little"), len(piece), rounds)
        fits = len(piece) in _PIECE_SIZES or len(piece) == layout.size + _DIGEST_BYTES
        if not fits or index >= layout.packets or layout.size > MAX_FILE_BYTES:
            return False
        if expected not in (None, layout):
            self.foreign += 1
            return False
        if layout != self.layout:
            self._start(layout)
        self.last_index = index
        self.arrivals += 1
        is_raptorq = packet.kind == PacketKind.FILE and index >= layout.packets_needed
        if is_raptorq and not self._has_raptorq:
            self.lacks_raptorq = True
        elif self._piece(layout, index, *_KINDS) is None:
            # A byte before each piece gives its kind, so that no list of them need grow.
            self._scratch.seek(index * (1 + len(piece)))
            self._scratch.write(bytes([packet.kind]) + piece)
            self.packets += 1
            if packet.kind == PacketKind.FILE:
                self._in_group[group := index % layout.groups] += 1
                self._groups_ready += self._in_group[group] == layout.group_pieces + _SURPLUS
            if not is_raptorq:
                self._in_stripe[stripe := index % layout.stripes] += 1
                self._stripes_lack -= self._in_stripe[stripe] <= len(layout.stripe(stripe)[0])
        return True

    def _piece(self, layout: FileLayout, index: int, *kinds: int) -> bytes | None:
        """Return the piece with this index, if it came in a packet of one of these kinds."""
        kept = _read(self._scratch, index * (1 + layout.piece_bytes), 1 + layout.piece_bytes)
        return kept[1:] if kept and kept[0] in kinds else None

    @property
    def packets_missing(self) -> int:
        """The least number of further packets that could restore the file."""
        if self.layout is None:
            return 0
        useful = sum(min(held, self.layout.group_pieces) for held in self._in_group.values())
        return min(self._stripes_lack, self.layout.packets_needed - useful)

    @property
    def ready(self) -> bool:
        """True once there are enough pieces to restore the file."""
        layout = self.layout
        return layout is not None and (
            not self._stripes_lack or self._groups_ready == layout.groups
        )

    def restore(self, whole: IO[bytes]) -> str | None:
        """Rebuild the file in `whole`. Return its SHA-256, or None if it fails or mismatches."""
        layout = self.layout
        if layout is None or self.packets_missing:
            return None
        decode = self._decode_groups if self._stripes_lack else self._decode_stripes
        for index, piece in decode(layout):
            whole.seek(index * layout.piece_bytes)
            whole.write(piece)
        expected = _read(whole, layout.size, _DIGEST_BYTES)
        whole.truncate(layout.size)
        whole.seek(0)
        digest = hashlib.sha256()
        while chunk := whole.read(_CHUNK_BYTES):
            digest.update(chunk)
        return digest.hexdigest() if digest.digest() == expected else None

    def _decode_stripes(self, layout: FileLayout) -> Iterator[tuple[int, bytes]]:
        """Yield every data piece with its index, restoring lost ones by Reed-Solomon."""
        for number in range(layout.stripes):
            data, everything = layout.stripe(number)
            pieces = [self._piece(layout, i, PacketKind.FILE) for i in data]
            pieces += [
                self._piece(layout, i, PacketKind.FILE_REPAIR) for i in everything[len(data) :]
            ]
            yield from zip(data, repair_code.stripe_decode(pieces, len(data)), strict=True)

    def _decode_groups(self, layout: FileLayout) -> Iterator[tuple[int, bytes]]:
        """Yield the data pieces with their indexes, restoring lost ones by RaptorQ."""
        size = layout.piece_bytes
        for group in range(layout.groups):
            indexes = range(group, layout.packets, layout.groups)
            pieces = (self._piece(layout, index, PacketKind.FILE) for index in indexes)
            held = ((number, piece) for number, piece in enumerate(pieces) if piece)
            data = repair_code.raptorq_decode(held, size, layout.group_pieces) or b""
            yield from zip(
                indexes, (data[at : at + size] for at in range(0, len(data), size)), strict=False
            )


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


def _read(file: IO[bytes], at: int, size: int) -> bytes:
    file.seek(at)
    return file.read(size)
