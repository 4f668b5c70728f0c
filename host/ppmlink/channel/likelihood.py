"""The model and theory share these probabilities for a single slot.

They also give the decoder of an ideal receiver, which knows the channel's inversions and noise.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Flags, Integers, Slots
from ppmlink.channel import fading
from ppmlink.channel.options import PER_BIT, Channel
from ppmlink.errors import InputError, option
from ppmlink.modem.decode import Decoder
from ppmlink.modem.scheme import Scheme

# This stands in for a probability of zero where its logarithm is needed.
NEVER = 1e-30
# The grid of fades is this fine, in sigmas, because without noise a miss is a step function on it.
_FINE_FADES = 0.001
# Without noise, this slope makes a level of 0 or 1 more certain than any inversion.
_NOISELESS_SLOPE = 1e3
# Background light can saturate a detector with dead time, and a pulse must still have a height.
_LEAST_PULSE_COUNT = 1e-6


@dataclass(frozen=True)
class Crossover:
    """A binary channel loses a pulse with chance `miss`, and lights a dark slot with `false`."""

    miss: float = 0.0
    false: float = 0.0

    def then(self, other: "Crossover") -> "Crossover":
        """Return the channel that results when `other` follows this one."""
        return Crossover(
            self.miss * (1 - other.false) + (1 - self.miss) * other.miss,
            self.false * (1 - other.miss) + (1 - self.false) * other.false,
        )

    @property
    def informative(self) -> bool:
        """Whether a lit slot is evidence of a pulse."""
        return self.miss + self.false < 1

    @property
    def neutral(self) -> float:
        """The slot value, between 0 and 1, at which the interpolated log-likelihood ratio is 0."""
        if self.miss == self.false or not self.informative:
            return 0.5
        for_pulse = math.log((1 - self.miss) / max(self.false, NEVER))
        against = math.log((1 - self.false) / max(self.miss, NEVER))
        return against / (for_pulse + against)


def inversions(channel: Channel) -> Crossover:
    """Return the binary channel of `miss` and `false_pulse`, followed by `flip`."""
    lost_or_added = Crossover(channel.miss, channel.false_pulse)
    return lost_or_added.then(Crossover(channel.flip, channel.flip))


def amplitude_over_sigma(snr_db: float) -> float:
    """Convert `snr_db` to the ratio of the pulse amplitude to the RMS noise."""
    return float(10 ** (snr_db / 20))


def sigma(channel: Channel) -> float:
    """Return the standard deviation of one slot's Gaussian noise, in pulse amplitudes."""
    for name in PER_BIT:
        if getattr(channel, name) is not None:
            instead = "Channel.photons" if name == "photons_per_bit" else "Channel.snr_db"
            raise InputError(
                f"{option(f'Channel.{name}')} depends on the scheme, and none is known here; name "
                f"one, or give {option(instead)}"
            )
    return 0.0 if channel.snr_db is None else 1 / amplitude_over_sigma(channel.snr_db)


def gaussian_tail(x: float) -> float:
    """Return Q(x), the probability that a standard normal variable exceeds x."""
    return math.erfc(x / math.sqrt(2)) / 2


def dark_photons(channel: Channel) -> float:
    """Return the mean photon count of a slot without a pulse, including ambient light."""
    return channel.background + channel.ambient * (channel.photons or 0)


def count_scale(channel: Channel) -> tuple[float, float]:
    """Return the photon counts of level 0 and of one pulse amplitude, without ambient light.

    Dead time lowers both. They are then the means for a slot that begins with the detector ready.
    """
    dark, signal = channel.background, channel.photons or 0.0
    if not channel.dead_slots:
        return dark, signal
    dark, lit = _counts_reached(channel).sum(axis=1).tolist()
    return dark, max(lit - dark, _LEAST_PULSE_COUNT)


def _counts_reached(channel: Channel) -> NDArray[np.float64]:
    """Return the chances of at least 1, 2, 3... counts with dead time, in a dark and a lit slot.

    The detector reaches k counts if k photons arrive in what k - 1 dead times leave of the slot.
    """
    from scipy.special import gammainc

    means = channel.background + np.array([[0], [channel.photons]])
    counts = np.arange(1, poisson(means[1, 0])[0][-1])
    return np.asarray(
        gammainc(counts, means * np.maximum(1 - (counts - 1) * channel.dead_slots, 0))
    )


def neutral_count(signal: float, background: float) -> float:
    """Return the photon count that is as likely with a pulse as without: Ns / ln(1 + Ns/Nb)."""
    return signal / math.log1p(signal / max(background, NEVER))


def poisson(mean: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the Poisson counts whose probability is not negligible, and those probabilities."""
    reach = 20 * math.sqrt(mean) + 40
    counts = np.arange(max(0, math.floor(mean - reach)), mean + reach, dtype=np.float64)
    return counts, np.exp(log_poisson(counts, mean))


def log_poisson(counts: NDArray[np.float64], mean: float) -> NDArray[np.float64]:
    """Return the natural logarithm of each count's Poisson probability."""
    from scipy.special import gammaln, xlogy

    return np.asarray(xlogy(counts, mean) - mean - gammaln(counts + 1))


@functools.lru_cache(maxsize=64)
def default_level(channel: Channel) -> float:
    """Return an ideal receiver's threshold, in pulse amplitudes above the dark level.

    It is the level that a pulse of mean brightness and a dark slot are equally likely to give,
    without ambient light. Behind a filter it is half a pulse, since a lower threshold would mistake
    the tail of each pulse for another pulse.
    """
    signal, background = channel.photons, channel.background
    if signal is None or channel.bandwidth is not None or (channel.dead_slots and sigma(channel)):
        return 0.5
    if channel.dead_slots:
        (dark, lit), (zero, pulse) = _counts_reached(channel), count_scale(channel)
        return (int((lit - dark).argmax()) + 0.5 - zero) / pulse
    if not (spread := sigma(channel) * signal):
        return (math.floor(neutral_count(signal, background)) + 0.5 - background) / signal

    from scipy.optimize import brentq
    from scipy.special import logsumexp

    def log_density(level: float, mean: float) -> float:
        counts, _ = poisson(mean)
        misfit = (background + level * signal - counts) / spread
        return float(logsumexp(log_poisson(counts, mean) - misfit**2 / 2))

    def log_ratio(level: float) -> float:
        return log_density(level, signal + background) - log_density(level, background)

    highest = 1 + 1 / signal
    return float(brentq(log_ratio, 0, highest)) if log_ratio(0) < 0 < log_ratio(highest) else 0.5


def slot_errors(channel: Channel, threshold: float | None = None) -> Crossover:
    """Return the binary channel that hard decisions see in one slot, averaged over fades.

    `threshold` is in pulse amplitudes, like `default_level`.
    """
    level = default_level(channel) if threshold is None else threshold
    both = channel.photons is not None and channel.snr_db is not None
    factors, chances = fading.distribution(channel, 0.05 if both else _FINE_FADES)
    miss = float(chances @ reads(channel, factors + channel.ambient, level, lit=False))
    false = float(reads(channel, np.array([channel.ambient]), level, lit=True)[0])
    return inversions(channel).then(Crossover(min(miss, 1.0), min(false, 1.0)))


def reads(
    channel: Channel, lights: NDArray[np.float64], level: float, *, lit: bool
) -> NDArray[np.float64]:
    """Return, for each amount of light, the probability that it reads as lit or else as dark.

    `lights` and the threshold `level` are in pulse amplitudes.
    """
    from scipy.special import ndtr, pdtr, pdtrc

    noise, side = sigma(channel), 1 if lit else -1
    if channel.photons is None:
        return np.asarray(
            ndtr(side * (lights - level) / noise) if noise else (lights > level) == lit, float
        )
    means = channel.background + channel.photons * lights
    count = channel.background + channel.photons * level
    if not noise:
        return np.asarray((pdtrc if lit else pdtr)(math.floor(count), means))
    spread = noise * channel.photons
    return np.array([p @ ndtr(side * (k - count) / spread) for k, p in map(poisson, means)])


@dataclass(frozen=True)
class SlotLlr:
    """This function maps a slot's level to ln(P(level | pulse) / P(level | no pulse)).

    Noise alone would give `slope * (level - neutral)`. If slots are inverted before the noise is
    added, the ratio saturates, because even a very bright slot may be a false pulse.
    """

    inversions: Crossover
    neutral: float = 0.5
    slope: float = _NOISELESS_SLOPE

    @classmethod
    def of(cls, channel: Channel, *, soft: bool, threshold: float | None = None) -> "SlotLlr":
        """Return the ratio for the mean light.

        When soft slots have both shot noise and Gaussian noise, it allows only for the shot noise.
        """
        if not soft:
            return cls(slot_errors(channel, threshold))
        crossover, noise_sigma = inversions(channel), sigma(channel)
        if channel.photons is None:
            return cls(crossover, slope=noise_sigma**-2) if noise_sigma else cls(crossover)
        dark = dark_photons(channel)
        count = neutral_count(channel.photons, dark)
        return cls(crossover, (count - dark) / channel.photons, channel.photons**2 / count)

    def __call__(self, levels: Slots) -> NDArray[np.float32]:
        if self.inversions == Crossover():
            linear = levels - self.neutral
            linear *= self.slope
            return np.asarray(linear, np.float32)
        ratio = self.slope * (levels.astype(np.float64) - self.neutral)
        miss, false = self.inversions.miss, self.inversions.false
        if_pulse = np.logaddexp(ratio + _log(1 - miss), _log(miss))
        if_none = np.logaddexp(ratio + _log(false), _log(1 - false))
        return np.asarray(if_pulse - if_none, np.float32)


def matched_decoder(
    scheme: Scheme, channel: Channel, *, soft: bool, threshold: float | None
) -> Decoder:
    """Return the maximum-likelihood decoder for the channel as `SlotLlr` describes it."""
    if channel.dead_slots:  # Slots are then not independent, so only the threshold is matched.
        return Decoder(scheme, threshold=default_level(channel))
    llr = SlotLlr.of(channel, soft=soft, threshold=threshold)
    crossover = llr.inversions
    if not soft:
        return Decoder(scheme, miss=crossover.miss, false=crossover.false)
    if channel.photons is None and not sigma(channel):
        return Decoder(scheme, threshold=crossover.neutral)
    if crossover.informative and crossover != Crossover():
        return _MixtureDecoder(scheme, llr)
    return Decoder(scheme, threshold=llr.neutral)


class _MixtureDecoder(Decoder):
    """This decoder adds up log-likelihood ratios, for slots that are inverted and then noisy."""

    def __init__(self, scheme: Scheme, llr: SlotLlr) -> None:
        super().__init__(scheme)
        self._llr = llr

    def decode(self, frames: Slots) -> tuple[Integers, Flags]:
        return self.decode_llr(self._llr(frames))


def _log(probability: float) -> float:
    return math.log(max(probability, NEVER))
