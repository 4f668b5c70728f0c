"""Fading and blockage are random processes that dim the light over many slots.

Fading (scintillation) multiplies the light by a log-normal factor. Its logarithm is a Gauss-Markov
process, whose correlation after t slots is exp(-t / N).

Blockage is a two-state Markov chain. It is drawn as a Poisson stream of moments at which the state
is chosen afresh, so the state at a slot depends only on the last such moment.

Both are drawn in epochs, each with its own seed, and both forget their past. A worker can therefore
start anywhere in a run without replaying the run from its beginning.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.channel.options import Channel

_SHORTEST_EPOCH_SLOTS = 1 << 16
_BLOCKAGE_STREAM = 1  # This keeps the random draws apart from those for the slots' noise.
# A slow fade is drawn this often per correlation time. It is held constant in between, because
# interpolated values would not be log-normal.
_STEPS_A_FADE = 256
# An epoch lasts at least 32 correlation times, after which less than 1e-13 of the past is left.
_EPOCH_STEPS = 64 * _STEPS_A_FADE
_FADING_STREAM = 3  # This keeps the random draws apart from those for noise and blockage.
# Averages over fades cover this range, in sigmas of the logarithm. It reaches far down, because
# rare, deep fades cause most errors when the error rate is low.
_DEEPEST, _BRIGHTEST = -12, 7


def dimming(channel: Channel, seed: int, start: int, size: int) -> NDArray[Any] | None:
    """Return the factor by which fading and blockage scale each slot, or None without them."""
    clear = None
    if channel.block_rate:
        rate, mean_slots = channel.block_rate, channel.block_slots
        clear = ~blocked_slots(seed, start, size, rate=rate, mean_slots=mean_slots)
    if not channel.scintillation:
        return clear
    factors = fades(
        seed, start, size, variance=channel.scintillation, fade_slots=channel.fade_slots
    )
    return factors if clear is None else factors * clear


def blocked_slots(
    seed: int, start: int, size: int, *, rate: float, mean_slots: float
) -> NDArray[np.bool_]:
    """Return which of the `size` slots from `start` are blocked.

    A clear beam is blocked at `rate` per slot, for `mean_slots` on average. It starts clear.
    """
    renewal_rate = rate + 1 / mean_slots
    epoch_slots = max(_SHORTEST_EPOCH_SLOTS, round(4 / renewal_rate))
    moments: list[NDArray[np.float64]] = []
    states: list[NDArray[np.bool_]] = []
    for epoch in range((start + size) // epoch_slots, -1, -1):
        rng = np.random.default_rng([seed, _BLOCKAGE_STREAM, epoch])
        count = rng.poisson(renewal_rate * epoch_slots)
        moments.insert(0, np.sort(rng.random(count)) * epoch_slots + (epoch * epoch_slots - start))
        states.insert(0, rng.random(count) < rate / renewal_rate)
        if count and moments[0][0] <= 0:
            break
    edges = np.clip(np.ceil(np.concatenate([[0], *moments, [size]])), 0, size).astype(np.int64)
    return np.repeat(np.concatenate([[False], *states]), np.diff(edges))


def fades(
    seed: int, start: int, size: int, *, variance: float, fade_slots: float
) -> NDArray[np.float32]:
    """Return the log-normal factor, of mean 1, on each of the `size` slots from `start`."""
    from scipy.signal import lfilter

    held = max(1, int(fade_slots / _STEPS_A_FADE))
    first, last = start // held, (start + size) // held
    # Epoch 0 lies before the run, so that it starts in a fade like any other.
    epochs = range(first // _EPOCH_STEPS, last // _EPOCH_STEPS + 2)
    draws = [
        np.random.default_rng([seed, _FADING_STREAM, e]).normal(size=_EPOCH_STEPS) for e in epochs
    ]
    kept = math.exp(-held / fade_slots)
    normal = lfilter([math.sqrt(1 - kept**2)], [1, -kept], np.concatenate(draws))
    factors = _factor(normal[_EPOCH_STEPS + first % _EPOCH_STEPS :][: last - first + 1], variance)
    edges = np.clip(np.arange(first, last + 2) * held - start, 0, size)
    return np.repeat(factors.astype(np.float32), np.diff(edges))


def distribution(variance: float, step: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a grid of fading factors in ascending order, and the probability of each.

    The factors are `step` standard deviations of their logarithm apart.
    """
    if not variance:
        return np.ones(1), np.ones(1)
    nodes = np.arange(_DEEPEST, _BRIGHTEST, step)
    weights = np.exp(-(nodes**2) / 2)
    return _factor(nodes, variance), weights / weights.sum()


def _factor(normal: NDArray[np.float64], variance: float) -> NDArray[np.float64]:
    """Map standard normal values to log-normal factors with mean 1 and this variance."""
    log_variance = math.log1p(variance)
    return np.asarray(np.exp(math.sqrt(log_variance) * normal - log_variance / 2))
