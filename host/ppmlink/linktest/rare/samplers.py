"""Drawing symbols and frames that fail often, each with a weight that undoes the change.

A symbol is wrong when a rival codeword scores as well as the one sent. A frame fails the one-window
test when a rival shift of the marker scores as well as the true one. In both, each candidate gives
each slot a role (dark, lit or free), and its score is a sum over the slots that depends on those.

Let T be a rival's lead over the truth. Multiplying the true law of the slots by exp(θT - Λ), where
Λ = log E[exp(θT)], gives a tilted law under which that rival often wins. Each rival gets the θ that
minimizes Λ, so exp(Λ) is Chernoff's bound on its winning, and Z = Σ exp(Λ) bounds the error rate.
A rival is picked with probability exp(Λ) / Z, and the slots are drawn from its tilted law. The
weight of the draw is the true law over this whole mixture, Z / Σ exp(θT). A failure has some T ≥ 0,
so its weight is at most Z, and no rare giant weight can spoil the estimate.

All of this is done for given data and a given fade. Those are drawn first, with weights of their
own. The receiver's real decoder and tests then decide each failure. The scores here only steer the
draws, so an imperfect one costs time and does not bias the result.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import logsumexp

from ppmlink.arrays import Floats, Integers, Slots, cyclic_correlation
from ppmlink.channel.theory.sync import marker_signs
from ppmlink.linktest.rare.fade_paths import MEANS, draw_fades
from ppmlink.linktest.rare.slot_law import SlotLaw
from ppmlink.modem.decode import Decoder
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme

_DARK, _LIT, _FREE = range(3)
# Scores are scaled so that a pulse is worth about 1. The best θ in steady light is sought among the
# first values, and each rival then chooses among the second as multiples of it.
_SEARCHED_TILTS = np.geomspace(1e-3, 1e4, 170)
_TILT_MULTIPLES = np.array([0, 0.1, 0.2, 0.3, 0.42, 0.55, 0.7, 0.85, 1, 1.2, 1.5, 2.2])
_LARGEST_EXPONENT = 300  # Twice this must not overflow.
_LOG_NEGLIGIBLE = math.log(1e-40)
# The data is drawn in proportion to Σ exp(Λ) raised term by term to one of these powers.
_DATA_POWERS = np.array([0, 0.6, 1, 1.5, 2.5])
_NUMBERS_AT_ONCE = 1 << 17
_MOST_MATRIX_SHIFTS, _MOST_SUBSET_SLOTS = 128, 1 << 12
# A fade whose correlation time is this many symbols or frames dims all of their pulses together.
_SLOW_FADE = 20


class Draws(NamedTuple):
    """A batch of weighted trials."""

    weights: Floats
    bounds: Floats
    """Each trial's weighted Z. Their mean bounds the rate even if no trial fails."""
    errors: Integers
    """The number of wrong bits in a symbol, or 1 for a frame that fails."""


class Sampler(ABC):
    """The tilting of noise that symbols and frames share.

    `scores` holds a slot's score for each role and cell. `overlaps[g, r, a, b]` counts the slots to
    which rival r gives role a and the truth gives role b, for a few typical truths g. A free slot
    is lit with probability `lit_share`.
    """

    batch: int
    """The number of trials that fit the processor's cache."""

    def __init__(self, law: SlotLaw, scores: Floats, overlaps: Floats, lit_share: float) -> None:
        self._law = law
        pulse = np.interp([0, 1], law.values, scores[_LIT] - scores[_DARK]) @ [-1, 1]
        self._scores = scores / (abs(pulse) or 1)
        fades = np.arange(0, len(law.depths), max(1, len(law.depths) // 76))
        dark, lit = np.moveaxis(self._log_means(_SEARCHED_TILTS, fades), 3, 0)
        free = np.logaddexp(dark + math.log1p(-lit_share), lit + math.log(lit_share))
        by_role = np.stack([dark[:, :, _DARK], lit[:, :, _LIT], free[:, :, _FREE]], axis=2)
        kinds, counts = np.unique(overlaps.reshape(-1, 9).round(), axis=0, return_counts=True)
        exponents = kinds @ by_role.reshape(len(by_role), 9, -1)
        bounds = logsumexp(exponents, axis=1, b=counts[:, None] / len(overlaps))
        least = np.maximum(bounds.min(axis=0), _LOG_NEGLIGIBLE)
        tilts = _SEARCHED_TILTS[(bounds <= least + 0.05).argmax(axis=0)]

        # The share of the errors that each depth of steady fade would cause steers the rest.
        blame = np.minimum(least, 0) - law.depths[fades] ** 2 / 2
        blame = np.exp(blame - blame.max())
        nearest = np.abs(law.depths[fades, None] - MEANS).argmin(axis=1)
        shares = np.bincount(nearest, blame, len(MEANS))
        self._fade_shares = 0.75 * shares / shares.sum() + 0.25 / len(MEANS)
        self._tilts = _TILT_MULTIPLES * tilts[blame > 1e-3].max()
        limit = _LARGEST_EXPONENT / self._tilts[-1]
        self._scores = np.clip(self._scores, -limit, limit)
        self._tables = self._log_means(self._tilts, np.arange(len(law.depths)))
        worst = blame.argmax()
        self._typical = self._log_means(tilts[[worst]], fades[[worst]])[0, ..., 0]

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Draws:
        """Draw `size` independent trials."""

    @abstractmethod
    def _totals(self, terms: Floats) -> Floats:
        """Add up `terms[role, trial, slot]` over the slots, by the roles of each candidate."""

    @abstractmethod
    def _roles(self, candidates: Integers) -> NDArray[Any]:
        """Return the role that each of these candidates gives to each slot."""

    def _log_means(self, tilts: Floats, fades: Integers) -> Floats:
        """Return a slot's part of Λ, by θ, the rival's role, the true role, its value and fade."""
        tilted = np.clip(tilts[:, None, None] * self._scores, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        factors = np.exp(tilted[:, :, None] - tilted[:, None]).reshape(-1, tilted.shape[2])
        means = factors @ self._law.chances[:, fades].reshape(2 * len(fades), -1).T
        return np.asarray(np.log(means).reshape(len(tilts), 3, 3, 2, len(fades)))

    def _add_noise(
        self,
        truth: Integers,
        sent: NDArray[Any],
        depths: Floats | None,
        log_ratios: Floats,
        rng: np.random.Generator,
    ) -> tuple[Slots, Floats, Floats]:
        """Return the received slots, weights and bounds of trials whose data and fade are drawn.

        `log_ratios` is the log of how much more often those are drawn than they truly occur.
        """
        law, rows, true_roles = self._law, np.arange(len(sent)), self._roles(truth)
        fades = np.zeros(sent.shape, np.int64)
        if depths is not None:
            fades = law.nearest_fades(depths, sent)
        states = (true_roles * 2 + sent).astype(np.int64) * len(law.depths) + fades
        lowest = self._totals(self._tables[1].reshape(3, -1).take(states, axis=1))
        best = (lowest < 0).astype(np.int64)
        np.minimum(lowest, 0, out=lowest)
        for index in range(2, len(self._tilts)):
            exponents = self._totals(self._tables[index].reshape(3, -1).take(states, axis=1))
            best[exponents < lowest] = index
            np.minimum(lowest, exponents, out=lowest)
        lowest[rows, truth] = -np.inf
        log_bounds = logsumexp(lowest, axis=1)
        bounds = np.exp(np.minimum(log_bounds, 0))
        # Where errors are common, plain draws do better than tilted ones.
        plain = 0.02 + 0.7 * bounds
        rivals = _choose(lowest, rng)
        tilt = best[rows, rivals] * (rng.random(len(sent)) >= plain)
        roles = self._roles(rivals)
        tilted = (tilt[:, None] * 3 + roles) * (roles != true_roles) * (tilt[:, None] > 0)
        cells = self._draw_cells(tilted * 6 * len(law.depths) + states, rng)

        leads = self._totals(self._scores.take(cells, axis=1))
        exponents = self._tilts[best] * (leads - leads[rows, truth, None])
        exponents[rows, truth] = -np.inf
        mixture = logsumexp(exponents, axis=1) - log_bounds + np.log1p(-plain)
        weights = np.exp(-np.logaddexp(np.log(plain), mixture) - log_ratios)
        return law.received(cells, sent, fades, rng), weights, bounds * np.exp(-log_ratios)

    def _draw_cells(self, keys: Integers, rng: np.random.Generator) -> Integers:
        """Draw a cell for each slot. A key is a flat index in `_tables`, and fixes the law."""
        used = np.bincount(keys.ravel()) > 0
        rows = (np.cumsum(used) - 1)[keys]
        tilt, role, true_role, sent, fade = np.unravel_index(used.nonzero()[0], self._tables.shape)
        leads = self._scores[role] - self._scores[true_role]
        sums = (self._law.chances[sent, fade] * np.exp(self._tilts[tilt, None] * leads)).cumsum(1)
        # The distribution functions are laid end to end, so that one search serves them all.
        sums = sums / sums[:, -1:] + np.arange(len(sums))[:, None]
        wanted = np.minimum(rows + rng.random(keys.shape), np.nextafter(rows + 1.0, 0))
        return np.asarray(sums.ravel().searchsorted(wanted, "right") - rows * sums.shape[1])


class SymbolSampler(Sampler):
    """Trials of one symbol. `gains` is what a slot of each cell adds to a word that lights it."""

    def __init__(
        self, scheme: Scheme, law: SlotLaw, gains: Floats, decoder: Decoder, fade_slots: float
    ) -> None:
        self._scheme, self._decoder, words = scheme, decoder, scheme.codewords
        sparse = 32 * np.count_nonzero(words) < words.size
        self._words = csr_array(words).astype(np.float64) if sparse else words.astype(np.float64)
        typical = np.unique(np.linspace(0, len(words) - 1, 8).astype(np.int64))
        in_role = np.eye(3)[:, words[typical]]
        overlaps = np.zeros((len(typical), len(words), 3, 3))
        for role, true_role in np.ndindex(2, 2):
            terms = np.eye(3)[role, :, None, None] * in_role[true_role]
            overlaps[:, :, role, true_role] = self._totals(terms)
        rivals = np.arange(len(words)) != typical[:, None]
        overlaps = overlaps[rivals].reshape(len(typical), -1, 3, 3)
        super().__init__(law, np.outer([0, 1, 0], gains), overlaps, 0.5)

        places = scheme.data_slots
        self._kept = np.exp(-np.diff(places, prepend=places[:, :1]) / fade_slots)
        self._subsets = np.ones((1, words.shape[1]))
        fast = len(law.depths) > 1 and fade_slots < _SLOW_FADE * np.ptp(places, axis=1).max()
        if fast and words.sum(axis=1).max() > 1:
            # A rival wins if the pulses that it lacks fade. In a large code, most lack just one.
            lacking = 1 - words if words.size <= _MOST_SUBSET_SLOTS else np.eye(words.shape[1])
            self._subsets = np.vstack([self._subsets, lacking])
        self.batch = max(1, _NUMBERS_AT_ONCE // max(*words.shape, self._subsets.size // 4))

    def draw(self, size: int, rng: np.random.Generator) -> Draws:
        """Draw `size` symbols, and decode them."""
        scheme = self._scheme
        symbols = rng.integers(scheme.alphabet, size=size)
        sent, depths, log_ratios = scheme.codewords[symbols], None, np.zeros(size)
        if len(self._law.depths) > 1:
            kept = self._kept[rng.integers(len(self._kept), size=size)]
            depths, log_ratios = draw_fades(
                rng, size, shares=self._fade_shares, kept=kept, pulses=sent, subsets=self._subsets
            )
        slots, weights, bounds = self._add_noise(symbols, sent, depths, log_ratios, rng)
        frames = np.zeros((-(-size // scheme.symbols_per_frame), scheme.frame_slots), slots.dtype)
        frames[:, scheme.data_slots] = np.resize(slots, (len(frames), *scheme.data_slots.shape))
        decoded = self._decoder.decode(frames)[0].ravel()[:size]
        return Draws(weights, bounds, np.bitwise_count(decoded ^ symbols).astype(np.int64))

    def _totals(self, terms: Floats) -> Floats:
        on_pulses = (terms[_LIT] - terms[_DARK]) @ self._words.T
        return np.asarray(on_pulses + terms[_DARK].sum(axis=1, keepdims=True))

    def _roles(self, candidates: Integers) -> NDArray[Any]:
        return self._scheme.codewords[candidates]


class WindowSampler(Sampler):
    """Trials of a one-window test. `failed` returns the indices of the frames that fail it.

    Data that resembles a shifted marker may be as rare as the noise, so the data is tilted too.
    """

    def __init__(
        self,
        scheme: Scheme,
        law: SlotLaw,
        scores: Floats,
        failed: Callable[[Slots], NDArray[np.intp]],
        fade_slots: float,
    ) -> None:
        self._scheme, self._failed, n = scheme, failed, scheme.frame_slots
        self._marker = np.array([_DARK, _FREE, _LIT])[marker_signs(scheme) + 1]
        in_role = self._in_role = np.eye(3)[:, self._marker]
        shifts = np.arange(n)
        self._matrix = None
        if n <= _MOST_MATRIX_SHIFTS:
            self._matrix = np.eye(3)[:, self._roles(shifts).T]
        overlaps = cyclic_correlation(in_role, in_role[:, None]).transpose(2, 0, 1)[None, 1:]
        lit_share = (scheme.duty * n - len(scheme.ones)) / in_role[_FREE].sum()
        super().__init__(law, scores, overlaps, lit_share)

        # Λ is that of a frame with dark data, plus a gain for each pulse of the data.
        self._gains = self._typical[:, _FREE, 1] - self._typical[:, _FREE, 0]
        self._words = scheme.codewords.T.astype(np.float64)
        without_data = self._typical_exponents((self._marker == _LIT)[None].astype(np.uint8))
        self._shift_odds = _DATA_POWERS[:, None] * without_data
        by_gaps: dict[bytes, Floats] = {}
        for slots in scheme.data_slots:
            if (key := (gaps := slots - slots[0]).tobytes()) not in by_gaps:
                gains = self._gains[self._marker[(gaps - shifts[:, None]) % n]] @ self._words
                top = gains.max(axis=1)
                means = [np.exp(p * (gains - top[:, None])).mean(axis=1) for p in _DATA_POWERS]
                by_gaps[key] = np.log(means) + _DATA_POWERS[:, None] * top
            self._shift_odds += np.roll(by_gaps[key], slots[0], axis=1)
        self._shift_odds[:, 0] = -np.inf

        self._kept, self._subsets = math.exp(-1 / fade_slots), np.ones((1, n))
        if fade_slots < _SLOW_FADE * n and n <= _MOST_MATRIX_SHIFTS:
            self._subsets = np.vstack([self._subsets, self._roles(shifts[1:]) != _LIT])
        self.batch = max(1, _NUMBERS_AT_ONCE // max(n, scheme.symbols_per_frame * scheme.alphabet))

    def draw(self, size: int, rng: np.random.Generator) -> Draws:
        """Draw `size` frames, and test them."""
        scheme, power = self._scheme, rng.integers(len(_DATA_POWERS), size=size)
        roles = self._roles(_choose(self._shift_odds[power], rng))[:, scheme.data_slots]
        gains = _DATA_POWERS[power, None, None] * self._gains[roles]
        symbols = _choose(gains.reshape(-1, len(self._words)) @ self._words, rng)
        sent = modulate(scheme, symbols).reshape(size, -1)
        exponents = self._typical_exponents(sent)[:, 1:]
        top = exponents.max(axis=1)
        sums = [np.exp(p * (exponents - top[:, None])).sum(axis=1) for p in _DATA_POWERS]
        by_power = np.log(sums) + _DATA_POWERS[:, None] * top
        by_power -= logsumexp(self._shift_odds, axis=1, keepdims=True)
        depths, log_ratios = None, logsumexp(by_power, axis=0) - math.log(len(_DATA_POWERS))
        if len(self._law.depths) > 1:
            ones, shares = self._in_role[None, _LIT], self._fade_shares
            depths, of_fades = draw_fades(
                rng, size, shares=shares, kept=self._kept, pulses=ones, subsets=self._subsets
            )
            log_ratios += of_fades
        errors = np.zeros(size, np.int64)
        slots, weights, bounds = self._add_noise(errors, sent, depths, log_ratios, rng)
        errors[self._failed(slots)] = 1
        return Draws(weights, bounds, errors)

    def _typical_exponents(self, sent: NDArray[Any]) -> Floats:
        """Return Λ of each shift for these frames, at the θ and the fade that matter most."""
        return self._totals(self._typical[:, self._marker, sent])

    def _totals(self, terms: Floats) -> Floats:
        changes = terms[:_FREE] - terms[_FREE]
        if self._matrix is None:
            marked = cyclic_correlation(changes, self._in_role[:_FREE, None])
        else:
            marked = changes @ self._matrix[:_FREE]
        return np.asarray(marked.sum(axis=0) + terms[_FREE].sum(axis=1, keepdims=True))

    def _roles(self, candidates: Integers) -> NDArray[Any]:
        return self._marker[np.arange(len(self._marker)) - candidates[:, None]]


def _choose(log_odds: Floats, rng: np.random.Generator) -> Integers:
    """Choose a column of each row, with probability proportional to exp(`log_odds`)."""
    sums = np.exp(log_odds - log_odds.max(axis=1, keepdims=True)).cumsum(axis=1)
    return np.asarray((sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1))
