"""This module chooses the formula for a scheme and a channel: an exact rate, or else a bound.

`predict_ser`, `predict_ber` and `predict_window_error` start from a `Channel`. `predict_from`
starts from the noise that a run measured.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ppmlink.channel import fading, likelihood, receiver
from ppmlink.channel.likelihood import Crossover
from ppmlink.channel.options import Channel, active_effects, for_scheme
from ppmlink.channel.theory import symbols, sync
from ppmlink.codes.spectrum import distance_spectrum
from ppmlink.modem.levels import averaged_frames
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme

# A fade that lasts this many frames is taken as steady over a symbol.
_SLOW_FADE_FRAMES = 10
# This spacing of fades, in sigmas, is enough because a soft error rate varies smoothly with them.
_FADE_STEP = 0.1
_MAX_SPECTRUM_WORK = 1 << 33


@dataclass(frozen=True)
class Prediction:
    """A rate from theory.

    Attributes:
        value: The rate, from 0 to 1.
        exact: False if it is only an upper bound.
    """

    value: float
    exact: bool


def predict_ser(
    scheme: SchemeLike, channel: Channel, *, soft: bool, threshold: float | None = None
) -> Prediction | None:
    """Return the symbol error rate that theory gives for the receiver of `simulate`.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        channel: The impairments.
        soft: Whether the receiver sees levels, and not a comparator's decisions.
        threshold: For hard decisions, from 0 to 1 pulse amplitudes. By default the likeliest.

    Returns:
        The exact rate or an upper bound, or None where there is no theory.

    Raises:
        InputError: The scheme cannot be loaded, or `threshold` is out of range or given with
            `soft`.

    Example:
        >>> from ppmlink import Channel
        >>> theory = predict_ser("paper-26", Channel(flip=0.05), soft=False)
        >>> round(theory.value, 3), theory.exact
        (0.065, True)
    """
    receiver.check_threshold(channel, threshold, soft=soft)
    return rate_at_any_threshold(load_scheme(scheme), channel, soft=soft, threshold=threshold)


def predict_ber(
    scheme: SchemeLike, channel: Channel, *, soft: bool, threshold: float | None = None
) -> Prediction | None:
    """Return the bit error rate that theory gives for the receiver of `simulate`.

    It is exact wherever the symbol error rate of `predict_ser` is.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        channel: The impairments.
        soft: Whether the receiver sees levels, and not a comparator's decisions.
        threshold: For hard decisions, from 0 to 1 pulse amplitudes. By default the likeliest.

    Returns:
        The exact rate or an upper bound, or None where there is no theory.

    Raises:
        InputError: The scheme cannot be loaded, or `threshold` is out of range or given with
            `soft`.

    Example:
        >>> from ppmlink import Channel
        >>> theory = predict_ber("ppm-16-ideal", Channel(optical_snr_db=1.119), soft=True)
        >>> f"{theory.value:.0e}", theory.exact
        ('1e-12', True)
    """
    receiver.check_threshold(channel, threshold, soft=soft)
    scheme = load_scheme(scheme)
    return rate_at_any_threshold(scheme, channel, soft=soft, threshold=threshold, bits=True)


def rate_at_any_threshold(
    scheme: Scheme, channel: Channel, *, soft: bool, threshold: float | None, bits: bool = False
) -> Prediction | None:
    """Return the symbol error rate, or with `bits` the bit error rate.

    Unlike `predict_ser`, this allows a threshold above the pulses, as during a fade.
    """
    channel = for_scheme(channel, scheme)
    noisy = channel.snr_db is not None or channel.photons is not None
    # Without a marker, the receiver's threshold comes from quantiles, whose noise has no formula.
    blind = scheme.sync_kind == "guard" and not receiver.constant_weight(scheme)
    if not _has_theory(channel, soft) or (soft and noisy and blind):
        return None
    if scheme.alphabet == 1 << scheme.symbol_slots and (
        rate := _ook_rate(scheme, channel, soft, threshold, bits)
    ):
        return rate
    if channel.fade_variance:
        return _faded_ser(scheme, channel, soft, threshold, bits)
    if not soft:
        return _hard_ser(scheme, likelihood.slot_errors(channel, threshold), bits)
    if not noisy:
        return _hard_ser(scheme, likelihood.inversions(channel), bits)
    soft_rate = _soft_ser(scheme, channel, bits)
    return soft_rate and soft_rate(1.0)


def predict_window_error(
    scheme: SchemeLike, channel: Channel, *, soft: bool, threshold: float | None = None
) -> Prediction | None:
    """Return the rate at which theory expects a frame of hard slots to fail the one-window test.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        channel: The impairments.
        soft: Whether the receiver sees levels. Noisy levels have no theory.
        threshold: For hard decisions, from 0 to 1 pulse amplitudes. By default the likeliest.

    Returns:
        The exact rate or, for a long frame, an upper bound. None where there is no theory.

    Raises:
        InputError: The scheme cannot be loaded, or `threshold` is out of range or given with
            `soft`.
    """
    receiver.check_threshold(channel, threshold, soft=soft)
    scheme = load_scheme(scheme)
    channel = for_scheme(channel, scheme)
    noisy = channel.snr_db is not None or channel.photons is not None
    bursty = any(effect.bursty for effect in active_effects(channel))
    if not _has_theory(channel, soft) or bursty or (soft and noisy) or scheme.sync_kind == "none":
        return None
    crossover = (
        likelihood.inversions(channel) if soft else likelihood.slot_errors(channel, threshold)
    )
    if scheme.frame_slots <= sync.MAX_ENUMERATED_SLOTS:
        return Prediction(sync.window_error(scheme, crossover), exact=True)
    if crossover.miss != crossover.false or crossover.miss > 0.5:
        return None
    return Prediction(sync.window_error_bound(scheme, crossover.miss), exact=False)


def _has_theory(channel: Channel, soft: bool) -> bool:
    """Return whether the formulas account for every effect of this channel."""
    known = all(effect.in_theory for effect in active_effects(channel))
    return known and receiver.slot_by_slot(channel, soft=soft)


def _ook_rate(
    scheme: Scheme, channel: Channel, soft: bool, threshold: float | None, bits: bool
) -> Prediction | None:
    """Return the error rate of on-off keying, in which each slot decides one bit by a threshold.

    Under fading the slots of a symbol fail together, so its error rate is only bounded.
    """
    from scipy.special import ndtr

    noise, faded, ideal = likelihood.sigma(channel), channel.fade_variance, not scheme.zeros
    if soft and (
        likelihood.inversions(channel) != Crossover() or bool(noise) == bool(channel.photons)
    ):
        return None
    if soft and scheme.ones:
        if faded or not noise:
            return None
        # The threshold lies midway between the means of the recent markers' ones and zeros.
        pilots = 1 / len(scheme.ones) + 1 / len(scheme.zeros)
        grid = np.arange(-12, 12, 0.1)
        offsets = grid * math.sqrt(pilots / averaged_frames(scheme)) / 2
        slot = (ndtr(offsets - 0.5 / noise) + ndtr(-offsets - 0.5 / noise)) / 2
        chances = np.exp(-(grid**2) / 2) * 0.1 / math.sqrt(2 * math.pi)
    else:
        if soft:
            neutral = likelihood.SlotLlr.of(channel, soft=True).neutral if ideal else 0.5
            threshold = neutral + channel.ambient
        if not (crossover := likelihood.slot_errors(channel, threshold)).informative:
            return None
        slot, chances = np.array([crossover.miss + crossover.false]) / 2, np.ones(1)
    if faded:
        bound = float(slot[0]) * (1 if bits else scheme.symbol_slots)
        return Prediction(min(bound, 1.0), exact=bits and ideal)
    rates = slot if bits else symbols.any_of(scheme.symbol_slots, slot)
    return Prediction(float(chances @ rates), exact=True)


def _soft_ser(
    scheme: Scheme, channel: Channel, bits: bool
) -> Callable[[float], Prediction | None] | None:
    """Return the soft error rate as a function of the fading factor.

    The result is None unless there is exactly one kind of noise and no slot is inverted.
    """
    noise, signal = likelihood.sigma(channel), channel.photons
    if likelihood.inversions(channel) != Crossover() or bool(noise) == (signal is not None):
        return None
    if signal is None:
        return lambda factor: _gaussian_ser(scheme, factor / noise, bits)
    return lambda factor: _poisson_ser(
        scheme, factor * signal, likelihood.dark_photons(channel), bits
    )


def _faded_ser(
    scheme: Scheme, channel: Channel, soft: bool, threshold: float | None, bits: bool
) -> Prediction | None:
    """Return the symbol error rate averaged over the fades.

    A PPM symbol has one pulse, so the speed of the fades does not matter to it. With a marker the
    result is only a bound, because the deepest fades lose frames, whose symbols are not counted.
    """
    ppm = _is_ppm(scheme)
    is_exact = ppm and scheme.sync_kind == "none"
    if not soft:
        if not ppm or likelihood.inversions(channel).false:
            return None
        rate = _hard_ser(scheme, likelihood.slot_errors(channel, threshold), bits)
        return rate and Prediction(rate.value, is_exact)
    slow = channel.fade_slots >= _SLOW_FADE_FRAMES * scheme.frame_slots
    soft_rate = _soft_ser(scheme, channel, bits)
    if soft_rate is None or not (ppm or (slow and receiver.constant_weight(scheme))):
        return None
    total = 0.0
    for factor, chance in zip(*fading.distribution(channel, _FADE_STEP), strict=True):
        if (rate := soft_rate(float(factor))) is None:
            return None
        total += float(chance) * rate.value
        if rate.value <= 1e-9 * total:  # Brighter light adds nothing.
            break
    return Prediction(total, is_exact)


def _is_ppm(scheme: Scheme) -> bool:
    return receiver.constant_weight(scheme) and int(scheme.codewords[0].sum()) == 1


def _is_maximum_likelihood(scheme: Scheme) -> bool:
    """Return whether the decoder is maximum likelihood on an asymmetric channel too."""
    return receiver.knows_channel(scheme) or receiver.constant_weight(scheme)


@functools.lru_cache(maxsize=16)
def _spectrum(scheme: Scheme, bits: bool = False) -> dict[int, float]:
    """Return the mean number of rivals at each distance, or with `bits` their share of wrong bits.

    The pairs of symbols that differ in a bit are all the pairs, less those that agree in it.
    """
    if not bits:
        return distance_spectrum(scheme.codewords)
    spectrum = dict(_spectrum(scheme))
    for bit, value in np.ndindex(scheme.label_bits, 2):
        agreeing = scheme.codewords[np.arange(scheme.alphabet) >> bit & 1 == value]
        for distance, count in distance_spectrum(agreeing).items():
            spectrum[distance] -= count * len(agreeing) / scheme.alphabet / scheme.label_bits
    return spectrum


def _union_bound(
    scheme: Scheme, pairwise: "functools.partial[float]", bits: bool
) -> Prediction | None:
    """Return the union bound, or None if the code's distance spectrum takes too long to count."""
    if scheme.alphabet**2 * scheme.symbol_slots > _MAX_SPECTRUM_WORK:
        return None
    bound = symbols.union_bound(_spectrum(scheme, bits), pairwise)
    return Prediction(min(bound, 1.0), exact=False)


def _hard_ser(scheme: Scheme, crossover: Crossover, bits: bool) -> Prediction | None:
    """Return the symbol error rate of hard decisions on a binary channel."""
    if not crossover.informative:
        return None
    if _is_ppm(scheme) and bits:
        dark, lit_up_to = [1 - crossover.false, crossover.false], [0, crossover.miss, 1]
        rate = symbols.ppm_bits(scheme.alphabet, np.array(dark), np.array(lit_up_to))
        return Prediction(rate, exact=True)
    if _is_ppm(scheme):
        return Prediction(symbols.ppm_binary(scheme.alphabet, crossover), exact=True)
    if scheme.alphabet << scheme.symbol_slots <= symbols.MAX_ENUMERATED_PAIRS:
        nearest = not receiver.knows_channel(scheme)
        rate = symbols.enumerated_binary(scheme.codewords, crossover, nearest=nearest, bits=bits)
        return Prediction(rate, exact=True)
    if not _is_maximum_likelihood(scheme):
        # The nearest codeword is wrong no more often than on the worse symmetric channel.
        crossover = Crossover(*2 * [max(crossover.miss, crossover.false)])
    pair = functools.partial(
        symbols.binary_pair,
        crossover=crossover,
        constant_weight=receiver.constant_weight(scheme),
    )
    return _union_bound(scheme, pair, bits)


def _gaussian_ser(scheme: Scheme, ratio: float, bits: bool) -> Prediction | None:
    """Return the soft symbol error rate, where `ratio` is the pulse amplitude over sigma."""
    # More words than slots + 1 cannot all be equally far apart.
    simplex_fits = scheme.alphabet <= scheme.symbol_slots + 1
    if _is_ppm(scheme) or (simplex_fits and len(_spectrum(scheme)) == 1):
        rate = symbols.equidistant_gaussian(scheme.alphabet, scheme.min_distance, ratio)
        return Prediction(
            rate * (symbols.wrong_bit_share(scheme.alphabet) if bits else 1), exact=True
        )
    return _union_bound(
        scheme, functools.partial(symbols.gaussian_pair, amplitude_over_sigma=ratio), bits
    )


def _poisson_ser(scheme: Scheme, signal: float, background: float, bits: bool) -> Prediction | None:
    """Return the symbol error rate of photon counts, given their means in a slot."""
    if _is_ppm(scheme):
        exact_rate = symbols.ppm_poisson_bits if bits else symbols.ppm_poisson
        return Prediction(exact_rate(scheme.alphabet, signal, background), exact=True)
    if not _is_maximum_likelihood(scheme):
        slot = symbols.poisson_slot_at_half_height(signal, background)
        return _union_bound(scheme, functools.partial(pow, slot), bits)
    pair = functools.partial(
        symbols.poisson_pair,
        signal=signal,
        background=background,
        constant_weight=receiver.constant_weight(scheme),
    )
    return _union_bound(scheme, pair, bits)


PREDICTORS = {
    "ser": predict_ser,
    "ber": predict_ber,
    "window_sync_error_rate": predict_window_error,
}


def theory_record(ser: Prediction | None, ber: Prediction | None) -> dict[str, Any] | None:
    """Return the `theory` object of a log or of a sweep's JSON. `exact` refers to `ser`."""
    if ser is None:
        return None
    bits = {"ber": ber and ber.value, "ber_exact": ber and ber.exact}
    return {"ser": ser.value, "exact": ser.exact, **bits}


class _Estimate(Protocol):
    @property
    def value(self) -> float: ...


class MeasuredNoise(Protocol):
    """These are the fields of a result that describe its noise."""

    @property
    def decode(self) -> str | None: ...
    @property
    def snr_db(self) -> float | None: ...
    @property
    def missed_pulse_rate(self) -> _Estimate | None: ...
    @property
    def false_pulse_rate(self) -> _Estimate | None: ...


def predict_from(result: MeasuredNoise, scheme: Scheme, rate: str = "ser") -> Prediction | None:
    """Return theory for the noise that a run measured, assuming independent slots."""
    if rate not in PREDICTORS:
        return None
    missed, false = result.missed_pulse_rate, result.false_pulse_rate
    if result.decode == "soft":
        if result.snr_db is None:
            return None
        channel = Channel(snr_db=min(max(result.snr_db, -40), 120))
    elif missed is not None and false is not None:
        channel = Channel(miss=missed.value, false_pulse=false.value)
    else:
        return None
    return PREDICTORS[rate](scheme, channel, soft=result.decode == "soft")
