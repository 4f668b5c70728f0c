"""The checks that `doctor` makes of the light path.

`LIGHT_CHECKS` is for an analogue front end. `MODULE_CHECKS` is for a receiver module, which has no
adjustable threshold and no output for the ADC. Each check may assume that those before it passed.
"""

from collections.abc import Callable
from dataclasses import asdict, replace

from ppmlink.boards.boards import Link
from ppmlink.bringup.doctor_evidence import STRAY_SHARE, LinkEvidence, ThresholdResponse
from ppmlink.bringup.doctor_findings import Finding
from ppmlink.bringup.probe_signals import CLIPPING_V
from ppmlink.channel import modules
from ppmlink.device.setup import DEFAULT_SAMPLE_PHASE
from ppmlink.device.timing import MIN_SLOT_RATE_HZ
from ppmlink.errors import option
from ppmlink.units import format_si

# Wrong samples are a warning from `STRAY_SHARE`, and a failure from this share.
_FAILING_MISMATCH = 0.15
_GOOD_RISE_SLOTS, _MOST_RISE_SLOTS = 0.7, 1.0
_GOOD_STRETCH_SLOTS = 0.2
_LEAST_EDGE_SLOTS = 0.15  # A falling edge must be at least this far from a sampling point.


def _si(value: float, unit: str) -> str:
    return format_si(float(f"{value:.3g}"), unit)


def millivolts(volts: float) -> str:
    """Format a small voltage for a finding."""
    return f"{1000 * volts:z.{0 if abs(volts) >= 0.01 else 1}f} mV"


def _response(evidence: LinkEvidence) -> ThresholdResponse:
    assert evidence.response is not None
    return evidence.response


def _stuck(evidence: LinkEvidence, finding: Finding) -> Finding:
    """Add a stuck input to `finding`, naming the pin's own level whatever `invert_rx` says."""
    level = "high" if evidence.stuck_at != evidence.link.setup.invert_rx else "low"
    detail = f"{finding.detail}; GP{evidence.link.setup.rx_pin} is {level} at every threshold"
    return replace(finding, detail=detail, fault=f"stuck-{level}")


def _missing_carrier(evidence: LinkEvidence) -> Finding | None:
    """Return a fault if the receiver follows a module's carrier that the link is not sending."""
    setup = evidence.link.setup
    for module in modules.known().values():
        if module.carrier_hz not in (0, setup.carrier) and evidence.follows(module.carrier_hz):
            advice = f"give {option('Channel.front_end', module.name)}"
            if setup.carrier is not None:
                advice += f", without {option('BoardSetup.carrier')}"
            detail = f"GP{setup.rx_pin} follows only bursts of {_si(module.carrier_hz, 'Hz')}"
            return Finding(detail, {"carrier_hz": module.carrier_hz}, "no-carrier", advice)
    return None


def _dark(evidence: LinkEvidence) -> Finding:
    """Check the level, noise and flicker with the LED off."""
    dark, response, lit_share = evidence.darkness, evidence.response, evidence.lit_in_darkness
    if response is None and _missing_carrier(evidence):
        return Finding("the ADC is not in use", {"lit_share": lit_share})
    if response is not None and response.swing.unbounded and not evidence.step.seen:
        # With only a jumper wire the ADC's pin floats, and its readings mean nothing.
        finding = Finding("the ADC is not in use", {"lit_share": lit_share})
    else:
        flicker = "no flicker"
        if dark.flicker_hz is not None:
            flicker = f"flicker {millivolts(dark.flicker_v)} at {dark.flicker_hz:g} Hz"
        detail = f"{dark.level_v:.2f} V, noise {millivolts(dark.noise_v)}, {flicker}"
        finding = Finding(detail, asdict(dark) | {"lit_share": lit_share})
    if response is None and evidence.stuck_at is not False and dark.level_v >= CLIPPING_V:
        return replace(finding, fault="saturated")
    if evidence.stuck_at:
        return _stuck(evidence, finding)
    if response is None or response.inverted or lit_share <= STRAY_SHARE:
        return finding
    # An AC-coupled receiver may chatter in darkness and still be sound once pulses come.
    pulse = evidence.slot_pulse[0]
    if pulse.distinct and pulse.mismatch <= STRAY_SHARE:
        return finding
    finding = replace(
        finding, detail=f"{finding.detail}; reads as light {lit_share:.0%} of the time"
    )
    if lit_share > 1 - STRAY_SHARE:
        return replace(finding, fault="threshold-low")
    return replace(finding, fault=_disturbance(evidence))


def _disturbance(evidence: LinkEvidence) -> str:
    """Return whichever of `flicker` and `noise` is the likelier cause of wrong samples."""
    dark = evidence.darkness
    return "flicker" if dark.flicker_v > max(dark.noise_v, evidence.step.signal_v / 10) else "noise"


def _light(evidence: LinkEvidence) -> Finding:
    """Check that the LED reaches the ADC and the comparator, and spans the threshold."""
    step, response, setup = evidence.step, evidence.response, evidence.link.setup
    detail = f"{millivolts(step.signal_v)} at the ADC"
    if not step.seen:
        detail = f"under {millivolts(step.floor_v)} at the ADC"
    finding = Finding(detail, {"signal_v": step.signal_v if step.seen else None})
    if response is None:
        return _missing_carrier(evidence) or _no_response(evidence, finding)
    swing = response.swing
    if swing.unbounded:
        detail = f"GP{setup.rx_pin} follows at every threshold, as through a jumper wire"
        return replace(finding, detail=detail)
    finding = Finding(
        f"{detail}; {swing.low_v:.2f} to {swing.high_v:.2f} V at the comparator, "
        f"threshold {evidence.threshold_v:.2f} V",
        finding.values | asdict(swing) | {"threshold_v": evidence.threshold_v},
    )
    if not response.inverted and not swing.low_v <= evidence.threshold_v <= swing.high_v:
        side = "high" if evidence.threshold_v > swing.high_v else "low"
        return replace(finding, fault=f"threshold-{side}")
    if not step.seen:
        return replace(finding, fault="no-adc", harmless=True)
    return replace(finding, fault="too-strong", harmless=True) if step.clipped else finding


def _no_response(evidence: LinkEvidence, finding: Finding) -> Finding:
    """Find out why the comparator follows the LED at no threshold."""
    if evidence.stuck_at is not None:
        stuck = _stuck(evidence, finding)
        return stuck if evidence.step.seen else replace(stuck, fault="open")
    detail = f"{finding.detail}; the comparator works, but follows the LED at no threshold"
    if not evidence.step.seen:
        return replace(finding, detail=detail, fault="blocked")
    dark = evidence.darkness
    disturbed = max(dark.flicker_v, dark.noise_v) > max(abs(evidence.step.signal_v) / 2, 0.01)
    return replace(finding, detail=detail, fault=_disturbance(evidence) if disturbed else "weak")


def _polarity(evidence: LinkEvidence) -> Finding:
    """Check that light reads as light. If not, the ADC's sign suggests which end is inverted."""
    if not _response(evidence).inverted:
        return Finding("pulses arrive as pulses", {"inverted": False})
    setup = evidence.link.setup
    rx = f"{'leave out' if setup.invert_rx else 'give'} {option('BoardSetup.invert_rx')}"
    led = f"{'leave out' if setup.invert_led else 'give'} {option('BoardSetup.invert_led')}"
    if not evidence.step.seen:
        advice = f"{rx}; if it is the LED that is lit between pulses, {led} instead"
    elif evidence.step.signal_v < 0:
        advice = f"{led}, as the LED seems lit between pulses; if the amplifier inverts, {rx}"
    else:
        advice = f"{rx}, or swap the comparator's inputs"
    return Finding("pulses arrive as gaps", {"inverted": True}, "inverted", advice)


def _rise_time(evidence: LinkEvidence) -> Finding:
    """Check that the detector's rise time is short enough for the slot rate."""
    response, rate_hz = _response(evidence), evidence.clock.rate_hz
    if response.rise_s is None:
        return Finding("cannot be measured, since the threshold has no effect", skipped=True)
    resolution_s = 2 / evidence.link.rx.identity.clock_hz  # Each edge is timed to one system cycle.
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


def _pulse_stretch(evidence: LinkEvidence) -> Finding:
    """Check how much wider or narrower than a slot single pulses arrive."""
    (pulse, stretch), rate_hz = evidence.slot_pulse, evidence.clock.rate_hz
    at_rate = f"at {format_si(rate_hz, 'slot/s')}"
    if not pulse.distinct:
        fault = "threshold-high" if pulse.width < 0.5 else "threshold-low"
        fault = _disturbance(evidence) if pulse.mismatch > STRAY_SHARE else fault
        return Finding(f"single pulses do not come through {at_rate}", fault=fault)
    finding = judge_stretch(evidence.link, stretch, rate_hz)
    finding = replace(finding, values=finding.values | {"stray_share": pulse.mismatch})
    if pulse.mismatch > STRAY_SHARE and (finding.fault is None or finding.harmless):
        return replace(
            finding,
            detail=f"{finding.detail}; {pulse.mismatch:.0%} of samples are at the wrong level",
            fault=_disturbance(evidence),
            harmless=pulse.mismatch < _FAILING_MISMATCH,
        )
    return finding


def judge_stretch(link: Link, stretch: float, rate_hz: float) -> Finding:
    """Judge pulses that arrive `stretch` slots too wide, at the link's sampling phase."""
    finding = Finding(
        f"{stretch:+z.2f} slots at {format_si(rate_hz, 'slot/s')}",
        {"stretch_slots": stretch, "stretch_s": stretch / rate_hz},
    )
    widened = replace(finding, fault="stretch", advice="wide" if stretch > 0 else "narrow")
    # A pulse must outlast its own sample, and be over before the next.
    phase = link.setup.sample_phase or DEFAULT_SAMPLE_PHASE
    if min(1 + stretch - phase, phase - stretch) < _LEAST_EDGE_SLOTS:
        return replace(widened, fault="module-stretch") if link.logic_only else widened
    # Modules are specified to distort this much.
    if abs(stretch) <= _GOOD_STRETCH_SLOTS or link.logic_only:
        return finding
    return replace(widened, harmless=True)


LIGHT_CHECKS: dict[str, Callable[[LinkEvidence], Finding]] = {
    "dark": _dark,
    "light": _light,
    "polarity": _polarity,
    "rise_time": _rise_time,
    "stretch": _pulse_stretch,
}


def _module_dark(evidence: LinkEvidence) -> Finding:
    """Check that a module's output is steady with the LED off.

    A steady reading of light is judged later, because it may only be the wrong polarity.
    """
    share = evidence.lit_in_darkness
    finding = Finding(f"reads as light {share:.0%} of the time", {"lit_share": share})
    return replace(finding, fault="stray") if STRAY_SHARE < share < 1 - STRAY_SHARE else finding


def _module_light(evidence: LinkEvidence) -> Finding:
    """Check that a module's output follows long pulses of the link's carrier."""
    setup = evidence.link.setup
    carrier_hz, pin = setup.carrier or 0, f"GP{setup.rx_pin}"
    sent = f"bursts of {format_si(carrier_hz, 'Hz')}" if carrier_hz else "the LED"
    if not evidence.follows(carrier_hz):
        if finding := _missing_carrier(evidence):
            return finding
        if carrier_hz and evidence.follows(0):
            return Finding(f"{pin} follows plain pulses, and not {sent}", fault="needless-carrier")
    pulse = evidence.long_pulse(carrier_hz)
    if pulse.distinct:
        return Finding(f"{pin} follows {sent}", {"carrier_hz": carrier_hz})
    if STRAY_SHARE < pulse.width < 1 - STRAY_SHARE or pulse.mismatch > STRAY_SHARE:
        return Finding(f"{pin} changes, but does not follow {sent}", fault="stray")
    lit = pulse.width > 0.5
    detail = f"{pin} stays {'high' if lit != setup.invert_rx else 'low'} whatever is sent"
    return Finding(detail, fault="module-stuck" if lit else "module-dark")


def _module_polarity(evidence: LinkEvidence) -> Finding:
    """Check that light reads as light behind a module."""
    link = evidence.link
    if evidence.long_pulse(link.setup.carrier or 0).width < 0.5:
        return Finding("pulses arrive as pulses", {"inverted": False})
    advice = f"{'leave out' if link.setup.invert_rx else 'give'} {option('BoardSetup.invert_rx')}"
    if link.module is not None and link.module.active_low:
        advice = (
            f"this receiver's output is high for light, unlike the {link.module.name} module's: "
            f"give {option('BoardSetup.carrier', link.setup.carrier)} in place of "
            f"{option('Channel.front_end')}, without {option('BoardSetup.invert_rx')}"
        )
    return Finding("pulses arrive as gaps", {"inverted": True}, "inverted", advice)


def _module_stretch(evidence: LinkEvidence) -> Finding:
    """Check the pulse stretch, and give the causes that apply to a module."""
    finding = _pulse_stretch(evidence)
    if finding.fault in ("noise", "flicker"):
        return replace(finding, fault="stray")
    return replace(finding, fault=finding.fault and "module-stretch")


MODULE_CHECKS: dict[str, Callable[[LinkEvidence], Finding]] = {
    "dark": _module_dark,
    "light": _module_light,
    "polarity": _module_polarity,
    "rise_time": lambda _: Finding("cannot be measured behind a module", skipped=True),
    "stretch": _module_stretch,
}
