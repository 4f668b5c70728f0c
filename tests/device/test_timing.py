import numpy as np
import pytest

from ppmlink.boards.boards import Ceiling
from ppmlink.device.protocol import RxMode
from ppmlink.device.timing import SampleClock, SlotClock

# Every period up to 39 cycles, and beyond that those with a factor from 20 to 39.
PERIODS = np.unique([*range(8, 40), *np.outer(range(20, 40), range(1, 10_001)).ravel()])


def test_the_nearest_reachable_rate_is_taken():
    for rate_hz in np.geomspace(1e3, 25e6, 300):
        errors = abs(200e6 / PERIODS - rate_hz)
        assert SlotClock.nearest(rate_hz).period_cycles == PERIODS[errors.argmin()]
        assert SlotClock.nearest(rate_hz, at_most=True).rate_hz <= rate_hz * 1.000001


@pytest.mark.parametrize("cycles", range(8, 40))
def test_a_step_makes_up_for_the_drift_over_any_run_that_is_bridged(cycles):
    clock = SlotClock(cycles, 1)
    assert clock.longest_dark_run >= 133
    for run in range(clock.longest_dark_run + 1):
        assert run * 500e-6 - 1e-9 <= clock.step_cycles(run) / cycles <= 1 / 8


@pytest.mark.parametrize("other_hz", [125_000_000, 133_000_000, 48_000_000])
def test_boards_with_different_clocks_get_one_rate(other_hz):
    for rate_hz in np.geomspace(1e3, 5e6, 40):
        clock = SlotClock.nearest(rate_hz, at_most=True, clocks_hz=[200_000_000, other_hz])
        other = clock.on(other_hz)
        assert other_hz / other.period_cycles == pytest.approx(200e6 / clock.period_cycles, 6e-5)
        assert min(rate_hz / 4, 1e6) <= clock.rate_hz <= rate_hz * 1.000001


def test_a_rate_that_rounded_below_a_bound_at_125_mhz_is_still_admitted():
    ceiling = Ceiling(200e6 / 48, "USB", bound_hz=4.32e6)
    assert [ceiling.admits(rate) for rate in (125e6 / 29, 4.38e6, 4.4e6)] == [True, True, False]


def test_levels_can_be_sampled_as_slowly_as_at_125_mhz():
    clock = SampleClock.nearest(RxMode.LEVELS, 1908)
    assert (clock.divider % 2, clock.rate_hz) == (0, pytest.approx(1908, 1e-4))
