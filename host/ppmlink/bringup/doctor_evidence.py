"""The measurements that `doctor` makes of the light path."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

from ppmlink.boards.boards import Link
from ppmlink.bringup import probe
from ppmlink.bringup.probe import Train
from ppmlink.bringup.probe_signals import STEP_V, Darkness, Pulse, StepResponse, Swing, find_swing
from ppmlink.device.identity import can
from ppmlink.device.protocol import Feature
from ppmlink.device.timing import SlotClock
from ppmlink.voltages import DEFAULT_THRESHOLD_V, SUPPLY_V

STRAY_SHARE = 0.03  # More than this share of samples at the wrong level is reported.
# Pulses of 4 us pass an AC-coupled front end unchanged. The longer ones are for slow detectors.
_TRAIN_RATES_HZ = (500e3, 62.5e3, 7812.5)
_LONG_PULSE_RATE_HZ = 2000  # Two such slots make a burst that any receiver module takes.
_SHORT_S, _FLICKER_CYCLE_S = 0.003, 0.01
_LEAST_PERIODS = 12
# A pulse width within this share of 0 or 1 counts as a steady level.
_EDGE_SHARE = 0.06
_LEAST_SWING_V = 3 * STEP_V


@dataclass(frozen=True)
class ThresholdResponse:
    """How the comparator follows pulses, over all thresholds."""

    swing: Swing
    inverted: bool
    rise_s: float | None
    """The rise time from 10% to 90%; None if the threshold has no effect."""
    settled: bool
    """False if the signal left the threshold's range or the pulses were too short for it to settle.

    The true rise time is then longer than `rise_s`.
    """


class LinkEvidence:
    """The measurements of one link at one slot rate. Each is made once, when first needed."""

    def __init__(self, link: Link, clock: SlotClock) -> None:
        self.link, self.clock = link, clock
        setup = link.setup
        self.threshold_v = DEFAULT_THRESHOLD_V if setup.threshold is None else setup.threshold
        self._pulse = cache(self._probe)
        self.long_pulse = cache(self._long_pulse)

    @cached_property
    def _trains(self) -> list[Train]:
        return [Train(self.link.slot_clock(rate_hz), 2, 8) for rate_hz in _TRAIN_RATES_HZ]

    @cached_property
    def darkness(self) -> Darkness:
        return probe.darkness(self.link)

    @cached_property
    def lit_in_darkness(self) -> float:
        return probe.lit_in_darkness(self.link, self.link.setup)

    @cached_property
    def step(self) -> StepResponse:
        return probe.step(self.link)

    @cached_property
    def stuck_at(self) -> bool | None:
        """The input's level, True for light, if neither LED nor threshold moves it; else None."""
        widths = [self._pulse(self._trains[0], volts).width for volts in (0.0, SUPPLY_V)]
        if max(widths) < _EDGE_SHARE or min(widths) > 1 - _EDGE_SHARE:
            # A comparator with a threshold of its own may yet follow slower pulses.
            return None if self._follows_slowly() else widths[0] > 0.5
        return None

    @cached_property
    def response(self) -> ThresholdResponse | None:
        """The comparator's response to pulses, or None if it follows them at no threshold.

        Longer pulses are tried until one is long enough for the signal to settle.
        """
        if self.stuck_at is not None:
            return None
        response = None
        for train in self._trains:
            response = self._respond(train) or response
            pulse_s = train.lit / train.clock.rate_hz
            if response is not None and (response.rise_s or 0) < pulse_s / 2:
                break
            if response is None and not (self.step.seen or self._follows_slowly()):
                break
        return response

    @cached_property
    def slot_pulse(self) -> tuple[Pulse, float]:
        """The pulse seen when one slot in three is lit, and its stretch in slots."""
        fastest_hz = probe.fastest_train_hz(self.link, _FLICKER_CYCLE_S)
        clock = self.link.slot_clock(min(self.clock.rate_hz, fastest_hz), at_most=True)
        pulse = self._probe(Train(clock, 1, 3), self.threshold_v, _FLICKER_CYCLE_S)
        return pulse, (3 * pulse.width - 1) * self.clock.rate_hz / clock.rate_hz

    def follows(self, carrier_hz: float) -> bool:
        """Return True if long pulses of this carrier, 0 for none, arrive in either polarity."""
        if carrier_hz and not all(can(one.identity, Feature.CARRIER) for one in self.link.boards):
            return False
        pulse = self.long_pulse(carrier_hz)
        return pulse.distinct and pulse.mismatch <= STRAY_SHARE

    def _long_pulse(self, carrier_hz: float) -> Pulse:
        link = replace(self.link, setup=replace(self.link.setup, carrier=carrier_hz))
        train = Train(link.slot_clock(_LONG_PULSE_RATE_HZ), 2, 6)
        return probe.pulse(link, link.setup, train, _LEAST_PERIODS * train.period_s)

    def _follows_slowly(self) -> bool:
        return self._pulse(self._trains[-1], self.threshold_v).distinct

    def _probe(self, train: Train, volts: float, least_s: float = _SHORT_S) -> Pulse:
        """Measure a pulse train at a threshold, over a whole cycle of any flicker."""
        if not self.link.logic_only and self.darkness.flicker_v:
            least_s = _FLICKER_CYCLE_S
        duration_s = max(least_s, _LEAST_PERIODS * train.period_s)
        return probe.pulse(self.link, probe.at_threshold(self.link, volts), train, duration_s)

    def _respond(self, train: Train) -> ThresholdResponse | None:
        """Find the swing and rise time of one pulse train by moving the threshold."""

        def width(volts: float) -> float:
            return self._pulse(train, volts).width

        backwards = width(SUPPLY_V) > width(0.0) + _EDGE_SHARE
        swing = find_swing(
            lambda volts: 1 - width(volts) if backwards else width(volts),
            always=1 - _EDGE_SHARE,
            never=_EDGE_SHARE,
        )
        middle = self._pulse(train, swing.at(0.5))
        if swing.span_v < _LEAST_SWING_V or not middle.distinct:
            return None
        if swing.unbounded:
            return ThresholdResponse(swing, middle.width > 0.5, None, settled=True)
        # Behind one pole, a pulse is 2 ln(3) time constants wider a quarter of the way up than
        # three quarters of the way up, and that is also its rise time from 10% to 90%.
        rise_s = abs(width(swing.at(0.25)) - width(swing.at(0.75))) * train.period_s
        within = swing.low_v > 0 and swing.high_v < SUPPLY_V
        settled = within and rise_s < train.lit / train.clock.rate_hz / 2
        return ThresholdResponse(swing, middle.width > 0.5, rise_s, settled)
