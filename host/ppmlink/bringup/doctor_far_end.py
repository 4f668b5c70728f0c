"""The checks that `doctor --role rx` makes, from a far sender's test pattern alone."""

from collections.abc import Iterator
from dataclasses import replace

from ppmlink.boards.boards import Link
from ppmlink.bringup import probe
from ppmlink.bringup.calibrate_search import CalibrationSearch
from ppmlink.bringup.doctor_checks import judge_stretch, millivolts
from ppmlink.bringup.doctor_evidence import STRAY_SHARE
from ppmlink.bringup.doctor_findings import Finding
from ppmlink.bringup.far_end import FarEnd, Reception
from ppmlink.bringup.probe_signals import StepResponse
from ppmlink.errors import option
from ppmlink.units import format_si
from ppmlink.voltages import DEFAULT_THRESHOLD_V, SUPPLY_V

_LISTEN_S = 0.03  # The board times one pulse each millisecond, so this gives the stretch too.
_LEAST_GOOD_FRAMES = 0.5
_FAINT_SWING_V = 0.1


def far_findings(link: Link, far: FarEnd) -> Iterator[Finding]:
    """Yield a finding for each check from the loopback on."""
    yield Finding("not checked, since this board's LED stays dark", skipped=True)
    yield Finding("not checked, since the far sender cannot be switched off", skipped=True)
    heard = far.listen(link, link.setup, far.slots_in(_LISTEN_S))
    if heard.alignment is None and far.order_in(1 - heard.slots):
        yield Finding("the far sender's pattern arrives")
        rx = f"{'leave out' if link.setup.invert_rx else 'give'} {option('BoardSetup.invert_rx')}"
        advice = (
            f"{rx}, or check {option('Channel.front_end')}; if it is the far LED that is lit "
            f"between pulses, change {option('BoardSetup.invert_led')} at that end instead"
        )
        yield Finding("pulses arrive as gaps", {"inverted": True}, "inverted", advice)
        return
    step = None if link.logic_only else far.step(link)
    yield _light(link, heard, step) if heard.alignment else _no_pattern(link, far, heard, step)
    yield Finding("pulses arrive as pulses", {"inverted": False})
    yield Finding("cannot be measured without control of the sender", skipped=True)
    if heard.pulse_stretch is None:
        yield Finding("the board timed too few pulses", skipped=True)
    else:
        yield judge_stretch(link, heard.pulse_stretch, far.clock.rate_hz)


def _at_adc(step: StepResponse | None) -> str:
    return f"{millivolts(step.signal_v)} at the ADC; " if step and step.seen else ""


def _light(link: Link, heard: Reception, step: StepResponse | None) -> Finding:
    """Judge a pattern that arrives by its share of good frames."""
    good = heard.good_frames
    finding = Finding(
        f"{_at_adc(step)}the far sender's pattern arrives, with {good:.0%} of frames good",
        {"signal_v": step.signal_v if step and step.seen else None, "good_frames": good},
    )
    if good < 1 - STRAY_SHARE:
        fault = "stray" if link.logic_only else "damaged"
        return replace(finding, fault=fault, harmless=good >= _LEAST_GOOD_FRAMES)
    return replace(finding, fault="too-strong", harmless=True) if step and step.clipped else finding


def _no_pattern(link: Link, far: FarEnd, heard: Reception, step: StepResponse | None) -> Finding:
    """Find out why the expected pattern does not arrive."""
    if order := far.order_in(heard.slots):
        detail = f"PRBS-{order} arrives, and not PRBS-{far.order}"
        return Finding(detail, {"prbs": order}, "other-prbs", option("prbs", order))
    rate = format_si(far.clock.rate_hz, "slot/s")
    detail = f"{_at_adc(step)}no pattern of scheme {far.scheme.name!r} arrives at {rate}"
    fault = "no-pattern"
    if step is not None:
        fault = _analogue_fault(link, far, step)
    elif heard.lit_share > 1 - STRAY_SHARE:
        fault = "module-stuck"
    elif not heard.lit_share:
        detail += f"; GP{link.setup.rx_pin} shows no pulses at all"
    return Finding(detail, {"lit_share": heard.lit_share, "good_frames": 0.0}, fault)


def _analogue_fault(link: Link, far: FarEnd, step: StepResponse) -> str:
    """Name the fault of an analogue receiver that finds no pattern, by trying other thresholds."""

    def listen(volts: float) -> Reception:
        return far.listen(link, probe.at_threshold(link, volts), far.slots_in(0))

    swing = CalibrationSearch(link, far.scheme, None, lambda *_: None, far).swing(far.clock)
    if swing is not None and listen(swing.at(0.5)).alignment:
        threshold_v = DEFAULT_THRESHOLD_V if link.setup.threshold is None else link.setup.threshold
        return "threshold-high" if threshold_v > swing.at(0.5) else "threshold-low"
    if step.clipped:
        return "saturated"
    shares = [listen(volts).lit_share for volts in (0.0, SUPPLY_V)]
    if max(shares) < STRAY_SHARE or min(shares) > 1 - STRAY_SHARE:
        high = (shares[0] > 0.5) != link.setup.invert_rx
        return "stuck-high" if high else "stuck-low" if step.seen else "open"
    # A pattern at another rate can show at the ADC too, but it gives the comparator a full swing.
    faint = swing is None or swing.span_v < _FAINT_SWING_V
    return "weak" if step.seen and faint else "no-pattern"
