"""This module defines the receiver, which the emulator, the model and theory all follow.

1. Light arrives as one constant step per slot, and ambient light and flicker add to it.
2. Each step has its own photon count and noise, held until the next, so that hard and soft
   decisions both see the signal-to-noise ratio that was asked for.
3. An amplifier clips at its ceiling, and has one pole.
4. For hard decisions a comparator follows, with a fixed threshold. Only AC coupling keeps ambient
   light from it. It is read at one instant, half a slot after its rising edges.
5. For soft decisions an ADC follows, and `recovery.timing` averages its samples and removes
   ambient light and flicker.
6. The decoder takes the nearest codeword, unless it is the ideal one (see `knows_channel`).

A ready-made module (see `modules.py`) combines steps 3 and 4 in one part. It sets its own
threshold, and room light does not reach it.
"""

import functools
import math
from dataclasses import dataclass, replace

from ppmlink.channel import front_ends, likelihood, modules
from ppmlink.channel.effects import Signal
from ppmlink.channel.options import Channel, signal_needed, unpaired_distance
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.voltages import DEFAULT_THRESHOLD_V, SUPPLY_V

VERSION = 3
"""The version of this definition, which each logged run states. See `results/outdated.py`."""
_IDEAL_PULSE_V = 0.5
# Clipping this far above a pulse, in sigmas or in pulse amplitudes, changes almost no decision.
_CLIPPED_SIGMAS, _CLIPPED_AMPLITUDES = 4, 2
# A module is assumed to misread one slot in 1e9 at its sensitivity. That puts its threshold six
# sigmas from either level.
_SIGMAS_IN_SENSITIVITY = 12


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """A circuit is the analogue part of the receiver.

    Voltages are at the ADC's pin. A time constant of 0 means that the filter is absent.

    adc        = pole(min(dark_v + pulse_v * light + noise, ceiling_v)) + late noise
    comparator = dark_v + gain * coupling(adc), or without coupling, adc
    """

    dark_v: float
    pulse_v: float
    ceiling_v: float = SUPPLY_V
    pole_s: float = 0.0
    coupling_s: float = 0.0
    gain: float = 1.0
    hysteresis_v: float = 0.0
    """The comparator switches this far above and below its threshold."""
    stretch_s: float = 0.0
    noise_v: float = 0.0
    late_noise_v: float = 0.0
    """RMS noise added after the pole, which would otherwise smooth it and raise the SNR."""
    adc_noise_v: float = 0.0
    """RMS noise that is independent in each ADC sample."""
    room_light: float = 1.0
    """The fraction of ambient light and flicker that reaches the detector."""

    @classmethod
    def of(cls, channel: Channel) -> "Circuit":
        """Return the channel's front end, or an ideal circuit that suits the default threshold."""
        if module := modules.find(channel.front_end):
            circuit = cls._of_module(module, module.margin(channel.distance))
        elif channel.front_end is None:
            dark_v = DEFAULT_THRESHOLD_V - _IDEAL_PULSE_V * likelihood.default_level(channel)
            circuit = cls(dark_v=dark_v, pulse_v=_IDEAL_PULSE_V)
        else:
            front_ends.check_name(channel.front_end)
            if channel.distance is None:
                raise unpaired_distance()
            real = front_ends.response(channel.front_end, channel.distance)
            circuit = cls(
                dark_v=real.dark_v,
                pulse_v=real.adc_signal_v,
                ceiling_v=real.ceiling_v,
                pole_s=_time_constant_s(real.bandwidth_hz),
                coupling_s=_time_constant_s(real.highpass_hz),
                gain=real.gain,
                hysteresis_v=real.hysteresis_v / 2,
                stretch_s=real.stretch_s,
                noise_v=real.noise_v / real.gain,
                adc_noise_v=real.adc_noise_v,
            )
        # Two poles in a row rise about as fast as this one.
        pole_s = math.hypot(circuit.pole_s, _time_constant_s(channel.bandwidth))
        asked_v = circuit.pulse_v * likelihood.sigma(channel)
        if pole_s:
            return replace(circuit, pole_s=pole_s, late_noise_v=asked_v)
        return replace(circuit, noise_v=math.hypot(circuit.noise_v, asked_v))

    @classmethod
    def _of_module(cls, module: modules.Module, margin: float) -> "Circuit":
        """Return a module's circuit. `margin` is the received light over its sensitivity.

        The threshold lies at half of a pulse, or at half of the sensitivity if that is higher.
        """
        return cls(
            dark_v=DEFAULT_THRESHOLD_V - _IDEAL_PULSE_V / 2,
            pulse_v=_IDEAL_PULSE_V * min(margin, 1),
            stretch_s=module.stretch_s,
            noise_v=_IDEAL_PULSE_V / max(margin, 1) / _SIGMAS_IN_SENSITIVITY,
            room_light=0.0,
        )


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """These settings say how a board reads the comparator and the ADC at one slot rate."""

    phase: float = 0.5
    """The delay in slots from the rising edges to the instant when the comparator is read."""
    step: float = 0.04
    """The correction, in slots, that each rising edge makes to that instant."""
    threshold_step_v: float = SUPPLY_V / 1024
    adc_samples: float = 8.0
    """The number of ADC samples per slot."""
    adc_lead: float = 0.04
    """The time, in slots, by which the ADC starts before the first slot."""
    adc_step: int = 1
    """The resolution of the samples, in steps of the 12-bit converter."""
    adc_keeps_up: bool = True
    """False where no board's ADC could give these samples."""


def check_threshold(channel: Channel, threshold: float | None, *, soft: bool) -> None:
    """Raise `InputError` if a threshold is given that this receiver cannot have."""
    if threshold is None:
        return
    if soft:
        raise InputError(f"{option('threshold')} is for hard decisions; leave it out for soft ones")
    highest, unit = (SUPPLY_V, "volts") if channel.front_end else (1.0, "pulse amplitudes")
    if not 0 <= threshold <= highest:
        raise InputError(
            f"{option('threshold', threshold)} is out of range; give 0 to {highest:g} {unit}"
        )


def knows_channel(scheme: Scheme) -> bool:
    """Return whether the decoder weighs slots by the channel's statistics, as no board can.

    A scheme without a marker stands for an ideal receiver, which knows both the frame timing and
    those statistics.
    """
    return scheme.sync_kind == "none"


@functools.lru_cache(maxsize=16)
def constant_weight(scheme: Scheme) -> bool:
    """Return whether all codewords have equal weight, so that pulse height decides nothing."""
    return len(set(scheme.codewords.sum(axis=1).tolist())) == 1


def slot_by_slot(channel: Channel, *, soft: bool) -> bool:
    """Return whether each slot's value depends only on its own light, so no waveform is needed.

    Soft decisions also need the waveform under flicker, which they remove by a fit, and when
    ambient light drives the amplifier close to clipping.
    """
    if signal_needed(channel) is Signal.WAVEFORM:
        return False
    if not soft or not (channel.ambient or channel.flicker):
        return True
    variance = likelihood.sigma(channel) ** 2
    if channel.photons is not None:
        variance += (channel.photons + likelihood.dark_photons(channel)) / channel.photons**2
    room = min(_CLIPPED_SIGMAS * math.sqrt(variance), _CLIPPED_AMPLITUDES)
    circuit, peak = Circuit.of(channel), 1 + channel.ambient + room
    return not channel.flicker and circuit.dark_v + circuit.pulse_v * peak < circuit.ceiling_v


def _time_constant_s(frequency_hz: float | None) -> float:
    return 1 / (2 * math.pi * frequency_hz) if frequency_hz else 0.0
