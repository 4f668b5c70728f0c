"""The carrier, as seen on the LED's pin."""

from dataclasses import replace

import numpy as np
import pytest
from rp2040py.gpio_pin import GPIOPinState

from ppmlink import BoardSetup, InputError
from ppmlink.boards.opening import open_link
from ppmlink.device.board import RefusedError
from ppmlink.device.plan import RunPlan
from ppmlink.device.timing import SlotClock
from tests.emulator.boards import rig_of

SLOTS = [1, 0, 1, 1, 0, 0, 1, 1, 1, 0, 1]


def check_bursts(link, rate_hz):
    """Send SLOTS, and compare every edge of the pin with where it belongs, to the cycle."""
    chip, edges = rig_of(link.tx).stations[0].chip, []
    clock, lit_level = link.slot_clock(rate_hz), not link.setup.invert_led
    chip.mcu.gpio[2].add_listener(
        lambda state, _: edges.append((chip.pio.cycle_fp >> 8, state is GPIOPinState.HIGH))
    )
    with link.start(RunPlan(clock=clock, send=iter([np.array(SLOTS)]))) as session:
        while session.time_s < 2 * len(SLOTS) / clock.rate_hz:
            session.poll()
    del edges[: [high for _, high in edges].index(lit_level)]  # The pin starts to be driven.
    periods = round(link.setup.carrier / rate_hz)
    half, rest = divmod(clock.period_cycles, 2 * periods)
    expected = [
        (slot * clock.period_cycles + step * half, (step % 2 == 0) == lit_level)
        for slot in np.flatnonzero(SLOTS)
        for step in range(2 * periods)
    ]
    assert [(cycle - edges[0][0], high) for cycle, high in edges] == expected
    assert rest == 0
    assert clock.clock_hz / (2 * half) == pytest.approx(link.setup.carrier, rel=0.015)
    assert clock.rate_hz == pytest.approx(rate_hz, rel=0.002)


@pytest.mark.parametrize(
    ("carrier", "rate_hz", "inverted"),
    [
        (38e3, 1500, False),
        pytest.param(56e3, 1000, True, marks=pytest.mark.slow),
        pytest.param(500e3, 500e3, False, marks=pytest.mark.slow),
    ],
)
def test_bursts_fill_the_lit_slots_exactly(carrier, rate_hz, inverted):
    with open_link("emu://", setup=BoardSetup(carrier=carrier, invert_led=inverted)) as link:
        check_bursts(link, rate_hz)


@pytest.mark.slow
def test_periods_that_do_not_fill_a_slot_are_refused():
    clock = replace(SlotClock(25, 8), carrier_periods=7)
    with open_link("emu://") as link:
        session = link.start(RunPlan(clock=clock, send=iter([np.array(SLOTS)])))
        with pytest.raises(RefusedError, match="bad value"), session:
            pass


@pytest.mark.parametrize("clocks_hz", [[200_000_000], [125_000_000, 200_000_000]])
@pytest.mark.parametrize("carrier", [10e3, 36e3, 38e3, 56e3])
def test_every_rate_has_a_clock_near_the_carrier(carrier, clocks_hz):
    for rate_hz in np.geomspace(1e3, carrier, 12):
        for at_most in (False, True):
            clock = SlotClock.with_carrier(carrier, rate_hz, at_most=at_most, clocks_hz=clocks_hz)
            assert clock.carrier_hz == pytest.approx(carrier, rel=0.016)
            assert abs(clock.carrier_periods - carrier / rate_hz) < 1.5
            assert not at_most or clock.rate_hz <= rate_hz * 1.000001
            assert clock.on(clocks_hz[-1]).period_cycles % (8 * clock.carrier_periods) == 0


@pytest.mark.parametrize("carrier", [38, -38e3, 2e6, float("nan")])
def test_a_carrier_out_of_range_is_refused(carrier):
    with pytest.raises(InputError, match="10k to 1M"):
        BoardSetup(carrier=carrier)
