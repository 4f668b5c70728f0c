"""The one-window synchronization test: is the true shift of the marker strictly the best of all n?

The paper's score counts mismatches. The likelihood score knows that most data slots are dark too:
with L a slot's log-likelihood ratio, q the lit share of the data slots and d = log(q·e^L + 1 - q),
a marker one scores L - d, and a marker zero -d.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import cyclic_correlation
from ppmlink.channel.theory.sync import marker_signs
from ppmlink.modem.scheme import Scheme

SlotLlrs = Callable[[NDArray[Any]], NDArray[Any]]
"""From received slots to their log-likelihood ratios of lit to dark."""

# Up to this frame length a matrix product beats the FFT.
_DIRECT_SLOTS = 256
# Soft slots are float32, so scores that are equal on paper can differ by rounding.
_TIE = 1e-5
# Weights in such steps add up exactly in float32, so hard slots that tie on paper do tie.
_WEIGHT_STEPS = 4096
# Surer slots than this change no decision, and their scores would leave the range of float32.
_SUREST_LLR = 60.0


class WindowTest:
    """Scores a shift by the light on its ones, times `weight`, less that on its zeros, times the
    rest of 2. A weight of 1 counts mismatches."""

    def __init__(self, scheme: Scheme, weight: float = 1.0) -> None:
        signs = marker_signs(scheme)
        self._signs = np.where(signs > 0, weight, (2 - weight) * signs)
        ones_on_zeros, zeros_on_ones = _clashes(scheme)
        lead = (weight * ones_on_zeros + (2 - weight) * zeros_on_ones).min()
        self.fewest_flips = math.ceil(lead / 2)
        """No hard frame fails with fewer wrong marker slots than this."""
        self._advantages = None
        if len(signs) <= _DIRECT_SLOTS:
            self._advantages = (_shifts(self._signs)[1:] - self._signs).astype(np.float32)

    def failures(self, frames: NDArray[np.generic]) -> NDArray[np.bool_]:
        """For each row of n hard or soft slots, whether another shift is at least as good."""
        if self._advantages is None:
            scores = cyclic_correlation(frames, self._signs)
            best_rival = scores[:, 1:].max(axis=1) - scores[:, 0]
        else:
            # Sums of hard slots are exact in float32, which is twice as fast.
            precision = np.float64 if frames.dtype.kind == "f" else np.float32
            best_rival = (self._advantages @ frames.T.astype(precision)).max(0)
        return np.asarray(best_rival > -_TIE)

    def failed(self, frames: NDArray[Any], marker_errors: NDArray[np.intp]) -> NDArray[np.intp]:
        """The rows that fail. Each one's count of wrong marker slots saves testing most."""
        if frames.dtype.kind == "f" or not self.fewest_flips:
            return np.flatnonzero(self.failures(frames))
        tested = np.flatnonzero(marker_errors >= self.fewest_flips)
        return tested[self.failures(frames.take(tested, axis=0))] if len(tested) else tested


class SoftLikelihoodTest:
    """The likelihood score of slots that take any value.

    Less a constant, it is minus a shift's cost: with x = L + log(q / (1 - q)), a marker one costs
    log(1 + e^-x) and a zero log(1 + e^x).
    """

    def __init__(self, scheme: Scheme) -> None:
        signs = marker_signs(scheme)
        self._prior = np.float32(_logit(_lit_share(scheme)))
        self._ones, self._zeros = np.maximum(signs, 0), np.maximum(-signs, 0)
        self._marker = np.flatnonzero(signs)
        self._signs = signs[self._marker, None].astype(np.float32)
        self._index = np.add(*_clashes(scheme)).min()
        self._shifts = None
        if len(signs) <= _DIRECT_SLOTS:
            self._shifts = [_shifts(part).astype(np.float32) for part in (self._ones, self._zeros)]

    def failed(self, llrs: NDArray[Any]) -> NDArray[np.intp]:
        """The rows of n log-likelihood ratios that fail."""
        odds = np.clip(llrs, -_SUREST_LLR, _SUREST_LLR, dtype=np.float32)
        odds += self._prior
        # Any wrong shift pays for contradicting `index` marker slots, which most frames settle.
        right, wrong = _costs((odds.T[self._marker] * self._signs).min(axis=0))
        tested = np.flatnonzero(len(self._marker) * right >= self._index * wrong)
        as_one, as_zero = _costs(odds if len(tested) == len(odds) else odds.take(tested, axis=0))
        if self._shifts is None:
            from scipy.fft import irfft, rfft

            spectrum = rfft(as_one) * rfft(self._ones).conj().astype(np.complex64)
            spectrum += rfft(as_zero) * rfft(self._zeros).conj().astype(np.complex64)
            costs = irfft(spectrum, len(self._ones)).T
            return tested.compress(costs[1:].min(axis=0) <= costs[0] + _TIE * costs.mean(axis=0))
        costs = self._shifts[0] @ as_one.T
        costs += self._shifts[1] @ as_zero.T
        return tested.compress(costs[1:].min(axis=0) <= costs[0] * (1 + _TIE))


@lru_cache(maxsize=16)
def window_test(scheme: Scheme, weight: float = 1.0) -> WindowTest:
    """The test for a scheme with a marker, built once."""
    return WindowTest(scheme, weight)


@lru_cache(maxsize=8)
def soft_likelihood_test(scheme: Scheme) -> SoftLikelihoodTest:
    """Likewise."""
    return SoftLikelihoodTest(scheme)


@lru_cache(maxsize=8)
def hard_likelihood_test(scheme: Scheme, llrs: SlotLlrs) -> WindowTest:
    """On two values the likelihood score is linear, so it only weighs ones against zeros."""
    dark_llr, lit_llr = llrs(np.array([0, 1], np.uint8)).tolist()
    if lit_llr <= dark_llr:  # Light says nothing for a pulse, so no weight is better than another.
        return window_test(scheme)
    odds = np.array([dark_llr, lit_llr]) + _logit(_lit_share(scheme))
    dark_cost, lit_cost = np.logaddexp(0, -odds)
    steps = round(_WEIGHT_STEPS * (dark_cost - lit_cost) / (lit_llr - dark_llr))
    return window_test(scheme, 2 * min(max(steps, 1), _WEIGHT_STEPS - 1) / _WEIGHT_STEPS)


def _costs(odds: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """log(1 + e^-x) and log(1 + e^x)."""
    softening = np.log1p(np.exp(-np.abs(odds)))
    return softening - np.minimum(odds, 0), softening + np.maximum(odds, 0)


@lru_cache(maxsize=8)
def _clashes(scheme: Scheme) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each wrong shift, how many of its ones lie on true zeros, and its zeros on true ones."""
    signs = marker_signs(scheme)
    ones, zeros = np.maximum(signs, 0), np.maximum(-signs, 0)
    return cyclic_correlation(zeros, ones)[1:].round(), cyclic_correlation(ones, zeros)[1:].round()


def _shifts(row: NDArray[Any]) -> NDArray[Any]:
    slots = np.arange(len(row))
    return np.asarray(row[slots - slots[:, None]])


def _lit_share(scheme: Scheme) -> float:
    pulses = scheme.duty * scheme.frame_slots - len(scheme.ones)
    return pulses / (scheme.frame_slots - len(scheme.ones) - len(scheme.zeros))


def _logit(share: float) -> float:
    return math.log(share / (1 - share))
