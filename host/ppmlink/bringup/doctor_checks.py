"""The checks of the light path. Each may rely on those before it having passed.

The checks of a light path that ends in a module, which has no threshold to move and no ADC.
"""

from collections.abc import Callable
from dataclasses import asdict, replace

from ppmlink.bringup.doctor_evidence import STRAY_SHARE, LinkEvidence, ThresholdResponse
from ppmlink.bringup.doctor_findings import Finding
from ppmlink.bringup.probe_signals import CLIPPING_V
from ppmlink.channel import modules
from ppmlink.device.timing import MIN_SLOT_RATE_HZ
from ppmlink.errors import option
from ppmlink.units import format_si

_HOPELESS_SHARE = 0.15
_GOOD_RISE_SLOTS, _MOST_RISE_SLOTS = 0.7, 1.0
_GOOD_STRETCH_SLOTS = 0.2
_LEAST_EDGE_SLOTS = 0.15  # from the sampling point to a falling edge


def _si(value: float, unit: str) -> str:
    return format_si(float(f"{value:.3g}"), unit)


def _millivolts(volts: float) -> str:
    return f"{1000 * volts:z.{0 if abs(volts) >= 0.01 else 1}f} mV"


def _response(seen: LinkEvidence) -> ThresholdResponse:
    assert seen.response is not None
    return seen.response


def _stuck(seen: LinkEvidence, finding: Finding) -> Finding:
    """Name the pin's own level, which --invert-rx turns round."""
    level = "high" if seen.stuck_at != seen.link.setup.invert_rx else "low"
    detail = f"{finding.detail}; GP{seen.link.setup.rx_pin} is {level} at every threshold"
    return replace(finding, detail=detail, fault=f"stuck-{level}")


def missing_carrier(seen: LinkEvidence) -> Finding | None:
    """The fault, if the receiver follows the carrier of a module and that is not being sent."""
    setup = seen.link.setup
    for module in modules.known().values():
        if module.carrier_hz not in (0, setup.carrier) and seen.follows(module.carrier_hz):
            advice = f"give {option('Channel.front_end', module.name)}"
            if setup.carrier is not None:
                advice += f", without {option('BoardSetup.carrier')}"
            detail = f"GP{setup.rx_pin} follows only bursts of {_si(module.carrier_hz, 'Hz')}"
            return Finding(detail, {"carrier_hz": module.carrier_hz}, "no-carrier", advice)
    return None


def _dark(seen: LinkEvidence) -> Finding:
    dark, response, lit_share = seen.darkness, seen.response, seen.lit_in_darkness
    if response is None and missing_carrier(seen):
        return Finding("the ADC is not in use", {"lit_share": lit_share})
    if response is not None and response.swing.unbounded and not seen.step.seen:
        # With only a jumper wire the ADC's pin floats, and its readings mean nothing.
        finding = Finding("the ADC is not in use", {"lit_share": lit_share})
    else:
        flicker = "no flicker"
        if dark.flicker_hz is not None:
            flicker = f"flicker {_millivolts(dark.flicker_v)} at {dark.flicker_hz:g} Hz"
        detail = f"{dark.level_v:.2f} V, noise {_millivolts(dark.noise_v)}, {flicker}"
        finding = Finding(detail, asdict(dark) | {"lit_share": lit_share})
    if response is None and seen.stuck_at is not False and dark.level_v >= CLIPPING_V:
        return replace(finding, fault="saturated")
    if seen.stuck_at:
        return _stuck(seen, finding)
    if response is None or response.inverted or lit_share <= STRAY_SHARE:
        return finding
    # An AC-coupled receiver may chatter in darkness and still be sound once pulses come.
    pulse = seen.slot_pulse[0]
    if pulse.distinct and pulse.mismatch <= STRAY_SHARE:
        return finding
    finding = replace(
        finding, detail=f"{finding.detail}; reads as light {lit_share:.0%} of the time"
    )
    if lit_share > 1 - STRAY_SHARE:
        return replace(finding, fault="threshold-low")
    return replace(finding, fault=_disturbance(seen))


def _disturbance(seen: LinkEvidence) -> str:
    dark = seen.darkness
    return "flicker" if dark.flicker_v > max(dark.noise_v, seen.step.signal_v / 10) else "noise"


def _light(seen: LinkEvidence) -> Finding:
    step, response, setup = seen.step, seen.response, seen.link.setup
    detail = f"{_millivolts(step.signal_v)} at the ADC"
    if not step.seen:
        detail = f"under {_millivolts(step.floor_v)} at the ADC"
    finding = Finding(detail, {"signal_v": step.signal_v if step.seen else None})
    if response is None:
        return missing_carrier(seen) or _no_response(seen, finding)
    swing = response.swing
    if swing.unbounded:
        detail = f"GP{setup.rx_pin} follows at every threshold, as through a jumper wire"
        return replace(finding, detail=detail)
    finding = Finding(
        f"{detail}; {swing.low_v:.2f} to {swing.high_v:.2f} V at the comparator, "
        f"threshold {seen.threshold_v:.2f} V",
        finding.values | asdict(swing) | {"threshold_v": seen.threshold_v},
    )
    if not response.inverted and not swing.low_v <= seen.threshold_v <= swing.high_v:
        side = "high" if seen.threshold_v > swing.high_v else "low"
        return replace(finding, fault=f"threshold-{side}")
    if not step.seen:
        return replace(finding, fault="no-adc", harmless=True)
    return replace(finding, fault="too-strong", harmless=True) if step.clipped else finding


def _no_response(seen: LinkEvidence, finding: Finding) -> Finding:
    if seen.stuck_at is not None:
        stuck = _stuck(seen, finding)
        return stuck if seen.step.seen else replace(stuck, fault="open")
    detail = f"{finding.detail}; the comparator works, but follows the LED at no threshold"
    if not seen.step.seen:
        return replace(finding, detail=detail, fault="blocked")
    dark = seen.darkness
    disturbed = max(dark.flicker_v, dark.noise_v) > max(abs(seen.step.signal_v) / 2, 0.01)
    return replace(finding, detail=detail, fault=_disturbance(seen) if disturbed else "weak")


def _polarity(seen: LinkEvidence) -> Finding:
    if not _response(seen).inverted:
        return Finding("pulses arrive as pulses", {"inverted": False})
    setup = seen.link.setup
    rx = f"{'leave out' if setup.invert_rx else 'give'} {option('BoardSetup.invert_rx')}"
    led = f"{'leave out' if setup.invert_led else 'give'} {option('BoardSetup.invert_led')}"
    if not seen.step.seen:
        advice = f"{rx}; if it is the LED that is lit between pulses, {led} instead"
    elif seen.step.signal_v < 0:
        advice = f"{led}, as the LED seems lit between pulses; if the amplifier inverts, {rx}"
    else:
        advice = f"{rx}, or swap the comparator's inputs"
    return Finding("pulses arrive as gaps", {"inverted": True}, "inverted", advice)


def _rise_time(seen: LinkEvidence) -> Finding:
    response, rate_hz = _response(seen), seen.clock.rate_hz
    if response.rise_s is None:
        return Finding("cannot be measured, since the threshold has no effect", skipped=True)
    resolution_s = 2 / seen.link.rx.identity.clock_hz  # a system cycle at each edge
    rise_s = max(response.rise_s, resolution_s)
    bound = "at least" if not response.settled else "about" if rise_s > resolution_s else "under"
    slots = rise_s * rate_hz
    finding = Finding(
        f"{bound} {_si(rise_s, 's')}, {slots:.2f} slots at {format_si(rate_hz, 'slot/s')}",
        {"rise_s": rise_s, "rise_slots": slots},
    )
    if slots <= _GOOD_RISE_SLOTS:
        return finding
    advice = f"{float(f'{max(_GOOD_RISE_SLOTS / rise_s, MIN_SLOT_RATE_HZ):.2g}') / 1e3:g}k"
    return replace(finding, fault="slow", advice=advice, harmless=slots <= _MOST_RISE_SLOTS)


def pulse_stretch(seen: LinkEvidence) -> Finding:
    """How much wider than a slot single pulses arrive."""
    (pulse, stretch), rate_hz = seen.slot_pulse, seen.clock.rate_hz
    at_rate = f"at {format_si(rate_hz, 'slot/s')}"
    if not pulse.distinct:
        fault = "threshold-high" if pulse.width < 0.5 else "threshold-low"
        fault = _disturbance(seen) if pulse.mismatch > STRAY_SHARE else fault
        return Finding(f"single pulses do not come through {at_rate}", fault=fault)
    finding = Finding(
        f"{stretch:+z.2f} slots {at_rate}",
        {"stretch_slots": stretch, "stretch_s": stretch / rate_hz, "stray_share": pulse.mismatch},
    )
    widened = replace(finding, fault="stretch", advice="wide" if stretch > 0 else "narrow")
    # A pulse must outlast its own sample, and be over before the next.
    if min(1 + stretch - seen.sample_phase, seen.sample_phase - stretch) < _LEAST_EDGE_SLOTS:
        return widened
    if pulse.mismatch > STRAY_SHARE:
        return replace(
            finding,
            detail=f"{finding.detail}; {pulse.mismatch:.0%} of samples are at the wrong level",
            fault=_disturbance(seen),
            harmless=pulse.mismatch < _HOPELESS_SHARE,
        )
    return replace(widened, harmless=True) if abs(stretch) > _GOOD_STRETCH_SLOTS else finding


LIGHT_CHECKS: dict[str, Callable[[LinkEvidence], Finding]] = {
    "dark": _dark,
    "light": _light,
    "polarity": _polarity,
    "rise_time": _rise_time,
    "stretch": pulse_stretch,
}


def _module_dark(seen: LinkEvidence) -> Finding:
    """A steady level is judged later: light in darkness may only be the wrong polarity."""
    share = seen.lit_in_darkness
    finding = Finding(f"reads as light {share:.0%} of the time", {"lit_share": share})
    return replace(finding, fault="stray") if STRAY_SHARE < share < 1 - STRAY_SHARE else finding


def _module_light(seen: LinkEvidence) -> Finding:
    setup = seen.link.setup
    carrier_hz, pin = setup.carrier or 0, f"GP{setup.rx_pin}"
    sent = f"bursts of {format_si(carrier_hz, 'Hz')}" if carrier_hz else "the LED"
    if not seen.follows(carrier_hz):
        if finding := missing_carrier(seen):
            return finding
        if carrier_hz and seen.follows(0):
            return Finding(f"{pin} follows plain pulses, and not {sent}", fault="needless-carrier")
    pulse = seen.long_pulse(carrier_hz)
    if pulse.distinct:
        return Finding(f"{pin} follows {sent}", {"carrier_hz": carrier_hz})
    if STRAY_SHARE < pulse.width < 1 - STRAY_SHARE or pulse.mismatch > STRAY_SHARE:
        return Finding(f"{pin} changes, but does not follow {sent}", fault="stray")
    lit = pulse.width > 0.5
    detail = f"{pin} stays {'high' if lit != setup.invert_rx else 'low'} whatever is sent"
    return Finding(detail, fault="module-stuck" if lit else "module-dark")


def _module_polarity(seen: LinkEvidence) -> Finding:
    link = seen.link
    if seen.long_pulse(link.setup.carrier or 0).width < 0.5:
        return Finding("pulses arrive as pulses", {"inverted": False})
    advice = f"{'leave out' if link.setup.invert_rx else 'give'} {option('BoardSetup.invert_rx')}"
    if link.module is not None and link.module.active_low:
        advice = (
            f"this receiver's output is high for light, unlike the {link.module.name} module's: "
            f"give {option('BoardSetup.carrier', link.setup.carrier)} in place of "
            f"{option('Channel.front_end')}, without {option('BoardSetup.invert_rx')}"
        )
    return Finding("pulses arrive as gaps", {"inverted": True}, "inverted", advice)


def _stretch(seen: LinkEvidence) -> Finding:
    finding = pulse_stretch(seen)
    if finding.fault is None:
        return finding
    if finding.fault in ("noise", "flicker"):
        return replace(finding, fault="stray")
    if finding.harmless:  # Modules are specified to distort this much.
        return replace(finding, fault=None)
    return replace(finding, fault="module-stretch")


MODULE_CHECKS: dict[str, Callable[[LinkEvidence], Finding]] = {
    "dark": _module_dark,
    "light": _module_light,
    "polarity": _module_polarity,
    "rise_time": lambda _: Finding("cannot be measured behind a module", skipped=True),
    "stretch": _stretch,
}
