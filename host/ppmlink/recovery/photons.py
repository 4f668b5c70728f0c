"""Finding the time scale of a signal from the arrival times of its photons.

Photons that are counted in bins of a fraction of a slot make an ordinary noisy waveform, from which
soft recovery takes the slots. But the slot's length must be known roughly before the bins can be
chosen. Short pulses give it away because their photons lie whole slots apart. Pulses that fill
their slots give it away because a photon is likelier just after another than a slot later.
"""

import numpy as np

from ppmlink.arrays import Floats

# This many photons show the time scale, and are quick to examine.
_PHOTONS = 20_000
# Only photons up to this many periods apart are compared, so that neighbouring trial periods may
# differ by 0.7%: the farthest pairs are then off by a twentieth of a period at most.
_REACH_PERIODS = 16
_TRIAL_RATIO = 1.007
# The fit is the mean cosine of the pairs' phase. It is 1 for very short pulses without background.
_LEAST_FIT = 0.4
# A marker of evenly spaced, full-width pulses fits its spacing too. But the payload's pulses then
# put more than this share of the pairs far from the grid.
_MOST_OFF_GRID = 0.02
_LEAST_SIGMAS = 6.0


def short_pulse_period(times: Floats, bunching: float | None, near: float | None) -> float | None:
    """Return the longest period on whose grid the photons lie, or None if there is none.

    `bunching` is the result of `bunching_time`. With `near`,
    only periods within 2.5% of that one are tried.
    """
    # Where pulses hold several photons, a lone photon is background, and is left out.
    times, reach = times[: 5 * _PHOTONS], 3 * (bunching or np.inf)
    close = np.diff(times) <= reach
    times = times[np.append(close, False) | np.append(False, close)][:_PHOTONS]
    # Photons of one pulse say nothing of the period, so bright pulses need long lags.
    lags = [lag for lag in np.unique(np.geomspace(1, 3000, 20).astype(int)) if lag < len(times)]
    apart = np.sort(np.concatenate([[], *(times[lag:] - times[:-lag] for lag in lags)]))
    if len(apart := apart[apart > 0]) < 100:
        return None
    low, high = (0.975 * near, 1.025 * near) if near else (apart[50] / 4, apart[len(apart) // 2])
    periods = np.exp(np.arange(np.log(low), np.log(high), np.log(_TRIAL_RATIO)))
    fits = np.zeros(len(periods))
    for place, period in enumerate(periods):
        start, stop = np.searchsorted(apart, np.array([0.5, _REACH_PERIODS + 0.5]) * period)
        if stop - start >= 50:
            turns = apart[start : stop : (stop - start) // 500 + 1] / period
            cosines = np.cos((2 * np.pi * turns).astype(np.float32))
            if reach < period:
                fit = cosines.mean() * (np.mean(cosines < -0.6) < _MOST_OFF_GRID)
            else:
                # Single photons cannot be told from background, but they fit twice the rate too.
                fit = min(cosines.mean(), 2 * (cosines**2).mean() - 1)
            fits[place] = fit if fit > _LEAST_SIGMAS / np.sqrt(2 * len(turns)) else 0
    # The times are whole counts of the tagger's clock, which makes a grid of its own.
    steps = np.diff(np.unique(apart))
    fits[periods < 1.5 * steps[steps > 1e-6 * apart[50]].min(initial=np.inf)] = 0
    if fits.max(initial=0) < _LEAST_FIT:
        return None
    # Fractions of the period fit too. The best of the trials around the longest one is taken.
    longest = periods[fits >= 0.8 * fits.max()][-1]
    return float(periods[np.argmax(fits * (periods > 0.9 * longest))])


def bunching_time(times: Floats) -> float | None:
    """Return the shortest time over which photons bunch, which is about a quarter of a pulse.

    Pairs of photons less than a trial time apart are counted, and so are pairs up to twice as far
    apart. Steady light gives as many of each. The result is None if the first never win.
    """
    some = times[: 10 * _PHOTONS]
    if not len(steps := np.diff(np.unique(some))):
        return None
    trial = 4 * float(steps.min())
    while trial < some[-1] - some[0]:
        nearer, both = (
            int((np.searchsorted(some, some + reach) - np.searchsorted(some, some, "right")).sum())
            for reach in (trial, 2 * trial)
        )
        excess = 2 * nearer - both
        # A detector's afterpulses bunch too, but follow only a few of its photons.
        if excess > max(0.08 * both, _LEAST_SIGMAS * np.sqrt(both), 0.03 * len(some)):
            return trial
        trial *= 1.5 if both > 0.03 * len(some) else 3
    return None
