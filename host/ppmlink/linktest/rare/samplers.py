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
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ppmlink.arrays import Floats, Integers, Slots, cyclic_correlation
from ppmlink.channel.theory.sync import marker_signs
from ppmlink.linktest.rare.fade_paths import MEANS, draw_fades
from ppmlink.linktest.rare.mixture import Mixture
from ppmlink.linktest.rare.slot_law import SlotLaw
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
_DATA_POWERS = (0.6, 1, 1.5, 2.5)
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
    misses_fades = False
    """True if the fade changes within a trial that is too large to steer it for each rival."""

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
        bounds = _log_sum(exponents.swapaxes(1, 2) + np.log(counts / len(overlaps)))
        least = np.maximum(bounds.min(axis=0), _LOG_NEGLIGIBLE)
        tilts = _SEARCHED_TILTS[(bounds <= least + 0.05).argmax(axis=0)]

        # The share of the errors that each depth of steady fade would cause steers the rest.
        blame = np.minimum(least, 0) - law.depths[fades] ** 2 / 2
        blame = np.exp(blame - blame.max())
        nearest = np.abs(law.depths[fades, None] - MEANS).argmin(axis=1)
        means = Mixture(np.bincount(nearest, blame, len(MEANS)).astype(np.float64))
        self._draw_fades = partial(draw_fades, means=means, log_sigma=law.log_sigma)
        self.mixtures = [means] if len(fades) > 1 else []
        """The mixtures from which the fade and the data are drawn, which a pilot run adapts."""
        self._tilts = np.outer(law.powers, _TILT_MULTIPLES) * tilts[blame > 1e-3].max()
        limit = _LARGEST_EXPONENT / self._tilts.max()
        self._scores = np.clip(self._scores, -limit, limit)
        every = np.arange(len(law.depths))
        self._tables = np.array([self._log_means(t, every, i) for i, t in enumerate(self._tilts)])
        telling = {int(blame.argmax()), int(np.abs(law.depths[fades]).argmin())}
        self._typical = [self._log_means(tilts[[at]], fades[[at]])[0, ..., 0] for at in telling]
        """The parts of Λ at the fade that causes most errors, and at the median fade."""
        if len(law.powers) > 1:
            worst = [blame.argmax()]
            noisier = self._log_means(tilts[worst] * law.powers[1], fades[worst], 1)
            self._typical.append(noisier[0, ..., 0])

    def draw(self, size: int, rng: np.random.Generator) -> Draws:
        """Draw `size` independent trials."""
        draws = self._draw(size, rng)
        for mixture in self.mixtures:
            mixture.credit(draws.weights * (draws.errors > 0))
        return draws

    @abstractmethod
    def _draw(self, size: int, rng: np.random.Generator) -> Draws:
        """Draw the data and the fades, add the noise, and find the failures."""

    @abstractmethod
    def _totals(self, terms: Floats) -> Floats:
        """Add up `terms[role, trial, slot]` over the slots, by the roles of each candidate."""

    @abstractmethod
    def _roles(self, candidates: Integers) -> NDArray[Any]:
        """Return the role that each of these candidates gives to each slot."""

    def _log_means(self, tilts: Floats, fades: Integers, law: int = 0) -> Floats:
        """Return a slot's part of Λ, by θ, the rival's role, the true role, its value and fade."""
        tilted = np.clip(tilts[:, None, None] * self._scores, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        factors = np.exp(tilted[:, :, None] - tilted[:, None]).reshape(-1, tilted.shape[2])
        means = factors @ self._law.chances[law][:, fades].reshape(2 * len(fades), -1).T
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
        found = [self._best_tilts(tables, states) for tables in self._tables]
        lowest, best = (np.array(part) for part in zip(*found, strict=True))
        lowest[:, rows, truth] = -np.inf
        log_bounds = _log_sum(lowest)
        bounds = np.exp(np.minimum(log_bounds[0], 0))
        # Where errors are common, plain draws do better than tilted ones.
        plain = 0.02 + 0.7 * bounds
        tilting = rng.random(len(sent)) >= plain
        laws = rng.integers(len(found), size=len(sent)) * tilting
        rivals = _choose(lowest[laws, rows], rng)
        tilt, roles = (best[laws, rows, rivals] * tilting)[:, None], self._roles(rivals)
        tilted = (tilt * 3 + roles) * (roles != true_roles) * (tilt > 0)
        tilted += laws[:, None] * 3 * len(_TILT_MULTIPLES)
        cells = self._draw_cells(tilted * 6 * len(law.depths) + states, rng)

        leads = self._totals(self._scores.take(cells, axis=1))
        tilts = self._tilts[np.arange(len(found))[:, None, None], best]
        exponents = tilts * (leads - leads[rows, truth, None])
        exponents[:, rows, truth] = -np.inf
        by_law = _log_sum(exponents) - log_bounds
        if len(found) > 1:
            with np.errstate(divide="ignore"):
                true, noisier = np.log(law.chances[:, sent, fades, cells]).sum(axis=2)
            by_law[1] += noisier - true
        mixture = np.logaddexp.reduce(by_law) + np.log((1 - plain) / len(found))
        weights = np.exp(-np.logaddexp(np.log(plain), mixture) - log_ratios)
        return law.received(cells, sent, fades, rng), weights, bounds * np.exp(-log_ratios)

    def _best_tilts(self, tables: Floats, states: Integers) -> tuple[Floats, Integers]:
        """Return the least Λ of each trial's candidates, and the index of the θ that gives it."""
        lowest = self._totals(tables[1].reshape(3, -1).take(states, axis=1))
        best = (lowest < 0).astype(np.int64)
        np.minimum(lowest, 0, out=lowest)
        for index in range(2, len(tables)):
            exponents = self._totals(tables[index].reshape(3, -1).take(states, axis=1))
            best[exponents < lowest] = index
            np.minimum(lowest, exponents, out=lowest)
        return lowest, best

    def _draw_cells(self, keys: Integers, rng: np.random.Generator) -> Integers:
        """Draw a cell for each slot. A key is a flat index in `_tables`, and fixes the law."""
        used = np.bincount(keys.ravel()) > 0
        rows = (np.cumsum(used) - 1)[keys]
        indices = np.unravel_index(used.nonzero()[0], self._tables.shape)
        law, tilt, role, true_role, sent, fade = indices
        leads = self._scores[role] - self._scores[true_role]
        factors = np.exp(self._tilts[law, tilt, None] * leads)
        sums = (self._law.chances[law, sent, fade] * factors).cumsum(axis=1)
        # The distribution functions are laid end to end, so that one search serves them all.
        sums = sums / sums[:, -1:] + np.arange(len(sums))[:, None]
        wanted = np.minimum(rows + rng.random(keys.shape), np.nextafter(rows + 1.0, 0))
        return np.asarray(sums.ravel().searchsorted(wanted, "right") - rows * sums.shape[1])


class SymbolSampler(Sampler):
    """Trials of one symbol.

    `gains` is what a slot of each cell adds to a codeword that lights it. `decode` returns the
    symbol for each row of received slots.
    """

    def __init__(
        self,
        scheme: Scheme,
        law: SlotLaw,
        gains: Floats,
        decode: Callable[[Slots, np.random.Generator], Integers],
        fade_slots: float,
    ) -> None:
        self._scheme, self._decode, words = scheme, decode, scheme.codewords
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
            small = words.size <= _MOST_SUBSET_SLOTS
            self.misses_fades = not small and scheme.min_distance > 2
            lacking = 1 - words if small else np.eye(words.shape[1])
            self._subsets = np.vstack([self._subsets, lacking])
        self.batch = max(1, _NUMBERS_AT_ONCE // max(*words.shape, self._subsets.size // 4))

    def _draw(self, size: int, rng: np.random.Generator) -> Draws:
        scheme = self._scheme
        symbols = rng.integers(scheme.alphabet, size=size)
        sent, depths, log_ratios = scheme.codewords[symbols], None, np.zeros(size)
        if len(self._law.depths) > 1:
            kept = self._kept[rng.integers(len(self._kept), size=size)]
            depths, log_ratios = self._draw_fades(
                rng, size, kept=kept, pulses=sent, subsets=self._subsets
            )
        slots, weights, bounds = self._add_noise(symbols, sent, depths, log_ratios, rng)
        wrong_bits = np.bitwise_count(self._decode(slots, rng) ^ symbols)
        return Draws(weights, bounds, wrong_bits.astype(np.int64))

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

        # Each law of the data has a table of Λ's parts. The first table leaves the data untilted.
        powers = [power * table for table in self._typical for power in _DATA_POWERS]
        self._data_tables = np.array([0 * powers[0], *powers])
        self._data_laws = Mixture(np.ones(len(self._data_tables)))
        self.mixtures.append(self._data_laws)
        # Λ is that of a frame with dark data, plus a gain for each pulse of the data.
        self._gains = self._data_tables[:, :, _FREE, 1] - self._data_tables[:, :, _FREE, 0]
        self._gains[:, _FREE] = 0
        self._words = scheme.codewords.T.astype(np.float64)
        self._shift_odds = self._data_exponents(in_role[None, _LIT].astype(np.uint8))[:, 0]
        by_gaps: dict[bytes, Floats] = {}
        for slots in scheme.data_slots:
            if (key := (gaps := slots - slots[0]).tobytes()) not in by_gaps:
                roles = self._marker[(gaps - shifts[:, None]) % n]
                sums = [_log_sum(gains[roles] @ self._words) for gains in self._gains]
                by_gaps[key] = np.array(sums) - math.log(scheme.alphabet)
            self._shift_odds += np.roll(by_gaps[key], slots[0], axis=1)

        self._kept, self._subsets = math.exp(-1 / fade_slots), in_role[None, _LIT]
        self.misses_fades = len(law.depths) > 1 and fade_slots < 2 * n and n > _MOST_MATRIX_SHIFTS
        if len(law.depths) > 1 and fade_slots < _SLOW_FADE * n and n <= _MOST_MATRIX_SHIFTS:
            # A shift gains if the pulses that favour the truth fade, and its own are bright.
            signs = np.array([-1, 1, 0])[self._roles(shifts)]
            self._subsets = np.vstack([self._subsets, signs[0] - signs[1:]])
        sizes = n, scheme.symbols_per_frame * scheme.alphabet // 4, self._subsets.size // 4
        self.batch = max(1, _NUMBERS_AT_ONCE // max(sizes))

    def _draw(self, size: int, rng: np.random.Generator) -> Draws:
        scheme, laws = self._scheme, self._data_laws.choose(size, rng)
        roles = self._roles(_choose(self._shift_odds[laws], rng))[:, scheme.data_slots]
        gains = self._gains[laws[:, None, None], roles].reshape(-1, len(self._words))
        symbols, tilted = rng.integers(scheme.alphabet, size=len(gains)), gains.any(axis=1)
        symbols[tilted] = _choose(gains[tilted] @ self._words, rng)
        sent = modulate(scheme, symbols).reshape(size, -1)
        by_law = _log_sum(self._data_exponents(sent)) - _log_sum(self._shift_odds)[:, None]
        depths, log_ratios = None, self._data_laws.log_ratios(by_law)
        if len(self._law.depths) > 1:
            lit = sent if len(self._subsets) > 1 else self._subsets
            depths, of_fades = self._draw_fades(
                rng, size, kept=self._kept, pulses=lit, subsets=self._subsets
            )
            log_ratios += of_fades
        errors = np.zeros(size, np.int64)
        slots, weights, bounds = self._add_noise(errors, sent, depths, log_ratios, rng)
        errors[self._failed(slots)] = 1
        return Draws(weights, bounds, errors)

    def _data_exponents(self, sent: NDArray[Any]) -> Floats:
        """Return Λ by the law of the data, the frame and the shift. The true shift is ruled out."""
        totals = np.array([self._totals(t[:, self._marker, sent]) for t in self._data_tables])
        totals[..., 0] = -np.inf
        return totals

    def _totals(self, terms: Floats) -> Floats:
        changes = terms[:_FREE] - terms[_FREE]
        if self._matrix is None:
            marked = cyclic_correlation(changes, self._in_role[:_FREE, None])
        else:
            marked = changes @ self._matrix[:_FREE]
        return np.asarray(marked.sum(axis=0) + terms[_FREE].sum(axis=1, keepdims=True))

    def _roles(self, candidates: Integers) -> NDArray[Any]:
        return np.asarray(self._marker[np.arange(len(self._marker)) - candidates[:, None]])


def _choose(log_odds: Floats, rng: np.random.Generator) -> Integers:
    """Choose a column of each row, with probability proportional to exp(`log_odds`)."""
    sums = np.exp(log_odds - log_odds.max(axis=1, keepdims=True)).cumsum(axis=1)
    return np.asarray((sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1))


def _log_sum(logs: Floats) -> Floats:
    """Return log Σ exp(`logs`) along the last axis, several times faster than SciPy does."""
    top = logs.max(axis=-1)
    return np.asarray(top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))
