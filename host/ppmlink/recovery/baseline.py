"""The light that is not signal: its level, its drift, and flicker that lasts many slots."""

import functools

import numpy as np

from ppmlink.arrays import Floats

# Knots are 16 slots apart or more. Empirical: following fast flicker, against absorbing pulses.
_HALVINGS_A_KNOT = 4
_FINEST_KNOT_SLOTS = 1 << _HALVINGS_A_KNOT
# Plain means between its knots find at least this share of what a spline would gain.
_STEPS_FIND = 0.3


def fit_baseline(values: Floats, *, caution: float) -> Floats:
    """The slow part of one value per slot.

    It is the least-squares cubic spline whose knot spacing minimises
    `residual * (1 + caution * knots / slots)`: Mallows' rule for a caution of 2. Steady light
    thus costs almost no SNR, and flicker only as much as following it takes.
    """
    steady: Floats = np.full(len(values), values.mean())
    rest = values - steady
    energy = float(rest @ rest)
    least_cost, chosen = energy, None
    # A spline twice as coarse needs only the means of pairs.
    pyramid = [rest]
    while len(pyramid[-1]) >= 8:
        pyramid.append((pyramid[-1][:-1:2] + pyramid[-1][1::2]) / 2)
    levels = len(pyramid) - _HALVINGS_A_KNOT
    for level in [*range(1, levels), 0] if len(rest) >= 4 * _FINEST_KNOT_SLOTS else ():
        # The finest costs as much as all the others, and wins only where the next two do well.
        if level == 0 and levels > 3 and not (chosen and chosen[1] <= 4 * _FINEST_KNOT_SLOTS):
            break
        steps = pyramid[level + _HALVINGS_A_KNOT]
        by_chance, penalty = len(steps) / len(rest), caution * len(steps) / len(rest)
        needed = by_chance + _STEPS_FIND * (penalty / (1 + penalty) - by_chance)
        if float(steps @ steps) / by_chance < needed * energy:
            continue
        weights, explained = _fit_spline(pyramid[level], _FINEST_KNOT_SLOTS)
        cost = (energy - explained * 2**level) * (1 + caution * len(weights) / len(rest))
        if cost < least_cost:
            least_cost, chosen = cost, (weights, _FINEST_KNOT_SLOTS << level)
    if chosen is not None:
        steady += _evaluate(*chosen, len(rest))
    return steady


@functools.lru_cache(maxsize=32)
def _basis(spacing: int) -> Floats:
    """The four B-splines over one knot interval, continued through a second one.

    The continuation covers what is left after the last whole interval. A knot of its own
    would be free to swallow a pulse there.
    """
    t = (np.arange(2 * spacing) + 0.5) / spacing
    pieces = (1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3
    return np.asarray(np.stack(pieces, axis=1) / 6, np.float64)


def _fit_spline(values: Floats, spacing: int) -> tuple[Floats, float]:
    """The spline's weights, and the energy that it accounts for."""
    from scipy.linalg import solveh_banded

    intervals, left = divmod(len(values), spacing)
    body, tail = _basis(spacing)[:spacing], _basis(spacing)[spacing : spacing + left]
    sums = values[: intervals * spacing].reshape(intervals, spacing) @ body
    sums[-1] += values[intervals * spacing :] @ tail
    gram, tail_gram = body.T @ body, tail.T @ tail
    bands, moments = np.zeros((4, intervals + 3)), np.zeros(intervals + 3)
    for column in range(4):
        moments[column : column + intervals] += sums[:, column]
        for row in range(column, 4):
            bands[row - column, column : column + intervals] += gram[row, column]
            bands[row - column, column + intervals - 1] += tail_gram[row, column]
    weights = np.asarray(solveh_banded(bands, moments, lower=True, check_finite=False), float)
    return weights, float(weights @ moments)


def _evaluate(weights: Floats, spacing: int, length: int) -> Floats:
    basis = _basis(spacing)
    body = np.lib.stride_tricks.sliding_window_view(weights, 4) @ basis[:spacing].T
    tail = basis[spacing : spacing + length % spacing] @ weights[-4:]
    return np.concatenate([body.ravel(), tail])
