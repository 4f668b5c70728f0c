"""A run of `simulate --rare`: which channels it takes, when it stops, and its intervals."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from ppmlink.arrays import Floats, Integers, Slots
from ppmlink.channel import likelihood, receiver
from ppmlink.channel.likelihood import SlotLlr
from ppmlink.channel.model import ChannelModel
from ppmlink.channel.options import EFFECTS
from ppmlink.errors import InputError, option
from ppmlink.linktest.rare.samplers import Draws, Sampler, SymbolSampler, WindowSampler
from ppmlink.linktest.rare.slot_law import SlotLaw
from ppmlink.modem.decode import Decoder
from ppmlink.modem.levels import averaged_frames
from ppmlink.modem.scheme import Scheme
from ppmlink.results.progress import Progress
from ppmlink.results.result import Rate, Result
from ppmlink.results.wording import SAMPLED
from ppmlink.scoring import window

LOWEST_RATE = 1e-30
"""A rate under this is reported only as being under it."""
_USUAL_PRECISION = 0.1
# The pilot runs until it knows the variance about this well. The main run then aims a little inside
# the precision that was asked for, so that it seldom has to be extended.
_PILOT_PRECISION, _AIM = 0.25, 0.85
# Each round of adaptation takes this many trials, or three times as many under fading.
_ADAPTATIONS, _ADAPTING_TRIALS = 2, 400
_LEAST_TRIALS, _MOST_BATCHES = 500, 2000
# Tilting the data of a frame takes a score for every codeword, shift and layout of a symbol.
_MOST_DATA_SCORES = 1 << 27
_PROGRESS_PERIOD_S = 0.2


def check_channel(model: ChannelModel) -> None:
    """Raise `InputError` if the probability of what this channel delivers cannot be computed."""
    channel, reason = model.channel, ""
    if model.through is not None:
        reason = "`through` gives levels, and not their probabilities"
    elif unknown := [name for name in channel.changes() if not EFFECTS[name].in_theory]:
        reason = f"{option(f'Channel.{unknown[0]}')} is not a memoryless noise or a fade"
    elif not model.slot_by_slot:
        reason = f"so much {option('Channel.ambient')} light clips the amplifier"
    elif model.soft and channel.photons is not None and channel.snr_db is not None:
        reason = "it has no law for soft slots with both photon counting and Gaussian noise"
    if reason:
        raise InputError(
            f"{option('rare', True)} must know the probability of every slot, and cannot weight "
            f"this channel: {reason}; leave it out to count the errors"
        )


@dataclass(frozen=True)
class _Sums:
    """The running sums of weighted trials."""

    trials: int = 0
    errors: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    bounds: float = 0.0

    def including(self, draws: Draws, errors: Any, most_errors: int = 1) -> "_Sums":
        values = draws.weights * errors / most_errors
        return _Sums(
            self.trials + len(values),
            self.errors + int(errors.sum()),
            self.total + float(values.sum()),
            self.squares + float(values @ values),
            max(self.largest, float(values.max())),
            self.bounds + float(draws.bounds.sum()),
        )

    @property
    def rate(self) -> Rate | None:
        """The mean, with Fay and Feuer's interval for a weighted sum of rare events.

        The sum is taken to have the gamma distribution with the observed mean and variance. For
        the upper limit, one more failure of the largest weight is added.
        """
        if not self.trials:
            return None
        if not self.total:
            return Rate(0.0, 0.0, min(max(self.bounds / self.trials, LOWEST_RATE), 1.0))
        variance = max(self.squares - self.total**2 / self.trials, self.largest**2, 1e-300)
        low, high = (
            float(gammaincinv(mean**2 / spread, tail)) * spread / mean / self.trials
            for mean, spread, tail in (
                (self.total, variance, 0.025),
                (self.total + self.largest, variance + self.largest**2, 0.975),
            )
        )
        if not high > LOWEST_RATE:
            return Rate(0.0, 0.0, min(max(self.bounds / self.trials, LOWEST_RATE), 1.0))
        return Rate(*(min(x, 1.0) for x in (self.total / self.trials, low, high)))

    @property
    def precision(self) -> float:
        """The interval's longer arm as a fraction of the rate, or 0 if the rate is negligible."""
        if (rate := self.rate) is None or self.trials < _LEAST_TRIALS:
            return math.inf
        if rate.value:
            return max(rate.high - rate.value, rate.value - rate.low) / rate.value
        return 0.0 if rate.high <= LOWEST_RATE else math.inf


class RareRun:
    """Estimates the symbol and bit error rates, and then each one-window rate.

    With `frames`, each estimate draws that many frames. Otherwise it goes on until it is as precise
    as a count of `errors` errors would be, or else until it reaches ±10%.
    """

    def __init__(
        self, scheme: Scheme, model: ChannelModel, seed: int, frames: int | None, errors: int | None
    ) -> None:
        self._scheme, self._model, self._seed, self._frames = scheme, model, seed, frames
        self._precision = _USUAL_PRECISION if frames is None else None
        if errors is not None:
            self._precision = 1.96 / math.sqrt(errors)
        self._sums = dict.fromkeys(("ser", "ber", "window", "ml_window"), _Sums())
        self._warnings: list[str] = []

    def run(self, on_progress: Callable[[Progress], None] | None) -> None:
        """Draw all the trials. After Ctrl-C, `fields` holds the estimates so far."""
        started = due = time.monotonic()
        for stream, (name, sampler) in enumerate(self._samplers()):
            rng = np.random.default_rng([self._seed, stream])
            for _ in self._batches(name, sampler, rng):
                if on_progress is not None and (now := time.monotonic()) >= due:
                    result = Result(source="model", complete=False, scheme=self._scheme.name)
                    decode = "soft" if self._model.soft else "host"
                    result = replace(result, decode=decode, **self.fields())
                    elapsed_s, due = now - started, now + _PROGRESS_PERIOD_S
                    on_progress(
                        Progress(result=result, locked=True, elapsed_s=elapsed_s, fraction=None)
                    )

    def fields(self) -> Any:
        """Return the fields of a `Result` that the estimates fill."""
        symbols, bits, plain, likely = self._sums.values()
        frames = -(-symbols.trials // self._scheme.symbols_per_frame)
        return {
            "estimate": SAMPLED,
            "frames_sent": frames,
            "frames_delivered": frames,
            "symbols": symbols.trials,
            "symbol_errors": symbols.errors,
            "bits": bits.trials * self._scheme.label_bits,
            "bit_errors": bits.errors,
            "ser": symbols.rate,
            "ber": bits.rate,
            "window_trials": plain.trials,
            "window_errors": plain.errors,
            "window_sync_error_rate": plain.rate,
            "ml_window_errors": likely.errors if likely.trials else None,
            "ml_window_sync_error_rate": likely.rate,
            "link_time_s": None,
            "counted_time_s": None,
            "warnings": tuple(self._warnings),
        }

    def _batches(self, name: str, sampler: Sampler, rng: np.random.Generator) -> Iterator[None]:
        """Draw the trials of one sampler, and yield after each batch.

        Stopping as soon as an estimate looks precise would favour estimates that are too high. A
        pilot therefore chooses the number of trials, after it has adapted the sampler, and its own
        trials are thrown away.
        """
        names = ["ser", "ber"] if name == "ser" else [name]
        wanted = self._precision or 0.0
        if self._frames is not None:
            most = self._frames * (self._scheme.symbols_per_frame if name == "ser" else 1)
        else:
            most = round(_MOST_BATCHES * sampler.batch * max(_USUAL_PRECISION / wanted, 1) ** 2)

        def draw_until(precision: float, least: float, most: int) -> Iterator[None]:
            self._sums |= dict.fromkeys(names, _Sums())
            while (done := self._sums[name].trials) < most:
                if done >= least and self._worst_precision(names) <= precision:
                    return
                draws = sampler.draw(min(sampler.batch, most - done), rng)
                sums = {name: self._sums[name].including(draws, draws.errors > 0)}
                if name == "ser":
                    bits = self._scheme.label_bits
                    sums["ber"] = self._sums["ber"].including(draws, draws.errors, bits)
                self._sums |= sums
                yield

        for _ in range(_ADAPTATIONS * bool(sampler.mixtures)):
            trials = _ADAPTING_TRIALS * (3 if self._model.channel.fade_variance else 1)
            yield from draw_until(math.inf, trials, min(most, trials))
            for mixture in sampler.mixtures:
                mixture.adapt()
        planned: float = most
        if wanted:
            yield from draw_until(_PILOT_PRECISION, 0, most // 4 + 1)
            planned = self._sums[name].trials * (self._worst_precision(names) / _AIM / wanted) ** 2
        yield from draw_until(wanted, planned, most)
        least = wanted if self._frames is None else max(wanted, _PILOT_PRECISION)
        if self._worst_precision(names) > least:
            self._warnings.append(
                f"the estimate of {name} did not reach ±{least:.0%} in {most:,} draws, and its "
                f"interval may be too narrow; draw more with {option('frames')}"
            )
        if sampler.misses_fades:
            self._warnings.append(
                f"the estimate of {name} may be too low, because the draws miss some of the ways "
                "in which a fade changes within so long a frame; count the errors to check it"
            )

    def _worst_precision(self, names: list[str]) -> float:
        return max(self._sums[name].precision for name in names)

    def _symbol_decoder(self) -> Callable[[Slots, np.random.Generator], Integers]:
        """Return the model's decoder, as a function of independent symbols.

        Where codewords differ in weight, a soft receiver takes its levels from the latest markers
        (see `GainControl`). Their noise moves its threshold, so it is drawn for each symbol.
        """
        scheme, model = self._scheme, self._model
        decoder = (given := model.decoder(scheme)) or Decoder(scheme)
        scaled = model.soft and given is None
        if scaled and (model.channel.fade_variance or not scheme.ones):
            scaled = False
            self._warnings.append(
                "the symbols are decided at half the mean pulse; a counted run measures that level "
                "from the recent frames instead, and so may differ"
            )

        def decode(slots: Slots, rng: np.random.Generator) -> Integers:
            size, places = len(slots), scheme.data_slots
            if scaled:
                dark, lit = (
                    model.transmit(
                        np.full(size * count * averaged_frames(scheme), bit, np.uint8), rng
                    )
                    .reshape(size, -1)
                    .mean(axis=1, keepdims=True)
                    for bit, count in enumerate((len(scheme.zeros), len(scheme.ones)))
                )
                amplitude = np.where(lit != dark, np.abs(lit - dark), 1)
                slots = (slots - (dark + lit) / 2) / amplitude + 0.5
            frames = np.zeros((-(-size // len(places)), scheme.frame_slots), slots.dtype)
            frames[:, places] = np.resize(slots, (len(frames), *places.shape))
            return decoder.decode(frames)[0].ravel()[:size]

        return decode

    def _samplers(self) -> Iterator[tuple[str, Sampler]]:
        """Yield a sampler for the symbols, and one for each score of the one-window test."""
        scheme, model = self._scheme, self._model
        law = SlotLaw(model, scheme.symbol_slots)
        fade_slots, gains = model.channel.fade_slots, law.values - 0.5
        if receiver.knows_channel(scheme):
            gains = SlotLlr.of(model.channel, soft=model.soft, threshold=model.threshold)(
                law.values
            ).astype(np.float64)
        if receiver.constant_weight(scheme):  # An offset changes nothing, and costs precision.
            gains = gains - np.interp(0, law.values, gains)
        yield "ser", SymbolSampler(scheme, law, gains, self._symbol_decoder(), fade_slots)
        if scheme.sync_kind == "none":
            return
        layouts = len(np.unique(np.diff(scheme.data_slots), axis=0))
        if layouts * scheme.frame_slots * scheme.alphabet > _MOST_DATA_SCORES:
            self._warnings.append("this frame is too long for its one-window rates to be estimated")
            return

        law = SlotLaw(model, scheme.frame_slots)

        def sampler(scores: Floats, failed: Callable[[Slots], Any]) -> Sampler:
            return WindowSampler(scheme, law, scores, failed, fade_slots)

        plain, llr = window.window_test(scheme), model.slot_llr or _fitted_llr(model, scheme)
        linear = np.outer([-1, 1, 0], law.values)
        yield "window", sampler(linear, lambda slots: np.flatnonzero(plain.failures(slots)))
        scores = window.likelihood_scores(scheme, llr(law.values))
        if model.soft:
            soft = window.soft_likelihood_test(scheme)
            yield "ml_window", sampler(scores, lambda slots: soft.failed(llr(slots)))
        else:
            hard = window.hard_likelihood_test(scheme, llr)
            yield "ml_window", sampler(scores, lambda slots: np.flatnonzero(hard.failures(slots)))


def _fitted_llr(model: ChannelModel, scheme: Scheme) -> SlotLlr:
    """Return the ratio that a long counted run fits to soft slots that fade.

    That fit is of two levels in Gaussian noise (see `scoring/ml_window.py`).
    """
    channel, inversions = model.channel, likelihood.inversions(model.channel)
    low, high = inversions.false, 1 - inversions.miss
    light = scheme.duty * high + (1 - scheme.duty) * low
    variance = light * (1 + channel.fade_variance) + likelihood.sigma(channel) ** 2
    variance -= scheme.duty * high**2 + (1 - scheme.duty) * low**2
    if channel.photons is not None:
        variance += (light + likelihood.dark_photons(channel) / channel.photons) / channel.photons
    return SlotLlr(likelihood.Crossover(), (low + high) / 2, abs(high - low) / variance)
