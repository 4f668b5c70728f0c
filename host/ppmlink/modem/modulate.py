"""The modulator turns symbols into frames of slots, with the marker in place."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Bits, Integers
from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme

_MOST_SLOTS_TABULATED = 1 << 20


def modulate(scheme: SchemeLike, symbols: ArrayLike) -> Bits:
    """Turn symbols into the frames that carry them.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        symbols: Whole numbers below the scheme's `alphabet`, flat or as one row for each frame.

    Returns:
        A flat array of slots, 0 or 1 each.

    Raises:
        InputError: The scheme cannot be loaded, a symbol is not in its alphabet, or the symbols do
            not fill whole frames.

    Example:
        >>> "".join(map(str, modulate("paper-26", [0])))
        '10000011101100001000010000'
    """
    scheme = load_scheme(scheme)
    flat = _checked(scheme, symbols)
    if scheme.symbols_per_frame == 1 and (
        scheme.alphabet * scheme.frame_slots <= _MOST_SLOTS_TABULATED
    ):
        return _every_frame(scheme).take(flat, axis=0).ravel()
    return _frames(scheme, flat).ravel()


def _checked(scheme: Scheme, symbols: ArrayLike) -> Integers:
    """Return the symbols as a flat integer array, or refuse them if they cannot be sent."""
    flat = np.asarray(symbols).ravel()
    if flat.size == 0:
        return np.empty(0, np.int64)
    if flat.dtype.kind == "f" and np.all(
        (np.abs(flat) < np.float32(2**31)) & (flat == np.floor(flat))
    ):
        flat = flat.astype(np.int64)
    if flat.dtype.kind not in "iu":
        raise InputError(f"symbols must be integers, and these {flat.dtype} values are not")
    for extreme in (flat.min(), flat.max()):
        if not 0 <= int(extreme) < scheme.alphabet:
            raise InputError(
                f"symbol {extreme} is not in the alphabet; use 0 to {scheme.alphabet - 1}"
            )
    if short := -flat.size % scheme.symbols_per_frame:
        raise InputError(
            f"{flat.size} symbols do not fill whole frames of {scheme.symbols_per_frame}; "
            f"add {short} more"
        )
    return flat.astype(np.int64, copy=False)


def _frames(scheme: Scheme, symbols: Integers) -> Bits:
    """Return the frames that carry `symbols`, one to a row."""
    data_slots = scheme.data_slots.size
    sources = np.empty((len(symbols) // scheme.symbols_per_frame, data_slots + 2), np.uint8)
    sources[:, :-2] = scheme.codewords.take(symbols, axis=0).reshape(-1, data_slots)
    sources[:, -2] = 0
    sources[:, -1] = 1
    return sources.take(_source_columns(scheme), axis=1, mode="wrap")


@lru_cache(maxsize=8)
def _source_columns(scheme: Scheme) -> Integers:
    """Return, for each slot of a frame, the column that `_frames` copies it from.

    The source row holds the frame's codewords, then one dark slot and one lit slot.
    """
    data_slots = scheme.data_slots.size
    columns = np.full(scheme.frame_slots, data_slots)
    columns[list(scheme.ones)] = data_slots + 1
    columns[scheme.data_slots.ravel()] = np.arange(data_slots)
    return columns


@lru_cache(maxsize=8)
def _every_frame(scheme: Scheme) -> Bits:
    """Return the frame for each symbol of a scheme that has one symbol in a frame."""
    return _frames(scheme, np.arange(scheme.alphabet))
