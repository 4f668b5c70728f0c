"""This module computes the log-likelihood ratios of payload bits, for an outer code."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from ppmlink.arrays import Floats
from ppmlink.channel import fading, likelihood, receiver
from ppmlink.channel.likelihood import NEVER
from ppmlink.channel.options import Channel, active_effects, for_scheme
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme

_Density = Callable[[Floats, float], Floats]
"""A density gives the log-likelihood of slot values, given the light in pulse amplitudes."""
_States = list[tuple[float, float]]
"""A fading state is a factor on the light, paired with the logarithm of its probability."""

_STEADY: _States = [(1.0, 0.0)]
_CELLS_AT_ONCE = 1 << 20
_RAREST_FADE = 1e-10
_CERTAIN = 1e100  # This stands in for an infinite prior, which would give NaN when multiplied by 0.
# These bound the spacing of the fading states, in sigmas. Weak noise needs a finer grid.
_FINEST_FADES, _COARSEST_FADES = 0.02, 0.25


def bit_llrs(
    scheme: SchemeLike,
    levels: ArrayLike,
    channel: Channel,
    *,
    soft: bool | None = None,
    threshold: float | None = None,
    priors: ArrayLike | None = None,
) -> Floats:
    """Return ln(P(bit is 0) / P(bit is 1)) for each payload bit, given the slots of its symbol.

    Payload bits are taken as independent and equally likely, so only the first
    2 ** `payload_bits` symbols are. The ratios are exact for inversions, Gaussian noise, photon
    counting and blockage. Fades are averaged over: as steady through a symbol if they last longer
    than one, and otherwise as new in each slot.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        levels: Whole, aligned frames as `apply_channel` gives them, flat or one to a row.
        channel: What the slots went through.
        soft: Whether these are levels or counts, and not a comparator's decisions. By default
            they are, unless they are integers; with photons, unless they are 0 and 1 as `uint8`
            or `bool`.
        threshold: The comparator's, as given to `apply_channel`.
        priors: What an outer decoder already knows of each bit, as ratios in the shape of the
            result. An infinite one marks a known bit. The result is then extrinsic: each bit's
            ratio uses the priors of its symbol's other bits, but not its own.

    Returns:
        A flat array of `payload_bits` finite ratios for each symbol in turn, its least significant
        bit first.

    Raises:
        InputError: `levels` are not whole frames of possible values, `threshold` is out of range,
            `priors` do not match the result, or the channel has a filter, moved edges, flicker,
            dead time or clipping, for which no ratios are known.

    Example:
        >>> from ppmlink import Channel, apply_channel, modulate
        >>> noisy = Channel(snr_db=25)
        >>> levels = apply_channel(modulate("paper-26", [0b1101]), noisy, seed=1)
        >>> (bit_llrs("paper-26", levels, noisy) < 0).astype(int).tolist()
        [1, 0, 1, 1, 0]
    """
    from scipy.special import logsumexp

    scheme = load_scheme(scheme)
    channel = for_scheme(channel, scheme)
    values, soft = _symbol_slots(scheme, levels, channel, soft, threshold)
    density = _soft_density(channel) if soft else _hard_density(channel, threshold)
    per_symbol, per_slot = _fading_states(channel, scheme.symbol_slots, soft)
    bits = scheme.payload_bits
    words = scheme.codewords[: 1 << bits].T.astype(np.float64)
    # Each gap is the distance from the symbol's previous slot. It is infinite for the first slot.
    gaps = np.resize(np.diff(scheme.data_slots, prepend=-np.inf), values.shape)
    ratios = np.empty((len(values), bits))
    known = None if priors is None else _checked_priors(priors, len(values), bits)
    labels = np.arange(1 << bits) >> np.arange(bits)[:, np.newaxis] & 1
    rows = max(1, _CELLS_AT_ONCE // max(words.shape))
    for first in range(0, len(values), rows):
        part = slice(first, first + rows)
        score = partial(
            _codeword_log_likelihoods, values[part], gaps[part], words, channel, density, per_slot
        )
        scores = reduce(np.logaddexp, (score(factor) + chance for factor, chance in per_symbol))
        for bit in range(bits):
            joint, others = scores, np.arange(bits) != bit
            if known is not None:
                # A label loses the size of each prior that it contradicts.
                joint = scores - np.maximum(known[part, others], 0) @ labels[others]
                joint += np.minimum(known[part, others], 0) @ (1 - labels[others])
            halves = logsumexp(joint.reshape(len(scores), -1, 2, 1 << bit), axis=(1, 3))
            ratios[part, bit] = halves[:, 0] - halves[:, 1]
    return ratios.ravel()


def _checked_priors(priors: ArrayLike, symbols: int, bits: int) -> Floats:
    """Return the prior ratios as finite numbers, one symbol per row."""
    given = np.asarray(priors)
    if given.dtype.kind not in "uif" or np.isnan(given).any():
        raise InputError("priors must be log-likelihood ratios, with 0 where nothing is known")
    if given.shape not in ((symbols * bits,), (symbols, bits)):
        raise InputError(
            f"priors have shape {given.shape}; give one for each of the {symbols * bits} bits"
        )
    return np.clip(given.astype(np.float64), -_CERTAIN, _CERTAIN).reshape(symbols, bits)


def _symbol_slots(
    scheme: Scheme, levels: ArrayLike, channel: Channel, soft: bool | None, threshold: float | None
) -> tuple[Floats, bool]:
    """Check the input, and return its data slots, one symbol per row, and whether they are soft."""
    given, n = np.asarray(levels), scheme.frame_slots
    if given.dtype.kind not in "buif" or not np.isfinite(given).all():
        raise InputError("levels must be finite numbers")
    if given.size % n or given.shape[1:] not in ((), (n,)) or not given.ndim:
        raise InputError(f"levels have shape {given.shape}; give whole frames of {n} slots")
    binary = bool(((given == 0) | (given == 1)).all())
    if soft is None and channel.photons is not None:
        soft = not (binary and given.dtype in (np.uint8, np.bool_))
    elif soft is None:
        soft = given.dtype.kind == "f"
    if not soft and not binary:
        raise InputError("hard decisions are 0 or 1; give levels as floats")
    receiver.check_threshold(channel, threshold, soft=soft)
    counts = soft and channel.photons is not None and channel.snr_db is None
    # A time scale does nothing without the effect that it needs, so that effect decides.
    known = all(effect.in_llrs or effect.needs for effect in active_effects(channel))
    if not known or not receiver.slot_by_slot(channel, soft=soft):
        raise InputError(
            "no likelihood is known behind a filter or a front end, or with moved edges, flicker, "
            "dead time or clipping; describe what these levels went through by "
            + option("Channel.snr_db")
        )
    if counts and ((given < 0) | (given != np.rint(given * 1.0))).any():
        raise InputError(f"with {option('Channel.photons')}, levels are whole photon counts from 0")
    values = given.reshape(-1, n)[:, scheme.data_slots].reshape(-1, scheme.symbol_slots)
    return values.astype(np.float64), soft


def _codeword_log_likelihoods(
    values: Floats,
    gaps: Floats,
    words: Floats,
    channel: Channel,
    density: _Density,
    per_slot: _States,
    factor: float,
) -> Floats:
    """Return each codeword's log-likelihood when a fade scales the whole symbol by `factor`."""
    lit = reduce(np.logaddexp, (density(values, factor * f) + chance for f, chance in per_slot))
    dark, inverted = density(values, 0.0), likelihood.inversions(channel)
    with np.errstate(divide="ignore"):
        if_pulse = np.logaddexp(lit + np.log1p(-inverted.miss), dark + np.log(inverted.miss))
        if_none = np.logaddexp(lit + np.log(inverted.false), dark + np.log1p(-inverted.false))
    if not (odds := channel.block_rate * channel.block_slots):
        return np.asarray((if_pulse - if_none) @ words + if_none.sum(axis=1, keepdims=True))

    # The forward algorithm sums over the two states of the beam (see `fading.blocked_slots`).
    kept = -gaps * (channel.block_rate + 1 / channel.block_slots)
    renewed = np.log(-np.expm1(kept))
    clear = blocked = either = np.zeros((len(values), 1))
    for slot, pulses in enumerate(words):
        at = np.s_[:, slot, None]
        clear = np.logaddexp(clear + kept[at], either + renewed[at] - math.log1p(odds))
        blocked = np.logaddexp(blocked + kept[at], either + renewed[at] - math.log1p(1 / odds))
        clear, blocked = clear + np.where(pulses, if_pulse[at], if_none[at]), blocked + dark[at]
        either = np.logaddexp(clear, blocked)
    return either


def _fading_states(channel: Channel, symbol_slots: int, soft: bool) -> tuple[_States, _States]:
    """Return the fading states that hold for a whole symbol, and those drawn anew in each slot."""
    if channel.blocked:
        return [(0.0, 0.0)], _STEADY
    noise = math.hypot(likelihood.sigma(channel), (channel.photons or math.inf) ** -0.5)
    # Without noise, any level above 0 is a pulse however it has faded.
    if not channel.fade_variance or (soft and not noise):
        return _STEADY, _STEADY
    step = noise / math.sqrt(math.log1p(channel.fade_variance)) / 2
    step = min(max(step, _FINEST_FADES), _COARSEST_FADES)
    fades = zip(*fading.distribution(channel, step), strict=True)
    states = [(float(f), math.log(chance)) for f, chance in fades if chance > _RAREST_FADE]
    return (states, _STEADY) if channel.fade_slots >= symbol_slots else (_STEADY, states)


def _hard_density(channel: Channel, threshold: float | None) -> _Density:
    level = likelihood.default_level(channel) if threshold is None else threshold

    def density(values: Floats, light: float) -> Floats:
        lights = np.array([light + channel.ambient])
        dark, lit = (likelihood.reads(channel, lights, level, lit=x)[0] for x in (False, True))
        return np.where(values, math.log(max(lit, NEVER)), math.log(max(dark, NEVER)))

    return density


def _soft_density(channel: Channel) -> _Density:
    from scipy.special import logsumexp

    sigma, signal = likelihood.sigma(channel), channel.photons

    def density(values: Floats, light: float) -> Floats:
        if signal is None and sigma:
            return -(((values - light) / sigma) ** 2) / 2
        if signal is None:
            lit = values > (0 if channel.fade_variance else 0.5)
            return np.where(lit == (light > 0), 0, math.log(NEVER))
        mean = max(signal * light + likelihood.dark_photons(channel), NEVER)
        if not sigma:
            return values * math.log(mean) - mean
        counts, _ = likelihood.poisson(mean)
        chances = likelihood.log_poisson(counts, mean)
        parts = np.array_split(
            values.reshape(-1, 1), values.size * len(counts) // _CELLS_AT_ONCE + 1
        )
        logs = [
            logsumexp(chances - ((x - counts) / sigma / signal) ** 2 / 2, axis=1) for x in parts
        ]
        return np.concatenate(logs).reshape(values.shape)

    return density
