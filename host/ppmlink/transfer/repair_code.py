"""The two erasure codes that make repair packets, each of which can stand in for a lost one.

Reed-Solomon needs no library. A codeword has at most 255 bytes, so the packets of a transfer are
dealt out in turn to *stripes* of at most 255. Byte k of every packet in a stripe forms one
codeword, and any packets of a stripe restore it if they are as many as its data packets.

RaptorQ (RFC 6330) codes thousands of packets together, so it needs fewer repair packets for a large
file. It comes from the native library of the `raptorq` extra.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ppmlink.packets.reed_solomon import Bytes, reed_solomon

INSTALL_ADVICE = 'run `pip install ".[raptorq]"` in the ppmlink checkout'

_ID_BYTES = 4  # RaptorQ puts a piece's number before it


def stripe_repairs(pieces: Sequence[bytes], count: int) -> list[bytes]:
    """Return the `count` Reed-Solomon repair pieces for a stripe's data pieces."""
    checks = reed_solomon(count).encode(_columns(pieces))[:, len(pieces) :]
    return [piece.tobytes() for piece in checks.T]


def stripe_decode(pieces: Sequence[bytes | None], count: int) -> list[bytes]:
    """Return the `count` data pieces of a stripe, given all its pieces with None for lost ones."""
    if len(data := [piece for piece in pieces[:count] if piece]) == count:
        return data
    blank = bytes(len(next(filter(None, pieces))))
    words = _columns([piece or blank for piece in pieces])
    erased = np.broadcast_to([piece is None for piece in pieces], words.shape)
    repaired = reed_solomon(len(pieces) - count).decode(words, erased)
    return [piece.tobytes() for piece in repaired.T[:count]]


def _columns(pieces: Sequence[bytes]) -> Bytes:
    """Return an array whose row k holds byte k of every piece."""
    return np.frombuffer(b"".join(pieces), np.uint8).reshape(len(pieces), -1).T


def has_raptorq() -> bool:
    """Return True if the RaptorQ library is installed."""
    try:
        import raptorq  # noqa: F401
    except ImportError:
        return False
    return True


def raptorq_repairs(data: bytes, piece_bytes: int, count: int) -> list[bytes]:
    """Return the first `count` repair pieces of a group. `data` is a whole number of pieces."""
    import raptorq

    coded = raptorq.Encoder.with_defaults(data, piece_bytes).get_encoded_packets(count)
    return [piece[_ID_BYTES:] for piece in coded[len(data) // piece_bytes :]]


def raptorq_decode(pieces: Iterable[tuple[int, bytes]], size: int, count: int) -> bytes | None:
    """Restore a group of `count` pieces from numbered ones, or return None if they are too few."""
    import raptorq

    decoder = raptorq.Decoder.with_defaults(count * size, size)
    for number, piece in pieces:
        if data := decoder.decode(number.to_bytes(_ID_BYTES) + piece):
            return bytes(data)
    return None
