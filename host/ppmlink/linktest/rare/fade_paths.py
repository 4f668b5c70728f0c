"""Drawing the fade over a symbol or a frame, with deep fades made more common.

The fade is a function of a Gauss-Markov process z with unit variance and covariance matrix C (see
`channel/fading.py`). An error needs a deep fade on some set of pulses. Let w mark that set, scaled
so that u = w·z has unit variance. Adding m·Cw to z moves the mean of u to m, and multiplies the
probability of a path by exp(m·u - m²/2). The paths are drawn from a mixture of such shifts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.linktest.rare.mixture import Mixture

MEANS = -np.arange(12.0)
"""The values of m in the mixture."""
# A rival with no pulse of its own is taken to get this much light from the noise.
_NOISE_PULSES = 0.3


def draw_fades(
    rng: np.random.Generator,
    size: int,
    *,
    means: Mixture,
    kept: Floats | float,
    pulses: NDArray[Any],
    subsets: NDArray[Any],
    log_sigma: float,
) -> tuple[Floats, Floats]:
    """Return `size` paths of z, and the log of each one's probability over its true probability.

    `means` chooses among `MEANS`. `kept` is the correlation of each slot with the one before it.
    `pulses` marks the lit slots; like `kept`, it has a row for each path or one for all. Each row
    of `subsets` weights those pulses to give one w, and a negative weight brightens a pulse.
    `log_sigma` is about the standard deviation of the fade's logarithm.
    """
    slots, rows = pulses.shape[1], np.arange(size)
    steps = np.broadcast_to(kept, pulses.shape)
    fresh = np.sqrt(1 - steps**2)
    fresh[:, 0] = 1
    paths = _running_sum(rng.standard_normal((size, slots)) * fresh, kept)

    # A rival wins by the ratio of its light to the truth's, so each side's weights sum to 1.
    marks = (pulses[:, None] * subsets).astype(np.float64)
    dimmed, brightened = (np.maximum(sign * marks, 0).sum(axis=2) for sign in (1, -1))
    marks /= np.where(marks > 0, dimmed[..., None], np.maximum(brightened, 1)[..., None])
    before = _running_sum(marks, kept if np.isscalar(kept) else steps[:, None])
    spreads = np.sqrt((marks * (2 * before - marks)).sum(axis=2))
    scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    # Most draws go to the rivals that need a fade of the fewest sigmas to close their gap.
    gaps = np.log(np.maximum(dimmed / np.maximum(brightened, _NOISE_PULSES), 1)) * scales
    odds = np.exp(-(np.minimum(np.where(scales > 0, gaps / log_sigma, np.inf), 20) ** 2) / 4)
    chances = 0.55 * odds / odds.sum(axis=1, keepdims=True) + 0.25 / len(subsets)
    chances[:, 0] += 0.2  # The first row holds all the pulses, which suits a slow fade.
    chosen = rows % len(marks), (chances.cumsum(axis=1)[:, :-1] < rng.random((size, 1))).sum(axis=1)
    backwards = kept if np.isscalar(kept) else np.roll(steps[:, ::-1], 1, axis=1)
    after = _running_sum(marks[chosen][:, ::-1], backwards)[:, ::-1]
    lengths = MEANS[means.choose(size, rng)] * scales[chosen]
    paths += lengths[:, None] * (before[chosen] + after - marks[chosen])

    depths = (marks @ paths[..., None])[..., 0] * scales
    ratios = [(np.exp(m * depths - (scales > 0) * m**2 / 2) * chances).sum(axis=1) for m in MEANS]
    return paths, means.log_ratios(np.log(ratios))


def _running_sum(values: Floats, kept: Any) -> Floats:
    """Return s along the last axis, where s[i] = values[i] + kept[i]·s[i - 1]."""
    from scipy.signal import lfilter

    if np.isscalar(kept):
        return np.asarray(lfilter([1], [1, -float(np.asarray(kept))], values))
    sums = values.copy()
    for slot in range(1, sums.shape[-1]):
        sums[..., slot] += kept[..., slot] * sums[..., slot - 1]
    return sums
