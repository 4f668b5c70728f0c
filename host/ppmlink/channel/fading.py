"""Scintillation: a log-normal factor on the light, which can be read from any slot on.

Its logarithm is a Gauss-Markov process, whose correlation after t slots is exp(-t / N). The
process forgets, so a worker can start anywhere in a run by replaying one epoch.

Bursts of blockage, as a process that can be read from any slot on.

The beam is a two-state Markov chain. It is drawn as a Poisson stream of moments at which the
state is chosen afresh, so the state at a slot depends only on the last such moment, and a worker
can start anywhere in a run without replaying it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.channel.options import Channel

_SHORTEST_EPOCH_SLOTS = 1 << 16
_BLOCKAGE_STREAM = 1  # keeps these draws apart from those of the slots


def blocked_slots(
    seed: int, start: int, size: int, *, rate: float, mean_slots: float
) -> NDArray[np.bool_]:
    """Which of `size` slots from `start` are dark.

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


# A slow fade is held for this small a part of its correlation time, which keeps it log-normal.
_STEPS_A_FADE = 256
# At least 32 correlation times, after which less than 1e-13 of the past is left.
_EPOCH_STEPS = 64 * _STEPS_A_FADE
_FADING_STREAM = 3  # keeps these draws apart from those of the slots and of blockage
# Sigmas of the logarithm. A low error rate comes from rare, deep fades, so they reach far down.
_DEEPEST, _BRIGHTEST = -12, 7


def dimming(channel: Channel, seed: int, start: int, size: int) -> NDArray[Any] | None:
    """What fading and blockage leave of the light in each slot; None if there is neither."""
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


def fades(
    seed: int, start: int, size: int, *, variance: float, fade_slots: float
) -> NDArray[np.float32]:
    """The factor, of mean 1, on each of `size` slots from `start`."""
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
    """Rising factors, `step` sigmas of the logarithm apart, and their probabilities."""
    if not variance:
        return np.ones(1), np.ones(1)
    nodes = np.arange(_DEEPEST, _BRIGHTEST, step)
    weights = np.exp(-(nodes**2) / 2)
    return _factor(nodes, variance), weights / weights.sum()


def _factor(normal: NDArray[np.float64], variance: float) -> NDArray[np.float64]:
    log_variance = math.log1p(variance)
    return np.asarray(np.exp(math.sqrt(log_variance) * normal - log_variance / 2))
