"""The model passes many slots at once through the light path and the receiver of `receiver.py`.

It applies inversions, blockage, fading, displaced edges, ambient light and flicker, photon
counting, the circuit, Gaussian noise and the decision, in that order. `slip_slots` then loses or
repeats slots, and `caveats` warns where the result may not describe a board.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmlink.arrays import Bits, Flags, Floats, Integers, Slots
from ppmlink.channel import front_ends, likelihood, modules, noise, readout, receiver
from ppmlink.channel.effects import Signal
from ppmlink.channel.fading import dimming
from ppmlink.channel.likelihood import SlotLlr, matched_decoder
from ppmlink.channel.options import ALTERNATIVES, EFFECTS, Channel, active_effects, signal_needed
from ppmlink.channel.receiver import Circuit, Sampling
from ppmlink.channel.waveform import Comparator, Waveform
from ppmlink.errors import InputError, option
from ppmlink.modem.decode import Decoder
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from ppmlink.recovery.hum import fit_room_light
from ppmlink.voltages import DEFAULT_THRESHOLD_V

# A span of slots is padded on both sides, so that filters and timing recovery can settle.
_LEAST_MARGIN_SLOTS, _MOST_MARGIN_SLOTS = 2048, 1 << 16
_SETTLING_TIME_CONSTANTS = 6
_TRIAL_SLOTS = 1 << 15
# Fewer slips per slot than this would hardly show in the emulator's longest run.
_NOTABLE_SLIP_RATE = 1e-6
# The recovered clock may drift this far through darkness and still come back to the same slot.
_MAX_DRIFT_SLOTS = 0.4
# Outage lengths are exponential, and one in 3,000 exceeds this multiple of the mean.
_LONG_OUTAGE = 8
_BRIGHTEST_LEVEL = np.float64(1e30)  # Sums of such levels still fit single precision.

Through = Callable[[Bits, np.random.Generator], ArrayLike]
"""A user's channel, which gives a level for each of the slots that were sent."""


@dataclass(frozen=True, kw_only=True)
class ChannelModel:
    """The model turns sent slots into uint8 decisions, or into float32 levels if `soft`.

    `threshold` is for hard decisions. It is in pulse amplitudes above the dark level or, with a
    front end, in volts at the comparator.
    """

    channel: Channel
    slot_rate_hz: float
    soft: bool
    threshold: float | None = None
    sampling: Sampling = field(default_factory=Sampling)
    known_levels: bool = False
    """Whether the soft receiver is matched the timing and the two levels. A board's estimates them,
    which needs a scheme's slots: it would take a long run of pulses for ambient light."""
    through: Through | None = None
    """The user's own channel, which takes the place of `channel`."""

    def __post_init__(self) -> None:
        channel = self.channel
        if self.through is not None and not callable(self.through):
            raise InputError("`through` must be a function of the slots and a random generator")
        if self.through is not None and channel.changes():
            raise InputError(
                "`through` takes the place of `channel`; give one. Your function can call "
                "`apply_channel` to add those effects"
            )
        likelihood.sigma(channel)  # This refuses options per bit that were not converted.
        for name in channel.changes():
            if (needed := EFFECTS[name].needs) and not getattr(channel, needed):
                names = ALTERNATIVES["the fading"] if needed == "fade_variance" else [needed]
                either = " or ".join(option(f"Channel.{each}") for each in names)
                raise InputError(f"{option(f'Channel.{name}')} needs {either} above 0")
        if module := modules.find(channel.front_end):
            module.check_model(self.slot_rate_hz, soft=self.soft, threshold=self.threshold)
        elif channel.front_end is not None:
            Circuit.of(channel)  # This refuses an unknown front end, or one without a distance.
        receiver.check_threshold(channel, self.threshold, soft=self.soft)

    def check(self, scheme: Scheme) -> None:
        """Raise `InputError` if the channel cannot be modelled with this scheme."""
        channel = self.channel
        if channel.slip and scheme.sync_kind == "none":
            raise InputError(
                f"{option('Channel.slip')} needs a marker to recover with, and {scheme.name!r} has "
                'sync.kind "none"'
            )
        if channel.front_end is not None:
            front_ends.check_duty(scheme, self.slot_rate_hz, channel.front_end)
        if not channel.clock_offset:
            return
        limit_ppm = 0.5e6 / (scheme.longest_dark_run + scheme.longest_lit_run)
        if abs(channel.clock_offset) >= limit_ppm:
            raise InputError(
                f"{option('Channel.clock_offset', channel.clock_offset)} would slip slots between "
                f"the pulses of {scheme.name!r}; "
                f"the model takes up to {limit_ppm:.0f} ppm, so use {option('Channel.slip')}, "
                f"or measure on {option('port', 'emu://')}"
            )

    def transmit(
        self, sent: NDArray[np.uint8], rng: np.random.Generator, *, seed: int = 0, start: int = 0
    ) -> NDArray[Any]:
        """Pass whole frames through the channel.

        Flicker, fades and blockage outlast a call: they follow from the run's `seed` and from
        `start`, the index of the first slot. Everything else is drawn from `rng`.
        """
        if self.through is not None:
            levels = _checked_levels(self.through(sent.copy(), rng), sent.size)
            level = 0.5 if self.threshold is None else self.threshold
            return levels if self.soft else (levels > level).view(np.uint8)
        if not self.slot_by_slot:
            return self.read(sent, rng, seed=seed, start=start).values
        light, channel = self._dim(self._invert(sent, rng), seed, start), self.channel
        if self.threshold is None and signal_needed(channel) is Signal.BITS:
            return light.astype(np.float32) if self.soft else light
        if channel.flicker:
            light = light + self._flicker(start + np.arange(light.size))
        levels = self._add_shot_noise(light, rng)
        if sigma := likelihood.sigma(channel):
            noisy = noise.gaussian(rng, sigma, light.size)
            levels = np.add(noisy, levels, out=noisy)
        if self.soft:
            return levels.astype(np.float32, copy=False)
        level = likelihood.default_level(channel) if self.threshold is None else self.threshold
        return np.asarray(levels > level - channel.ambient).view(np.uint8)

    def read(
        self, sent: Bits, rng: np.random.Generator, *, seed: int = 0, start: int = 0
    ) -> readout.Readout:
        """Do what `transmit` does, but always compute the waveform and recover its timing."""
        margin, drift = self._margin_slots, self.channel.clock_offset * 1e-6
        light = self._dim(self._invert(sent, rng), seed, start)
        waveform = self._waveform(np.pad(light, margin, "wrap"), rng, start - margin)
        padded = np.pad(sent, margin, "wrap")
        if self.soft and self.known_levels:
            read = readout.Readout(
                self._known_levels(waveform, padded.size, rng, start - margin), 0
            )
        elif self.soft:
            channel, rate_hz = self.channel, self.slot_rate_hz
            steady = not (channel.flicker or channel.fade_variance or channel.block_rate)
            read = readout.read_adc(
                waveform, padded, self.sampling, rate_hz, drift, rng, steady=steady
            )
        else:
            comparator = Comparator(waveform, self._threshold_v)
            read = readout.read_comparator(comparator, padded, self.sampling, drift, rng)
        return read._replace(values=read.values[margin:-margin])

    @cached_property
    def slot_llr(self) -> SlotLlr | None:
        """The log-likelihood ratio of a slot, or None if the options alone do not give it."""
        channel = self.channel
        mixed = channel.fade_variance or (channel.photons and channel.snr_db is not None)
        if not self.slot_by_slot or (self.soft and mixed) or channel.dead_slots or self.through:
            return None
        return SlotLlr.of(channel, soft=self.soft, threshold=self.threshold)

    def decoder(self, scheme: Scheme) -> Decoder | None:
        """Return the decoder for this scheme's `Receiver`, or None to use the one a board has.

        A board's receiver scales each frame to the levels of its markers. That takes time, and
        changes no decision between codewords of equal weight, so for those it is left out.
        """
        if receiver.knows_channel(scheme) and self.slot_by_slot:
            return matched_decoder(scheme, self.channel, soft=self.soft, threshold=self.threshold)
        return Decoder(scheme) if receiver.constant_weight(scheme) else None

    @cached_property
    def slot_by_slot(self) -> bool:
        """Whether each slot can be modelled as one number, so that no waveform is needed."""
        return receiver.slot_by_slot(self.channel, soft=self.soft)

    @cached_property
    def _circuit(self) -> Circuit:
        return Circuit.of(self.channel)

    @property
    def _margin_slots(self) -> int:
        settling_s = _SETTLING_TIME_CONSTANTS * max(self._circuit.pole_s, self._circuit.coupling_s)
        margin = math.ceil(settling_s * self.slot_rate_hz)
        return min(max(margin, _LEAST_MARGIN_SLOTS), _MOST_MARGIN_SLOTS)

    @property
    def _stretch_slots(self) -> float:
        return self.channel.stretch + self._circuit.stretch_s * self.slot_rate_hz

    @property
    def _threshold_v(self) -> float:
        if self.threshold is None:
            return DEFAULT_THRESHOLD_V
        if self.channel.front_end is None:
            return self._circuit.dark_v + self._circuit.pulse_v * self.threshold
        step_v = self.sampling.threshold_step_v
        return round(self.threshold / step_v) * step_v

    def _known_levels(
        self, waveform: Waveform, slots: int, rng: np.random.Generator, start: int
    ) -> NDArray[np.float32]:
        """Return each slot's height above the room light, in pulse amplitudes.

        The baseline is fitted as on a board, but to the room's light alone. It therefore follows
        flicker no faster than a board does, and never takes in any of the signal.
        """
        circuit, rate_hz = self._circuit, self.slot_rate_hz
        width, samples = max(1 + self._stretch_slots, 0.0), round(self.sampling.adc_samples)
        room = self._flicker(start + np.arange(slots)).astype(np.float64) + self.channel.ambient
        room *= circuit.room_light
        unlit = Waveform(circuit, rate_hz, None, circuit.dark_v + circuit.pulse_v * room, 0.0)
        volts, dark_v = (
            readout.read_middles(one, slots, width, rate_hz, samples) for one in (waveform, unlit)
        )
        volts -= fit_room_light(dark_v, rate_hz) if self.channel.flicker else dark_v
        volts += noise.gaussian(rng, circuit.adc_noise_v / math.sqrt(samples), slots)
        return (volts / circuit.pulse_v).astype(np.float32)

    def _invert(self, sent: NDArray[np.uint8], rng: np.random.Generator) -> NDArray[np.uint8]:
        crossover = likelihood.inversions(self.channel)
        most = max(crossover.miss, crossover.false)
        if not most:
            return sent
        chosen = noise.events(rng, most, sent.size)
        if crossover.miss != crossover.false:
            chance = np.where(sent[chosen], crossover.miss, crossover.false)
            chosen = chosen[rng.random(chosen.size) * most < chance]
        slots = sent.copy()
        slots[chosen] ^= 1
        return slots

    def _dim(self, light: NDArray[Any], seed: int, start: int) -> NDArray[Any]:
        if self.channel.blocked:
            return np.zeros_like(light)
        factors = dimming(self.channel, seed, start, light.size)
        return light if factors is None else np.asarray(light * factors)

    def _flicker(self, times: NDArray[Any]) -> NDArray[np.float32]:
        turns = (times * (self.channel.flicker_hz / self.slot_rate_hz) % 1).astype(np.float32)
        return np.asarray(self.channel.flicker * np.sin(2 * np.pi * turns), np.float32)

    def _add_shot_noise(self, light: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
        """Return the light with shot noise. Steady light adds its noise, but not its mean."""
        signal, dark = self.channel.photons, likelihood.dark_photons(self.channel)
        if signal is None:
            return light
        dead_slots = self.channel.dead_slots
        if not (dead_slots or self.channel.flicker):
            counts = noise.photon_counts(rng, light, signal, dark)
            return np.asarray((counts - np.float32(dark)) / np.float32(signal))
        mean = np.maximum(signal * light.astype(np.float64) + dark, 0)
        if not dead_slots:
            return np.asarray((rng.poisson(mean) - dark) / signal)
        counts = noise.counts_with_dead_time(rng, mean, dead_slots)
        zero, pulse = likelihood.count_scale(self.channel)
        return (counts - zero) / pulse - self.channel.ambient

    def _waveform(self, light: NDArray[Any], rng: np.random.Generator, start: int) -> Waveform:
        channel, circuit = self.channel, self._circuit
        times = self._step_times(light, rng)
        if channel.flicker:
            at = np.arange(light.size) if times is None else times
            light = light + circuit.room_light * self._flicker(start + at)
        target_v = self._add_shot_noise(light, rng).astype(np.float64)
        target_v *= circuit.pulse_v
        target_v += circuit.dark_v + circuit.pulse_v * circuit.room_light * channel.ambient
        early_v, late_v = (
            noise.gaussian(rng, volts, light.size) if volts else 0.0
            for volts in (circuit.noise_v, circuit.late_noise_v)
        )
        target_v += early_v
        return Waveform(circuit, self.slot_rate_hz, times, target_v, late_v)

    def _step_times(self, light: NDArray[Any], rng: np.random.Generator) -> Floats | None:
        """Return the time at which each slot's light begins, or None if no edge is displaced."""
        lit, stretch, jitter = light > 0, self._stretch_slots, self.channel.jitter
        if not (stretch or jitter):
            return None
        times, edges = np.arange(light.size, dtype=np.float64), np.flatnonzero(np.diff(lit)) + 1
        times[edges] += stretch * ~lit[edges] + rng.normal(0, jitter, edges.size)
        return np.maximum.accumulate(times, out=times)


def _checked_levels(returned: ArrayLike, slots: int) -> NDArray[np.float32]:
    """Return a copy of what the user's channel returned, if it is a finite level for each slot."""
    levels = np.asarray(returned)
    if levels.shape != (slots,):
        raise InputError(
            f"`through` was given {slots} slots and returned shape {levels.shape}; return one "
            "level for each slot"
        )
    if levels.dtype.kind not in "buif" or not (np.abs(levels) < _BRIGHTEST_LEVEL).all():
        raise InputError("`through` must return finite real levels: 0 for dark, and 1 for a pulse")
    return levels.astype(np.float32)


def slip_slots(
    frames: Slots, rng: np.random.Generator, probability: float
) -> tuple[Slots, Integers, Flags]:
    """Lose or repeat each slot with this probability. A loss is as likely as a repeat.

    Return the resulting slots, the new start of each frame, and which frames hold a slip.
    """
    count, n = frames.shape
    starts, slipped = np.arange(0, frames.size, n), np.zeros(count, np.bool_)
    where = noise.events(rng, probability, frames.size)
    if not where.size:
        return frames.ravel(), starts, slipped
    changes = rng.choice([-1, 1], where.size)
    copies = np.ones(frames.size, np.intp)
    copies[where] += changes
    slipped[where // n] = True
    starts += np.concatenate([[0], np.cumsum(changes)])[np.searchsorted(where, starts)]
    return np.repeat(frames.ravel(), copies), starts, slipped


def caveats(model: ChannelModel, scheme: Scheme) -> Iterator[str]:
    """Yield a warning for each way in which a board would do worse, or could not do the same."""
    channel = model.channel
    if (module := modules.find(channel.front_end)) and (text := module.caveat(model.slot_rate_hz)):
        yield text
    if model.soft and channel.front_end is not None and not model.sampling.adc_keeps_up:
        yield (
            "the model cannot follow a board here: its ADC is too slow for soft decisions at this "
            f"{option('slot_rate_hz')}, so these figures are for a faster one"
        )
    if not model.slot_by_slot and not channel.blocked and _timing_recovery_slips(model, scheme):
        yield (
            "the model cannot follow timing recovery, which begins to slip on this channel, so a "
            f"real receiver may differ widely; measure on {option('port', 'emu://')}"
        )
    # An ideal decoder is matched the mean light of independent slots, and nothing of fades.
    matched = receiver.knows_channel(scheme) and model.slot_by_slot and not channel.fade_variance
    if model.soft and not matched:
        yield from unmatched_soft_decoder(scheme, channel)


def unmatched_soft_decoder(scheme: Scheme, channel: Channel) -> Iterator[str]:
    """Yield a warning if a board's soft decoder may lose to hard decisions on this channel.

    That decoder adds up the light above half a pulse in each codeword's slots, which is maximum
    likelihood in Gaussian noise. Where slots are inverted, it lets one unusually bright false pulse
    outvote several true ones. Where codewords differ in weight, half a pulse is the wrong level for
    photon counts and for blocked slots. For PPM the brightest slot is always the likeliest.
    """
    if scheme.codewords.sum(axis=1).max() == 1:
        return
    uneven = any(effect.uneven_pulses for effect in active_effects(channel))
    inverted = likelihood.inversions(channel) != likelihood.Crossover()
    off_centre = channel.photons or (uneven and channel.block_rate)
    if (uneven and inverted) or (off_centre and not receiver.constant_weight(scheme)):
        yield (
            "the soft decoder assumes Gaussian noise and is not matched to this channel, so hard "
            f"decisions may do better; compare with {option('decode', 'host')}"
        )


def _timing_recovery_slips(model: ChannelModel, scheme: Scheme) -> bool:
    """Return whether a real receiver would slip, from the clock's drift and a short trial."""
    channel, drift = model.channel, abs(model.channel.clock_offset) * 1e-6
    if not model.soft:
        outage = max(
            channel.block_slots * bool(channel.block_rate),
            channel.fade_slots * bool(channel.fade_variance),
        )
        if drift * _LONG_OUTAGE * outage > _MAX_DRIFT_SLOTS:
            return True
        if drift * scheme.longest_dark_run > model.sampling.step:
            return True
    rng = np.random.default_rng(0)
    frames = -(-_TRIAL_SLOTS // scheme.frame_slots)
    sent = modulate(scheme, rng.integers(scheme.alphabet, size=(frames, scheme.symbols_per_frame)))
    return model.read(sent, rng).slips_per_slot > _NOTABLE_SLIP_RATE
