"""This module gives the response of each circuit in hardware/, and the ratings of its LED.

Every figure is calculated or simulated; none is measured. `python -m hardware.generator` writes
them to front_ends.json from the circuits' descriptions and their ngspice simulations.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, Protocol

from ppmlink.channel import modules
from ppmlink.errors import InputError, option
from ppmlink.units import format_si
from ppmlink.voltages import DEFAULT_THRESHOLD_V


@dataclass(frozen=True, kw_only=True)
class FrontEndResponse:
    """This is the response of one front end at one distance.

    Voltages are at the comparator's input unless their names begin with `adc_`. In these equations
    `light` lies between 0 and 1, and `lowpass` and `highpass` have one pole each:

        adc        = min(dark_v + adc_signal_v * lowpass(light), ceiling_v)
        comparator = dark_v + gain * highpass(adc), high when above threshold_v
    """

    name: str
    distance_m: float
    bandwidth_hz: float
    highpass_hz: float
    signal_v: float  # LED on minus LED off, before any clipping
    noise_v: float  # RMS over the whole bandwidth, in daylight
    dark_v: float  # the resting level, of the ADC tap too
    ceiling_v: float  # where either amplifier clips
    threshold_v: float  # at the default PWM duty of 50%
    hysteresis_v: float  # full width
    gain: float  # from the ADC tap to the comparator
    adc_signal_v: float
    adc_noise_v: float  # RMS of one sample, nearly all of it the converter's own
    delay_s: float  # LED pin to comparator output, for a strong pulse
    stretch_s: float  # widening that the poles and the threshold do not explain


class _PulsePattern(Protocol):
    """These are the properties of a scheme that decide whether an LED can send it."""

    @property
    def name(self) -> str: ...
    @property
    def sustained_duty(self) -> float: ...
    @property
    def longest_lit_run(self) -> int: ...


def names() -> tuple[str, ...]:
    """Return the names of the front ends that `response` knows."""
    return tuple(_figures())


def response(name: str, distance_m: float) -> FrontEndResponse:
    """Return the response of a front end whose LED faces the photodiode from `distance_m`."""
    figures = _figures_of(name)
    if not 1e-3 <= distance_m <= 1e3:
        raise InputError(
            f"{option('Channel.distance', distance_m)} is out of range; give 0.001 to 1000 metres"
        )
    adc_signal_v = figures["adc_signal_at_1_m_v"] / distance_m**2
    return FrontEndResponse(
        name=name,
        distance_m=distance_m,
        adc_signal_v=adc_signal_v,
        signal_v=figures["response"]["gain"] * adc_signal_v,
        threshold_v=DEFAULT_THRESHOLD_V,
        **figures["response"],
    )


def highest_threshold_v(name: str) -> float:
    """Return the top of the comparator's input range, or infinity if none is specified."""
    return float(_figures_of(name).get("highest_threshold_v", math.inf))


def slot_rate_hz(name: str) -> float:
    """Return the slot rate that a circuit or a module is designed for."""
    module = modules.find(name)
    return module.slot_rate_hz if module else float(_figures_of(name)["slot_rate_hz"])


def check_name(name: str) -> None:
    """Raise InputError unless this is a circuit or a module."""
    known = (*modules.known(), *names())
    if name not in known:
        raise InputError(
            f"{option('Channel.front_end', name)} is unknown; "
            f"choose {', '.join(known[:-1])} or {known[-1]}"
        )


def check_duty(scheme: _PulsePattern, slot_rate_hz: float, front_end: str | None = None) -> None:
    """Raise InputError if `scheme` would drive the LED beyond its rating.

    A board cannot tell which front end it drives, so without a name the scheme must suit all.
    """
    if modules.find(front_end):  # Their LEDs may stay lit for ever.
        return
    for name in names() if front_end is None else (front_end,):
        led = _figures_of(name)["led"]
        whose = f"the {name} front end's LED, at {format_si(led['current_a'], 'A')},"
        if scheme.sustained_duty > led["most_duty"]:
            raise InputError(
                f"scheme {scheme.name!r} can light the LED {scheme.sustained_duty:.1%} of the time,"
                f" and {whose} is rated for a duty of {led['most_duty']:.0%}; use fewer pulses per"
                " symbol or per marker"
            )
        longest_s = led["longest_pulse_s"]
        if longest_s is not None and scheme.longest_lit_run > longest_s * slot_rate_hz:
            raise InputError(
                f"scheme {scheme.name!r} can light {scheme.longest_lit_run} slots in a row at"
                f" {format_si(slot_rate_hz, 'slot/s')}, and {whose} is rated for pulses of"
                f" {format_si(longest_s, 's')}; give a {option('slot_rate_hz')} of at least"
                f" {math.ceil(scheme.longest_lit_run / longest_s)}"
            )


def _figures_of(name: str) -> dict[str, Any]:
    check_name(name)
    if module := modules.find(name):
        raise module.refuse("a circuit's response")
    return _figures()[name]


@cache
def _figures() -> dict[str, dict[str, Any]]:
    text = resources.files("ppmlink.channel").joinpath("front_ends.json").read_text("utf-8")
    return dict(json.loads(text)["front_ends"])
