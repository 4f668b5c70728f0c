"""The probability law of one received slot, as a table that can be tilted by any score.

The values that a slot can take are divided into cells. A tilt changes only the probabilities of the
cells. The value within a cell is drawn from the true law, so the width of the cells affects the
speed of an estimate and not its mean.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats, Integers, Slots
from ppmlink.channel import fading, likelihood
from ppmlink.channel.model import ChannelModel

# Fades are rounded to this step, in sigmas. At a rate of 1e-12 that moves the result by 0.02%.
# Without noise a miss is a step function of the fade, which needs the finer step.
_FADE_STEP, _NOISELESS_FADE_STEP = 0.01, 0.001
# Cells are a third of a sigma wide near the dark level, where deep fades leave the pulses.
_NEAR_DARK = np.arange(-27, 64) / 3
_CELLS_TO_A_PULSE, _CELLS_ABOVE_A_PULSE = 100, 40
_NEGLIGIBLE = 1e-100
# The noisier law makes a slot wrong at most this often, and this many times in a trial on average.
_NOISIER_CHANCE, _NOISIER_ERRORS = 0.02, 0.5


class SlotLaw:
    """The law of a slot, for each value sent and each depth of fade.

    Chernoff's bound is very loose where errors come as a few rare, whole flips. It takes a rival
    that needs half a flip for far likelier than one that needs a whole flip, although both need
    one. A tilt then hardly ever draws the second. The gap closes as flips become common, so such a
    channel also gets a noisier law to tilt, which suits trials of `slots` slots.
    """

    def __init__(self, model: ChannelModel, slots: int) -> None:
        channel = self._channel = model.channel
        self._soft, self._sigma = model.soft, likelihood.sigma(channel)
        self._dark = likelihood.dark_photons(channel)
        self._step = (
            _FADE_STEP if self._soft or self._sigma or channel.photons else _NOISELESS_FADE_STEP
        )
        self.log_sigma = math.sqrt(math.log1p(channel.fade_variance))
        self.depths: Floats = np.zeros(1)
        """The grid of fades, as values of the standard normal variable behind them."""
        self._lights: Floats = np.array([0.0, 1.0])
        if channel.fade_variance:
            self.depths = np.arange(fading.DEEPEST, fading.BRIGHTEST, self._step, dtype=np.float64)
            self._lights = np.append(0.0, fading.factor(channel, self.depths))
        self.values: Floats = np.array([0.0, 1.0])
        """A typical received value for each cell."""
        if self._soft:
            self._given_light = self._soft_cells()
        else:
            level = model.threshold
            level = likelihood.default_level(channel) if level is None else level
            lights = self._lights + channel.ambient
            reads = [likelihood.reads(channel, lights, level, lit=lit) for lit in (False, True)]
            self._given_light = np.stack(reads, axis=1)
        self._given_light[self._given_light < _NEGLIGIBLE] = 0
        inversions = likelihood.inversions(channel)
        self._lit = np.array([inversions.false, 1 - inversions.miss])
        unlit = np.array([1 - inversions.false, inversions.miss])
        true = (
            self._lit[:, None, None] * self._given_light[1:]
            + unlit[:, None, None] * self._given_light[0]
        )
        # The noisier law raises the chance of each wrong slot to one power, keeping their order.
        if self._soft:
            wrong = np.array([inversions.false, inversions.miss])[:, None, None]
            if_dark, if_lit = self._given_light[:1], self._given_light[1:]
        else:
            wrong, (if_dark, if_lit) = np.stack([true[0, :, 1:], true[1, :, :1]]), np.eye(2)
        usual = float(wrong[:, np.abs(self.depths).argmin() % wrong.shape[1]].max())
        wanted, laws = min(_NOISIER_CHANCE, _NOISIER_ERRORS / slots), [true]
        self.powers = [1.0]
        """That power for each law. The first law is the true one."""
        if 0 < usual < wanted:
            self.powers.append(math.log(wanted) / math.log(usual))
            false, miss = np.maximum(wrong, np.minimum(wrong ** self.powers[1], 0.5))
            by_sent = (1 - false) * if_dark + false * if_lit, miss * if_dark + (1 - miss) * if_lit
            laws.append(np.stack(by_sent))
        self.chances: Floats = np.array(laws)
        """The probabilities, indexed by the law, the slot sent, the fade and the cell."""

    def nearest_fades(self, depths: Floats, sent: NDArray[Any]) -> Integers:
        """Return each slot's index in `depths`, or 0 for a slot on which the fade has no effect."""
        index = np.clip(np.rint((depths - fading.DEEPEST) / self._step), 0, len(self.depths) - 1)
        return np.asarray(index * (self._lit[sent] > 0), np.int64)

    def received(
        self, cells: Integers, sent: NDArray[Any], fades: Integers, rng: np.random.Generator
    ) -> Slots:
        """Draw the received slots, given the cell in which each lies."""
        if not self._soft:
            return cells.astype(np.uint8)
        if_lit = self._lit[sent] * self._given_light[fades + 1, cells]
        lit = rng.random(cells.shape) * self.chances[0, sent, fades, cells] < if_lit
        lights = self._lights[(fades + 1) * lit]
        low, high = self._edges[cells], self._edges[cells + 1]
        if (signal := self._channel.photons) is not None:
            counts = _poisson_between(low, high, self._dark + signal * lights, rng)
            return ((counts - self._dark) / signal).astype(np.float32)
        if self._sigma:
            low, high = (low - lights) / self._sigma, (high - lights) / self._sigma
            lights = lights + self._sigma * _normal_between(low, high, rng)
        return np.asarray(lights, np.float32)

    def _soft_cells(self) -> Floats:
        """Choose the cells of soft slots, and return their probabilities for each light."""
        from scipy.special import ndtr, pdtr, pdtrc

        signal, dark, lights = self._channel.photons, self._dark, self._lights[:, None]
        sigma = top_sigma = self._sigma or 1e-9
        if signal is not None:
            sigma, top_sigma = max(dark, 9) ** 0.5 / signal, max(dark + signal, 9) ** 0.5 / signal
        top = 1 + 9 * top_sigma
        edges = sigma * _NEAR_DARK
        count = min(_CELLS_TO_A_PULSE, int(3 * (top - edges[-1]) / sigma))
        edges = np.append(edges, np.linspace(edges[-1], top, max(count, 0) + 1)[1:])
        if (brightest := self._lights[-1] * top) > edges[-1]:
            edges = np.append(edges, np.geomspace(edges[-1], brightest, _CELLS_ABOVE_A_PULSE)[1:])
        if signal is None:
            below, above = ndtr((edges - lights) / sigma), ndtr((lights - edges) / sigma)
            self._edges = np.concatenate([[-np.inf], edges, [np.inf]])
            self.values = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        else:  # A cell holds the counts above its lower edge, up to and including its upper edge.
            edges = np.unique(np.floor(np.maximum(dark + signal * edges + 1e-9, 0)))
            below, above = (tail(edges, dark + signal * lights) for tail in (pdtr, pdtrc))
            self._edges = np.concatenate([[-1], edges, [2 * edges[-1] + 100]])
            middles = np.append((self._edges[:-2] + 1 + edges) / 2, edges[-1] + 1)
            self.values = (middles - dark) / signal
        # Each difference is taken in the nearer tail, where it keeps its precision.
        from_below = np.diff(below, prepend=0, append=1)
        from_above = -np.diff(above, prepend=1, append=0)
        return np.where(np.cumsum(from_below, axis=1) < 0.5, from_below, from_above)


def _normal_between(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """Draw standard normal values, each between its limits."""
    from scipy.special import ndtr, ndtri

    side = np.where(low > 0, -1.0, 1.0)  # The lower tail keeps its precision, so work there.
    first, last = ndtr(side * low), ndtr(side * high)
    return np.asarray(side * ndtri(first + (last - first) * rng.random(low.shape)))


def _poisson_between(low: Floats, high: Floats, means: Floats, rng: np.random.Generator) -> Floats:
    """Draw Poisson counts above `low` and up to `high`, by bisecting the distribution function."""
    from scipy.special import pdtr, pdtrc

    counts, wide = high.copy(), high - low > 1
    low, high, means = low[wide], high[wide], means[wide]
    upper = low > means

    def rank(count: Floats) -> Floats:
        below = np.where(count < 0, 0, pdtr(np.maximum(count, 0), means))
        return np.where(upper, -pdtrc(np.maximum(count, 0), means), below)

    first = rank(low)
    wanted = first + (rank(high) - first) * rng.random(low.shape)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = (rank(middle) > wanted) | (middle == high)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    counts[wide] = high
    return counts
