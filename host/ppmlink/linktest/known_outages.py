"""The outages that are known from the options of a modelled or emulated channel.

Fading, blockage, slips and flicker make errors come in bursts. A short run may see none of these
bursts, so its intervals and stopping rules need their expected length and strength beforehand.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from ppmlink.boards.boards import Link
from ppmlink.channel import fading, likelihood, modules
from ppmlink.channel.options import EFFECTS, Channel, for_scheme, url_channel
from ppmlink.channel.receiver import slot_by_slot
from ppmlink.channel.theory.predict import rate_at_any_threshold
from ppmlink.device.backend import is_emulator
from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme
from ppmlink.results.outages import NO_OUTAGES, Fluctuation, Outages
from ppmlink.scoring.reference.tracker import lead_in_frames

# These are the depths of a fade, in standard deviations of its normal process. Each interval
# between them takes the error rate at its dim end, which errs towards wider confidence intervals.
_DEPTHS = np.append(np.arange(-7, 1, 0.25), [1, 2, 3])
# A receiver can lose its lock once the light is below this share of the mean.
_LOCK_LIGHT = 0.5


def link_outages(link: Link, scheme: Scheme, *, soft: bool) -> Outages:
    """Return the known outages of an in-process emulator, whose URL holds its whole channel.

    The channel of any other link is unknown, so it has none.
    """
    port = link.rx.connection.name
    if not is_emulator(port):
        return NO_OUTAGES
    channel = url_channel(port)
    return known_outages(scheme, channel, soft=soft, ideal=soft or link.setup.threshold is None)


@functools.lru_cache(maxsize=32)
def known_outages(scheme: Scheme, channel: Channel, *, soft: bool, ideal: bool) -> Outages:
    """Return the fluctuations of the error rates that blockage, slips, fades and flicker cause.

    Theory gives the strength of a fade only if the threshold is `ideal`, which means that the user
    has not set it. Otherwise the worst case is assumed.
    """
    symbols: list[Fluctuation] = []
    sync: list[Fluctuation] = []
    slots: list[Fluctuation] = []
    if channel.blocked:
        return NO_OUTAGES
    channel = for_scheme(channel, scheme)
    n, marked = scheme.frame_slots, scheme.sync_kind != "none"
    # A third of the lead-in is enough for the synchronizer to notice darkness, or to lock again.
    held_slots = lead_in_frames(scheme) * n / 3 if marked else math.inf
    if rate := channel.block_rate:
        length = channel.block_slots
        symbols.append(_blockage(rate, min(length, held_slots)))
        slots.append(_blockage(rate, length))
        if marked:  # Only a blockage that outlasts a frame can cost the lock.
            sync.append(_blockage(rate * math.exp(-n / length), length + held_slots))
    if channel.slip and marked:
        sync.append(_blockage(channel.slip, held_slots))
    if channel.fade_variance:
        span, intensities = 2 * channel.fade_slots, fading.factor(channel, _DEPTHS)
        errors = _faded_errors(scheme, channel, intensities.tolist(), soft) if ideal else None
        slots.append(_worst_case(span))
        symbols.append(_fade(span, errors))
        if marked and channel.fade_slots >= n:
            losses = errors and np.maximum(errors, intensities < _LOCK_LIGHT).tolist()
            sync.append(_fade(span + 2 * held_slots, losses))
    # Light reaches a dark slot by an inversion, through a filter, or by way of fitted levels.
    affects_dark_slots = (
        soft or likelihood.inversions(channel).false or not slot_by_slot(channel, soft=False)
    )
    flickers = channel.flicker and not modules.find(channel.front_end)
    return Outages(
        symbols=tuple(symbols),
        sync=tuple(sync),
        slots=tuple(slots),
        dark_slots=tuple(slots) if affects_dark_slots else (),
        flicker_s=1 / channel.flicker_hz if flickers else 0.0,
    )


def _blockage(rate: float, mean_slots: float) -> Fluctuation:
    """Return the fluctuation of blockages that start at `rate` per slot and last `mean_slots`."""
    dark = rate * mean_slots / (1 + rate * mean_slots)
    return Fluctuation(2 * mean_slots, dark, dark * (1 - dark))


def _worst_case(span: float) -> Fluctuation:
    """Return a fluctuation of unknown strength, whose errors may all come in rare outages."""
    return Fluctuation(span, 0.0, 1.0)


def _fade(span: float, errors: list[float] | None) -> Fluctuation:
    """Return the fluctuation of a fade, from the error rate at each of `_DEPTHS`.

    `span` is the fade's own correlation length. It bounds that of the errors, because no function
    of a Gauss-Markov process stays correlated for longer than the process does.
    """
    if errors is None:
        return _worst_case(span)
    probabilities = np.diff([0, *(likelihood.gaussian_tail(-depth) for depth in _DEPTHS[1:]), 1])
    mean = float(probabilities @ errors)
    return Fluctuation(span, mean, float(probabilities @ (np.array(errors) - mean) ** 2))


def _faded_errors(
    scheme: Scheme, channel: Channel, intensities: list[float], soft: bool
) -> list[float] | None:
    """Return the symbol error rate, or a bound on it, at each steady relative intensity."""
    defaults = {name: getattr(Channel(), name) for name, effect in EFFECTS.items() if effect.bursty}
    steady = replace(channel, **defaults)
    rates = []
    for light in intensities:
        # To a receiver that is set for the mean light, all else grows as the pulses shrink.
        try:
            dimmed = replace(
                steady,
                snr_db=None if steady.snr_db is None else steady.snr_db + 20 * math.log10(light),
                photons=steady.photons and steady.photons * light,
                ambient=steady.ambient / light,
            )
        except InputError:  # The scaled options are outside the range of a channel.
            rates.append(float(light < 1))
            continue
        level = None if soft else likelihood.default_level(steady) / light
        rate = rate_at_any_threshold(scheme, dimmed, soft=soft, threshold=level)
        if rate is None:
            return None
        rates.append(rate.value)
    return rates
