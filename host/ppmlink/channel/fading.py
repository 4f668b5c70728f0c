"""Fading and blockage are random processes that dim the light over many slots.

Fading (scintillation) multiplies the light by a log-normal or a gamma-gamma factor. Either is a
rising function (`factor`) of a standard normal Gauss-Markov process, whose correlation after t
slots is exp(-t / N). Theory therefore averages over both kinds in the same way.

Blockage is a two-state Markov chain. It is drawn as a Poisson stream of moments at which the state
is chosen afresh, so the state at a slot depends only on the last such moment.

Both are drawn in epochs, each with its own seed, and both forget their past. A worker can therefore
start anywhere in a run without replaying the run from its beginning.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.channel.options import Channel

_SHORTEST_EPOCH_SLOTS = 1 << 16
_BLOCKAGE_STREAM = 1  # This keeps the random draws apart from those for the slots' noise.
# A slow fade is drawn this often per correlation time. It is held constant in between, because
# interpolated values would have another distribution.
_STEPS_A_FADE = 256
# An epoch lasts at least 32 correlation times, after which less than 1e-13 of the past is left.
_EPOCH_STEPS = 64 * _STEPS_A_FADE
_FADING_STREAM = 3  # This keeps the random draws apart from those for noise and blockage.
# Averages over fades cover this range, in sigmas of the normal process. It reaches far down,
# because rare, deep fades cause most errors when the error rate is low.
DEEPEST, BRIGHTEST = -12, 7


def dimming(channel: Channel, seed: int, start: int, size: int) -> NDArray[Any] | None:
    """Return the factor by which fading and blockage scale each slot, or None without them."""
    clear = None
    if channel.block_rate:
        rate, mean_slots = channel.block_rate, channel.block_slots
        clear = ~blocked_slots(seed, start, size, rate=rate, mean_slots=mean_slots)
    if not channel.fade_variance:
        return clear
    factors = fades(channel, seed, start, size)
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


def fades(channel: Channel, seed: int, start: int, size: int) -> NDArray[np.float32]:
    """Return the fading factor, of mean 1, on each of the `size` slots from `start`."""
    from scipy.signal import lfilter

    held = max(1, int(channel.fade_slots / _STEPS_A_FADE))
    first, last = start // held, (start + size) // held
    # Epoch 0 lies before the run, so that it starts in a fade like any other.
    epochs = range(first // _EPOCH_STEPS, last // _EPOCH_STEPS + 2)
    draws = [
        np.random.default_rng([seed, _FADING_STREAM, e]).standard_normal(_EPOCH_STEPS)
        for e in epochs
    ]
    kept = math.exp(-held / channel.fade_slots)
    normal = lfilter([math.sqrt(1 - kept**2)], [1, -kept], np.concatenate(draws))
    factors = factor(channel, normal[_EPOCH_STEPS + first % _EPOCH_STEPS :][: last - first + 1])
    if held > size:  # Whole steps would take too much memory.
        edges = np.clip(np.arange(first, last + 2) * held - start, 0, size)
        return np.repeat(factors.astype(np.float32), np.diff(edges))
    return np.repeat(factors.astype(np.float32), held)[start % held :][:size]


def distribution(channel: Channel, step: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a grid of fading factors in ascending order, and the probability of each.

    The factors are `step` standard deviations of the normal process apart.
    """
    if not channel.fade_variance:
        return np.ones(1), np.ones(1)
    nodes = np.arange(DEEPEST, BRIGHTEST, step)
    weights = np.exp(-(nodes**2) / 2)
    return factor(channel, nodes), weights / weights.sum()


def factor(channel: Channel, normal: NDArray[np.float64]) -> NDArray[np.float64]:
    """Map standard normal values to the channel's fading factors, whose mean is 1."""
    if channel.gamma_gamma is not None:
        return np.asarray(np.exp(np.interp(normal, *_gamma_gamma_table(*channel.gamma_gamma))))
    log_variance = math.log1p(channel.scintillation)
    return np.asarray(np.exp(math.sqrt(log_variance) * normal - log_variance / 2))


@functools.lru_cache(maxsize=8)
def _gamma_gamma_table(alpha: float, beta: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return standard normal values, and the logarithms of the factors at the same quantiles.

    The factor is the product of two gamma variables of mean 1, so the density of its logarithm is
    the convolution of theirs. A direct convolution keeps its precision far into both tails.
    """
    from scipy.special import gammainccinv, gammaincinv, ndtri

    step = min(0.01, 0.02 * math.sqrt(1 / alpha + 1 / beta), 0.5 / math.sqrt(max(alpha, beta)))
    lowest, chances = 0.0, np.ones(1)
    for shape in (alpha, beta):
        low, high = (math.log(end(shape, 1e-40) / shape) for end in (gammaincinv, gammainccinv))
        logs = np.arange(low, high, step)
        density = np.exp(shape * (logs - np.expm1(logs)))
        lowest, chances = lowest + low, np.convolve(chances, density / density.sum())
    below, above = chances.cumsum()[:-1], chances[::-1].cumsum()[-2::-1]
    normal = np.sign(above - below) * ndtri(np.minimum(below, above))
    return normal, lowest + step * (np.arange(len(normal)) + 0.5)
