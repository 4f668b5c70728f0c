"""The marker's score at every shift, for plots and for teaching."""

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Floats, cyclic_correlation, is_soft
from ppmlink.errors import InputError
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.modem.sync_rule import STEPS, SyncRule


def sync_scores(scheme: SchemeLike, slots: ArrayLike) -> Floats:
    """Return how well the marker fits these slots at each of a frame's shifts.

    The slots are cut into frame lengths and averaged. The score of a shift is then the share of
    the marker's slots that agree with that average, where ones and zeros have the weights that the
    synchronizer gives them. The true shift scores 1 on a clean link, and no other shift does.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        slots: A flat array of 0s and 1s, or of floats where dark is 0 and lit is 1. It must be at
            least one frame long.

    Returns:
        An array as long as a frame. Its entry k is the score if a frame begins at `slots[k]`.

    Raises:
        InputError: The scheme has no marker, or `slots` is not flat or is shorter than a frame.

    Example:
        >>> from ppmlink import modulate
        >>> scores = sync_scores("paper-26", modulate("paper-26", range(16))[10:])
        >>> int(scores.argmax()), float(scores.max())
        (16, 1.0)
    """
    scheme, values = load_scheme(scheme), np.asarray(slots)
    n, one_weight = scheme.frame_slots, SyncRule.of(scheme).one_weight
    if values.ndim != 1 or len(values) < n or values.dtype.kind not in "biuf":
        raise InputError(
            f"slots have shape {values.shape}; give a flat array of {n} or more numbers"
        )
    shifts = np.arange(len(values)) % n
    light = np.nan_to_num(values, posinf=1, neginf=0) if is_soft(values) else values > 0
    mean = np.bincount(shifts, light) / np.bincount(shifts)
    weights = np.zeros(n)
    weights[list(scheme.ones)], weights[list(scheme.zeros)] = one_weight, one_weight - STEPS
    agreement = cyclic_correlation(mean, weights) - weights[weights < 0].sum()
    # Rounding keeps the transform's last bits from breaking a tie.
    return np.asarray(agreement / np.abs(weights).sum()).round(12)
