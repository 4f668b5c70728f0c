"""The array types that the packages pass around, and the array operations that several share."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Bits: TypeAlias = NDArray[np.uint8]
"""Hard slots: 0 is dark and 1 is lit."""
Slots: TypeAlias = NDArray[Any]
"""Hard slots, or soft ones: floats scaled so that dark is 0 and lit is 1."""
Integers: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]

_Item = TypeVar("_Item", bound=np.generic)


def read_only(array: NDArray[_Item]) -> NDArray[_Item]:
    """Make an array read-only and return it, so that no caller can alter a cached value."""
    array.flags.writeable = False
    return array


def is_soft(slots: Slots) -> bool:
    """Return True if `slots` holds analogue levels (floats) rather than hard decisions."""
    return bool(slots.dtype.kind == "f")


def cyclic_correlation(
    signal: NDArray[Any], template: NDArray[Any], size: int | None = None
) -> Floats:
    """Return the cyclic cross-correlation along the last axis, computed by FFT.

    Entry `s` is the sum over `i` of `signal[(i + s) % size] * template[i]`. Both arrays are padded
    with zeros to `size`, which is the length of `signal` by default. Leading axes broadcast.
    """
    size = signal.shape[-1] if size is None else size
    first, second = (np.fft.rfft(np.asarray(x, np.float64), size) for x in (signal, template))
    return np.fft.irfft(first * second.conj(), size)


def largest_rise(sums: NDArray[Any]) -> tuple[int, int]:
    """Return the indices `start <= stop` that maximize `sums[stop] - sums[start]`.

    If `sums` is a cumulative sum that starts at 0, the terms `start:stop` have the largest total.
    """
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    return int(sums[: stop + 1].argmin()), stop
