"""The one-window synchronization test, which looks at a single frame of n slots.

Each of the marker's n cyclic shifts gets a score, and the frame passes only if the true shift is
strictly the best. The paper's score counts the mismatched marker slots. The likelihood score also
allows for the fact that most data slots are dark. If L is a slot's log-likelihood ratio, q is the
share of data slots that are lit, and d = log(q·e^L + 1 - q), then a marker one scores L - d and a
marker zero scores -d.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import cyclic_correlation
from ppmlink.channel.theory.sync import marker_signs
from ppmlink.modem.gather import blocks
from ppmlink.modem.scheme import Scheme

SlotLlrs = Callable[[NDArray[Any]], NDArray[Any]]
"""A function that gives each received slot's log-likelihood ratio of lit to dark."""

# Up to this frame length a matrix product beats the FFT.
_DIRECT_SLOTS = 256
# Soft slots are float32, so scores that are equal on paper can differ by rounding.
_TIE = 1e-5
# A screen passes only the frames that win by this much, which is far more than its rounding.
_CLOSE = 0.01
# Weights are rounded to this many steps, whose sums are exact in float32. Hard slots that tie in
# exact arithmetic then tie here too.
_WEIGHT_STEPS = 4096
# Log-likelihood ratios are clipped to this size. Larger ones change no decision, and their scores
# would leave the range of float32.
_LLR_LIMIT = 60.0
# A slot whose log odds are right by the first number or more costs less than the second.
_SURE_ODDS, _SURE_COST = 2.0, 0.13


class WindowTest:
    """The one-window test with a score that is linear in the slots.

    A shift scores `weight` times the light on its ones, minus (2 - `weight`) times the light on its
    zeros. A weight of 1 ranks the shifts as a count of mismatches does.
    """

    def __init__(self, scheme: Scheme, weight: float = 1.0) -> None:
        signs = marker_signs(scheme)
        self._signs = np.where(signs > 0, weight, (2 - weight) * signs)
        ones_on_zeros, zeros_on_ones = _cross_overlaps(scheme)
        lead = (weight * ones_on_zeros + (2 - weight) * zeros_on_ones).min()
        self.fewest_flips = math.ceil(lead / 2)
        """No hard frame fails with fewer wrong marker slots than this."""
        self._advantages = None
        if len(signs) <= _DIRECT_SLOTS:
            self._advantages = (_shifts(self._signs)[1:] - self._signs).astype(np.float32)

    def failures(self, frames: NDArray[np.generic]) -> NDArray[np.bool_]:
        """Return, for each row of n slots, whether a wrong shift scores as well as the true one."""
        if self._advantages is None:
            scores = cyclic_correlation(frames, self._signs)
            best_rival = scores[:, 1:].max(axis=1) - scores[:, 0]
        else:
            # Sums of hard slots are exact in float32, which is twice as fast.
            precision = np.float64 if frames.dtype.kind == "f" else np.float32
            best_rival = (self._advantages @ frames.T.astype(precision)).max(0)
        return np.asarray(best_rival > -_TIE)

    def failed(self, frames: NDArray[Any], marker_errors: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return the indices of the frames that fail.

        `marker_errors` holds each frame's number of wrong marker slots. A hard frame with fewer
        than `fewest_flips` cannot fail, and is not tested. Soft frames are screened in their own
        precision, and only those that come close to failing are tested in double precision.
        """
        if not self.fewest_flips or (frames.dtype.kind == "f" and self._advantages is None):
            return np.flatnonzero(self.failures(frames))
        if frames.dtype.kind == "f":
            assert self._advantages is not None
            best_rivals = [(self._advantages @ frames[rows].T).max(0) for rows in blocks(frames)]
            tested = np.flatnonzero(np.concatenate([*best_rivals, []]) > -_CLOSE)
        else:
            tested = np.flatnonzero(marker_errors >= self.fewest_flips)
        return tested[self.failures(frames.take(tested, axis=0))] if len(tested) else tested


class SoftLikelihoodTest:
    """The one-window test with the likelihood score, for soft slots.

    Up to a constant, a shift's score is minus its cost, so the cheapest shift wins. With the log
    odds x = L + log(q / (1 - q)), a marker one costs log(1 + e^-x) and a zero log(1 + e^x).
    """

    def __init__(self, scheme: Scheme) -> None:
        signs = marker_signs(scheme)
        self._prior = np.float32(_logit(_lit_share(scheme)))
        self._ones, self._zeros = np.maximum(signs, 0), np.maximum(-signs, 0)
        self._marker = np.flatnonzero(signs)
        self._signs = signs[self._marker, None].astype(np.float32)
        self._index = np.add(*_cross_overlaps(scheme)).min()
        self._shifts = None
        if len(signs) <= _DIRECT_SLOTS:
            self._shifts = [_shifts(part).astype(np.float32) for part in (self._ones, self._zeros)]

    def failed(self, frames: NDArray[Any], llrs: SlotLlrs = np.asarray) -> NDArray[np.intp]:
        """Return the indices of the frames that fail, given a row of n soft slots for each.

        `llrs` turns slots into log-likelihood ratios. By default they are taken to be so already.
        """
        found = [rows.start + self._failed(frames[rows], llrs) for rows in blocks(frames)]
        return np.concatenate([np.empty(0, np.intp), *found])

    def _failed(self, frames: NDArray[Any], llrs: SlotLlrs) -> NDArray[np.intp]:
        odds = np.clip(llrs(frames), -_LLR_LIMIT, _LLR_LIMIT, dtype=np.float32)
        odds += self._prior
        tested = self._doubtful(odds)
        as_one, as_zero = _costs(odds.take(tested, axis=0))
        if self._shifts is None:
            from scipy.fft import irfft, rfft

            spectrum = rfft(as_one) * rfft(self._ones).conj().astype(np.complex64)
            spectrum += rfft(as_zero) * rfft(self._zeros).conj().astype(np.complex64)
            costs = irfft(spectrum, len(self._ones)).T
            return tested.compress(costs[1:].min(axis=0) <= costs[0] + _TIE * costs.mean(axis=0))
        costs = self._shifts[0] @ as_one.T
        costs += self._shifts[1] @ as_zero.T
        return tested.compress(costs[1:].min(axis=0) <= costs[0] * (1 + _TIE))

    def _doubtful(self, odds: NDArray[np.float32]) -> NDArray[np.intp]:
        """Return the frames that might fail. Most pass on bounds that need no logarithm.

        A marker slot whose log odds favour it by y costs log(1 + e^-y). That is more than -y, and
        it is less than `_SURE_COST` plus what y lacks of `_SURE_ODDS`. The second bound is applied
        to the true shift. The first is applied to the ones of every other, or in a long frame to
        the least number of marker slots that another shift contradicts.
        """
        sure = odds.T[self._marker]
        sure *= self._signs
        if self._shifts is None:
            least_rival = self._index * sure.min(axis=0)
        else:
            least_rival = -(self._shifts[0][1:] @ odds.clip(-np.inf, 0).T).max(axis=0)
        sure.clip(-np.inf, _SURE_ODDS, out=sure)
        return np.flatnonzero(
            least_rival + sure.sum(axis=0) <= len(sure) * (_SURE_ODDS + _SURE_COST)
        )


@lru_cache(maxsize=16)
def window_test(scheme: Scheme, weight: float = 1.0) -> WindowTest:
    """Return the cached linear test for a scheme that has a marker."""
    return WindowTest(scheme, weight)


@lru_cache(maxsize=8)
def soft_likelihood_test(scheme: Scheme) -> SoftLikelihoodTest:
    """Return the cached likelihood test of soft slots for a scheme that has a marker."""
    return SoftLikelihoodTest(scheme)


@lru_cache(maxsize=8)
def hard_likelihood_test(scheme: Scheme, llrs: SlotLlrs) -> WindowTest:
    """Return the likelihood test for hard slots.

    A hard slot has only two values, so the likelihood score is linear in it. The test is then a
    `WindowTest` whose weight follows from the two log-likelihood ratios.
    """
    dark_llr, lit_llr = llrs(np.array([0, 1], np.uint8)).tolist()
    if lit_llr <= dark_llr:  # Light is no evidence of a pulse, so no weight is the best.
        return window_test(scheme)
    odds = np.array([dark_llr, lit_llr]) + _logit(_lit_share(scheme))
    dark_cost, lit_cost = np.logaddexp(0, -odds)
    steps = round(_WEIGHT_STEPS * (dark_cost - lit_cost) / (lit_llr - dark_llr))
    return window_test(scheme, 2 * min(max(steps, 1), _WEIGHT_STEPS - 1) / _WEIGHT_STEPS)


def likelihood_scores(scheme: Scheme, llrs: NDArray[Any]) -> NDArray[np.float64]:
    """Return what slots of these LLRs score under a marker zero, a marker one and neither."""
    odds = np.clip(llrs, -_LLR_LIMIT, _LLR_LIMIT) + np.float64(_logit(_lit_share(scheme)))
    return -np.array([np.logaddexp(0, odds), np.logaddexp(0, -odds), np.zeros_like(odds)])


def _costs(odds: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the costs of a marker one and a zero at log odds x: log(1 + e^-x) and log(1 + e^x)."""
    # `log1p` is slow, and `log(1 + x)` alone rounds small costs to 0, which makes false ties. What
    # the sum has lost is therefore added back.
    small = np.exp(-np.abs(odds))
    rounded = 1 + small
    softening = np.log(rounded) + (small - (rounded - 1))
    return softening - np.minimum(odds, 0), softening + np.maximum(odds, 0)


@lru_cache(maxsize=8)
def _cross_overlaps(scheme: Scheme) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Count, for each wrong shift, its ones on the true zeros and its zeros on the true ones."""
    signs = marker_signs(scheme)
    ones, zeros = np.maximum(signs, 0), np.maximum(-signs, 0)
    return cyclic_correlation(zeros, ones)[1:].round(), cyclic_correlation(ones, zeros)[1:].round()


def _shifts(row: NDArray[Any]) -> NDArray[Any]:
    """Return the matrix whose row s is `row` delayed cyclically by s slots."""
    slots = np.arange(len(row))
    return np.asarray(row[slots - slots[:, None]])


def _lit_share(scheme: Scheme) -> float:
    """Return q, the mean share of lit slots among those that are not in the marker."""
    pulses = scheme.duty * scheme.frame_slots - len(scheme.ones)
    return pulses / (scheme.frame_slots - len(scheme.ones) - len(scheme.zeros))


def _logit(share: float) -> float:
    return math.log(share / (1 - share))
