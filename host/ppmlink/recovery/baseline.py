"""Estimating the baseline: the ambient light, its drift, and flicker that lasts many slots."""

import functools

import numpy as np

from ppmlink.arrays import Floats

# Knots are at least 16 slots apart. The limit is empirical: closer knots would follow faster
# flicker, but would also absorb pulses.
_HALVINGS_A_KNOT = 4
_FINEST_KNOT_SLOTS = 1 << _HALVINGS_A_KNOT
# A step function with the same knots explains at least this share of what a spline would. It is
# cheap, so it screens out the spacings that are not worth a spline fit.
_STEP_FIT_SHARE = 0.3


def fit_baseline(values: Floats, *, caution: float) -> Floats:
    """Return the slowly varying part of `values`, which hold one value for each slot.

    The baseline is the least-squares cubic spline whose knot spacing minimises `residual * (1 +
    caution * knots / slots)`. A caution of 2 gives Mallows' rule, and a higher one prefers fewer
    knots. Steady light thus costs almost no SNR, and flicker costs only as much as it takes to
    follow it.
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
        # The finest spacing costs as much time as all the others together, and wins only where the
        # next two do well.
        if level == 0 and levels > 3 and not (chosen and chosen[1] <= 4 * _FINEST_KNOT_SLOTS):
            break
        steps = pyramid[level + _HALVINGS_A_KNOT]
        by_chance, penalty = len(steps) / len(rest), caution * len(steps) / len(rest)
        needed = by_chance + _STEP_FIT_SHARE * (penalty / (1 + penalty) - by_chance)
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
    """Return the four B-splines over one knot interval, continued through a second one.

    The continuation covers the slots left after the last whole interval. If they had a knot of
    their own, the spline would be free to absorb a pulse there.
    """
    t = (np.arange(2 * spacing) + 0.5) / spacing
    pieces = (1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3
    return np.asarray(np.stack(pieces, axis=1) / 6, np.float64)


def _fit_spline(values: Floats, spacing: int) -> tuple[Floats, float]:
    """Return the least-squares spline's weights, and the energy that the spline explains."""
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
    """Return the spline's value at each of `length` slots."""
    basis = _basis(spacing)
    body = np.lib.stride_tricks.sliding_window_view(weights, 4) @ basis[:spacing].T
    tail = basis[spacing : spacing + length % spacing] @ weights[-4:]
    return np.concatenate([body.ravel(), tail])
