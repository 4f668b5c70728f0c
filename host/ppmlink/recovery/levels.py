"""Estimating the dark and lit levels of slots, and their noise, as a mixture of two Gaussians."""

import math
from dataclasses import dataclass

import numpy as np

from ppmlink.arrays import Floats

# For speed, the fit runs on a histogram. Up to a separation of `_DISTINCT_SIGMAS`, a bin is a small
# part of a sigma.
_BINS = 128
# The fit starts from the best of these duties, from one pulse in 500 slots to more lit than dark.
_DUTIES = np.array([0.002, 0.005, 0.012, 0.03, 0.06, 0.1, 0.15, 0.2, 0.27, 0.35, 0.42, 0.5, 0.6])
# It starts from one of these separations, in sigmas, from merged levels to distinct ones.
_SEPARATIONS = np.geomspace(1.0, 9.0, 16)
# Overlapping levels converge slowly. This limit is empirical: further steps would gain little.
_REFINEMENTS = 20
# Beyond this many sigmas the two levels hardly overlap, and their plain means are exact.
_DISTINCT_SIGMAS = 8.0


@dataclass(frozen=True)
class SlotLevels:
    """A mixture of two Gaussians of equal width, fitted to the values of slots."""

    dark: float
    amplitude: float
    sigma: float
    duty: float
    evidence: float
    """The log-likelihood ratio of the two levels against one."""

    def lit_probability(self, values: Floats) -> Floats:
        """Return the posterior probability that each value comes from a lit slot."""
        slope = self.amplitude / self.sigma**2
        prior = math.log(self.duty / (1 - self.duty))
        odds = values * (slope / 2)
        odds += (prior - slope * (self.dark + self.amplitude / 2)) / 2
        return 0.5 + 0.5 * np.tanh(odds, out=odds)


def fit_levels(values: Floats, duty: float | None, least_sigma: float) -> SlotLevels:
    """Fit the two levels by maximum likelihood, with a sigma of at least `least_sigma`.

    A known `duty`, the share of lit slots, steadies the fit where the levels overlap.
    """
    scores = values - (mean := float(values.mean()))
    spread = math.sqrt(scores @ scores / len(scores))
    if spread <= least_sigma:
        return SlotLevels(mean, 0.0, least_sigma, duty or 0.5, 0.0)
    scores /= spread
    low = scores.min()
    width = (scores.max() - low) / (_BINS - 1)
    bins = ((scores - low) / width + 0.5).astype(np.intp)
    counts = np.bincount(bins)
    used = counts > 0
    points, shares = np.bincount(bins, scores)[used] / counts[used], counts[used] / len(values)

    fitted_duty, amplitude = _grid_search(
        points, shares, _DUTIES if duty is None else np.array([duty])
    )
    fit = _refine(points, shares, fitted_duty, amplitude, duty)
    likelihood = _log_density(points, fit.dark, fit.amplitude, fit.sigma, fit.duty)
    evidence = len(values) * float(shares @ (likelihood + points**2 / 2))
    if fit.amplitude > _DISTINCT_SIGMAS * fit.sigma:
        # Bins are then too coarse for the noise, so it is taken from the values themselves.
        lit = scores > fit.dark + fit.amplitude / 2
        share = np.count_nonzero(lit) / len(lit)
        amplitude = float(scores @ lit) / len(lit) / (share * (1 - share))
        sigma = math.sqrt(max(1 - share * (1 - share) * amplitude**2, 0))
        fit = SlotLevels(-share * amplitude, amplitude, sigma, fit.duty, 0.0)
    sigma = max(fit.sigma * spread, least_sigma)
    return SlotLevels(mean + fit.dark * spread, fit.amplitude * spread, sigma, fit.duty, evidence)


def _log_density(
    points: Floats,
    dark: Floats | float,
    amplitude: Floats | float,
    sigma: Floats | float,
    duty: Floats | float,
) -> Floats:
    """Return the mixture's log density at each point, without the constant -log(2 pi) / 2."""
    off = np.log1p(-duty) - ((points - dark) / sigma) ** 2 / 2
    on = np.log(duty) - ((points - dark - amplitude) / sigma) ** 2 / 2
    # This is `logaddexp(off, on)`, in steps that NumPy vectorizes.
    return np.asarray(
        np.maximum(off, on) + np.log((1 + np.exp(-np.abs(off - on).clip(0, 50))) / sigma)
    )


def _grid_search(points: Floats, shares: Floats, duties: Floats) -> tuple[float, float]:
    """Return the likeliest duty and amplitude on a grid of mixtures of mean 0 and variance 1."""
    duty, separation = (
        np.tile(duties, len(_SEPARATIONS))[:, None],
        _SEPARATIONS.repeat(len(duties))[:, None],
    )
    sigma = 1 / np.sqrt(1 + duty * (1 - duty) * separation**2)
    amplitude = separation * sigma
    best = np.argmax(_log_density(points, -duty * amplitude, amplitude, sigma, duty) @ shares)
    return float(duty[best, 0]), float(amplitude[best, 0])


def _refine(
    points: Floats, shares: Floats, share: float, amplitude: float, duty: float | None
) -> SlotLevels:
    """Improve a fit by expectation maximisation, on values of mean 0 and variance 1.

    `share` is the fraction of the values that are taken to be lit. Each step finds the probability
    that each point is lit, as `SlotLevels.lit_probability` does, and from those a new fit.
    """
    moments = np.array([shares, shares * points]) / 2
    half_share, half_mean = moments.sum(axis=1).tolist()
    sigma = math.sqrt(1 - share * (1 - share) * amplitude**2)
    for _ in range(_REFINEMENTS):
        slope, prior = amplitude / sigma**2, duty or share
        odds = math.log(prior / (1 - prior)) - slope * (0.5 - share) * amplitude
        more_share, more_mean = moments.dot(np.tanh(points * (slope / 2) + odds / 2)).tolist()
        share = min(max(half_share + more_share, 1e-9), 1 - 1e-9)
        amplitude = (half_mean + more_mean) / (share * (1 - share))
        before, sigma = sigma, math.sqrt(max(1 - share * (1 - share) * amplitude**2, 1e-6))
        # A change of 0.001 dB no longer shows in any figure.
        if abs(sigma / before - 1) < 1e-4:
            break
    return SlotLevels(-share * amplitude, amplitude, sigma, duty or share, 0.0)
