"""The three searches of a calibration.

The first finds the signal's swing, which runs from its dark level to its lit level at the
comparator. The second counts slot errors over a grid of thresholds and sampling phases, much like
an eye diagram. The third finds the highest slot rate at which the chosen setting still has a
margin.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ppmlink.boards.boards import Link
from ppmlink.boards.own_light import slots_to_recognize
from ppmlink.bringup import probe
from ppmlink.bringup.far_end import FarEnd
from ppmlink.bringup.probe import SlotCount
from ppmlink.bringup.probe_signals import STEP_V, Swing, find_swing, settable
from ppmlink.channel import front_ends
from ppmlink.device.timing import MIN_SLOT_RATE_HZ, SlotClock
from ppmlink.modem.scheme import Scheme
from ppmlink.reports.calibration_plot import ErrorMap
from ppmlink.voltages import DEFAULT_THRESHOLD_V, SUPPLY_V

THRESHOLD_MARGIN = 0.15  # The threshold must tolerate this share of the swing, up or down.
PHASE_MARGIN = 0.15  # The phase must tolerate this share of a slot, early or late.

# The map's thresholds are at these shares of the swing, and its phases at these shares of a slot.
_THRESHOLD_SHARES = np.linspace(-0.1, 1.1, 13)
_PHASES = np.linspace(0.1, 0.9, 9)
_SWING_SLOTS = 2000
_LEAST_SWING_V = 2 * STEP_V
_LEAST_SLOTS, _CELL_S = 1000, 0.1
_RATES_HZ = [step * 10.0**power for power in range(3, 7) for step in (1, 1.5, 2, 3, 5, 7)]
_RATES_HZ += [8.33e6, 10e6, 12.5e6, 16.7e6, 20e6]
_MOST_STEPS_DOWN = 6
_LONGEST_LIT_S = 0.05


@dataclass(frozen=True)
class Setting:
    """A threshold in volts, and a sampling phase in slots after a rising edge."""

    threshold_v: float
    phase: float


@dataclass(frozen=True)
class RateTrial:
    """One try of a slot rate, at the four corners of the margin in threshold and phase.

    Attributes:
        slot_rate_hz: The rate.
        slots: The slots at each corner.
        passed: Whether none of them was wrong.
    """

    slot_rate_hz: float
    slots: int
    passed: bool


def reachable_phase(clock: SlotClock, phase: float) -> float:
    """Return the phase at which the board really samples when it is asked for `phase`."""
    return clock.phase_cycles(phase, clock.step_cycles(0)) / clock.slot_cycles


def region_centre(errors: ErrorMap) -> Setting | None:
    """Return the centre of the largest error-free region, or None if there is none."""
    from scipy import ndimage

    regions, count = ndimage.label(np.equal(errors.errors, 0))
    if not count:
        return None
    region = regions == 1 + np.bincount(regions.ravel())[1:].argmax()
    # Each cell is weighted by its squared distance from the region's edge, so that a ragged edge or
    # a thin spur does not pull the centre.
    depth = np.asarray(ndimage.distance_transform_edt(np.pad(region, 1)))[1:-1, 1:-1]
    cells = np.argwhere(region)
    row, column = np.average(cells, axis=0, weights=depth[region] ** 2)
    if not region[round(row), round(column)]:
        row, column = np.unravel_index(depth.argmax(), depth.shape)
    return Setting(
        settable(float(np.interp(row, range(len(errors.thresholds_v)), errors.thresholds_v))),
        float(np.interp(column, range(len(errors.phases)), errors.phases)),
    )


def highest_passing(
    rates: Sequence[float], start: float, passes: Callable[[float], bool]
) -> float | None:
    """Return the highest of the ascending `rates` that passes, or None if none is found.

    If `start` passes, the rates above it are bisected. If it fails, the rates below it are tried
    one by one, because AC coupling makes low rates fail too.
    """
    low = rates.index(start)
    if not passes(start):
        return next(filter(passes, rates[:low][::-1][:_MOST_STEPS_DOWN]), None)
    high = len(rates) - 1
    if high == low or passes(rates[high]):
        return rates[high]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if passes(rates[middle]) else (low, middle)
    return rates[low]


class CalibrationSearch:
    """Runs the searches on one link with one scheme.

    `report` is called with the name of the stage and the share of the whole calibration that is
    done. With `far`, the pattern comes from that sender, and only its slot rate can be tried.
    """

    def __init__(
        self,
        link: Link,
        scheme: Scheme,
        slots: int | None,
        report: Callable[[str, float], None],
        far: FarEnd | None = None,
    ) -> None:
        self.far = far
        self._link, self._scheme, self._slots, self._report = link, scheme, slots, report
        self.swing = cache(self._swing)
        self.slowest_hz = max(MIN_SLOT_RATE_HZ, scheme.longest_lit_run / _LONGEST_LIT_S)
        """The lowest slot rate at which the scheme does not keep the LED on for too long."""
        name = None if link.logic_only else link.front_end
        limit_v = min(front_ends.highest_threshold_v(name) if name else SUPPLY_V, SUPPLY_V)
        self.highest_v = math.floor(limit_v / STEP_V + 1e-9) * STEP_V
        """The highest settable threshold in the comparator's input range."""

    def slots_at(self, clock: SlotClock) -> int:
        """Return the number of slots with which one setting is tried."""
        most = self._link.allowances.calibration_slots
        slots = self._slots or min(max(round(_CELL_S * clock.rate_hz), _LEAST_SLOTS), most)
        return max(slots, slots_to_recognize(self._scheme)) if self.far else slots

    def count(self, clock: SlotClock, setting: Setting, slots: int) -> SlotCount:
        """Count the errors in `slots` slots at one setting."""
        setup = replace(
            probe.at_threshold(self._link, setting.threshold_v),
            sample_phase=reachable_phase(clock, setting.phase),
        )
        if self.far is not None:
            return self.far.slot_errors(self._link, setup, slots)
        return probe.slot_errors(self._link, setup, self._scheme, clock, slots)

    def _swing(self, clock: SlotClock) -> Swing | None:
        """Return the signal's swing at this rate, or None if it is too small to use."""
        if self._link.logic_only:  # The threshold has no effect, so the map has a single row.
            return Swing(DEFAULT_THRESHOLD_V, DEFAULT_THRESHOLD_V)
        self._report("finding the signal", 0.0)
        slots = min(self.slots_at(clock), max(_SWING_SLOTS, round(0.01 * clock.rate_hz)))

        @cache
        def lit(volts: float) -> float:
            return self.count(clock, Setting(volts, 0.5), slots).lit_share

        duty = self._scheme.duty
        if lit(SUPPLY_V) > lit(0.0) + 0.5:  # The front end's signal falls with light.
            swing = find_swing(lambda volts: 1 - lit(volts), 1 - duty / 4, (1 - duty) / 4)
        else:
            swing = find_swing(lit, 1 - (1 - duty) / 4, duty / 4)
        swing = replace(swing, high_v=min(swing.high_v, self.highest_v))
        return swing if swing.span_v >= _LEAST_SWING_V else None

    def promising(self, clock: SlotClock) -> bool:
        """Return True if the middle threshold is error-free at any of three phases.

        This predicts cheaply whether a whole map at this rate will have an error-free region.
        """
        swing = self.swing(clock)
        return swing is not None and any(
            not self.count(clock, Setting(swing.at(0.5), phase), self.slots_at(clock)).errors
            for phase in (0.5, 0.8, 0.2)
        )

    def map_errors(self, clock: SlotClock, swing: Swing) -> ErrorMap:
        """Try every threshold across the swing with every phase."""
        thresholds = sorted({min(swing.at(s), self.highest_v) for s in _THRESHOLD_SHARES.tolist()})
        phases = sorted({reachable_phase(clock, phase) for phase in _PHASES.tolist()})
        slots, rows = self.slots_at(clock), []
        for number, volts in enumerate(thresholds):
            self._report("sweeping threshold and phase", 0.1 + 0.6 * number / len(thresholds))
            rows.append(tuple(self.count(clock, Setting(volts, p), slots).errors for p in phases))
        return ErrorMap(
            source=self._link.source,
            scheme=self._scheme.name,
            slot_rate_hz=clock.rate_hz,
            thresholds_v=tuple(thresholds),
            phases=tuple(phases),
            errors=tuple(rows),
            slots=slots,
        )

    def try_rates(
        self, clock: SlotClock, swing: Swing, centre: Setting, ceiling_hz: float
    ) -> tuple[float | None, list[RateTrial]]:
        """Return the highest rate at which `centre` has its margins, and the trials made."""
        usable = (rate for rate in _RATES_HZ if self.slowest_hz <= rate < 0.95 * ceiling_hz)
        rates = {self._link.slot_clock(rate).rate_hz for rate in usable}
        corners = [
            Setting(
                centre.threshold_v + up * max(THRESHOLD_MARGIN * swing.span_v, STEP_V),
                centre.phase + late * PHASE_MARGIN,
            )
            for up, late in itertools.product((1, -1), repeat=2)
        ]
        trials: list[RateTrial] = []

        def passes(rate_hz: float) -> bool:
            self._report("trying other slot rates", 0.75 + 0.25 * min(len(trials) / 5, 1.0))
            other = self._link.slot_clock(rate_hz)
            slots = self.slots_at(other)
            passed = not any(self.count(other, corner, slots).errors for corner in corners)
            trials.append(RateTrial(rate_hz, slots, passed))
            return passed

        others = set() if self.far else rates | {ceiling_hz}
        best = highest_passing(sorted(others | {clock.rate_hz}), clock.rate_hz, passes)
        return best, sorted(trials, key=lambda trial: trial.slot_rate_hz)
