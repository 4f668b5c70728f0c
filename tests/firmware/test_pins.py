"""What the LED's pin does, cycle by cycle."""

import numpy as np
import pytest
from rp2040py.gpio_pin import GPIOPinState

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Limit
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import SlotClock
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.boards import rig_of

SCHEME = load_scheme("default")


def watch(chip, pin=2):
    """The list of (cycle, lit) at which the pin changes, which grows as the chip runs."""
    edges = []

    def note(state, before):
        if GPIOPinState.HIGH in (state, before):
            edges.append((chip.pio.cycle_fp >> 8, state is GPIOPinState.HIGH))

    chip.mcu.gpio[pin].add_listener(note)
    return edges


@pytest.mark.parametrize(
    "period",
    [
        8,
        pytest.param(13, marks=pytest.mark.slow),
        pytest.param(39, marks=pytest.mark.slow),
        125,
        12_500,
    ],
)
@pytest.mark.parametrize("streamed", [False, True])
def test_edges_fall_on_the_expected_cycles(period, streamed):
    frames = 40 if period > 1000 else 400
    slots = modulate(SCHEME, Prbs(23, 99).symbols(frames, SCHEME.alphabet))
    changes = np.flatnonzero(np.diff(slots, prepend=0))
    send = BoardPattern(state=99, streamed=streamed)
    with open_link("emu://") as link:
        edges = watch(rig_of(link.tx).stations[0].chip)
        plan = RunPlan(scheme=SCHEME, send=send, clock=SlotClock.nearest(Limit.CLOCK_HZ / period))
        with link.start(plan) as session:
            while len(edges) < len(changes):
                session.poll()
    cycles = np.array([cycle for cycle, _ in edges[: len(changes)]])
    assert np.array_equal(cycles - cycles[0], period * changes)


def sending(link):
    return link.start(RunPlan(scheme=SCHEME, send=BoardPattern(), clock=SlotClock.nearest(10e3)))


def test_the_led_is_dark_until_a_run_and_after_it():
    with open_link("emu://") as link:
        rig = rig_of(link.tx)
        pin, edges = rig.stations[0].chip.mcu.gpio[2], watch(rig.stations[0].chip)
        rig.stations[0].chip.reset()
        rig.await_ports()
        assert (edges, pin.value) == ([], GPIOPinState.INPUT_PULL_DOWN)
    with open_link("emu://") as link:
        rig = rig_of(link.tx)
        pin, edges = rig.stations[0].chip.mcu.gpio[2], watch(rig.stations[0].chip)
        with sending(link) as session:
            while not (edges and edges[-1][1]):
                rig.run(50)
        rig.run(1000)
        count = len(edges)
        rig.run(20_000)
        assert (len(edges), pin.value, session.overruns) == (count, GPIOPinState.LOW, 0)


@pytest.mark.parametrize(
    ("leave", "within_s"),
    [
        pytest.param(lambda host: None, 1.01, marks=pytest.mark.slow),
        (lambda host: host.plug(False), 0.005),
    ],
    ids=["silently", "unplugged"],
)
def test_the_led_goes_dark_soon_after_the_host_goes_away(leave, within_s):
    with open_link("emu://") as link, sending(link):
        rig = rig_of(link.tx)
        chip, host = rig.stations[0].chip, rig.stations[0].host
        edges = watch(chip)
        rig.run(5000)
        left = chip.core.cycles
        leave(host)
        rig.run(1e6 * within_s + 50_000)
        assert chip.mcu.gpio[2].value is GPIOPinState.LOW
        assert len(edges) > 10
        assert (edges[-1][0] - left) / Limit.CLOCK_HZ < within_s


@pytest.mark.slow
def test_pins_and_polarity_are_settings():
    moved = BoardSetup(led_pin=15, rx_pin=8, threshold_pin=21, adc_pin=28)
    assert measure(port="emu://", setup=moved, frames=100).frames_delivered == 100
    assert measure(port="emu://?led_pin=2", setup=moved, frames=100).frames_delivered == 0
    for setting in ("invert_led", "invert_rx"):
        setup = BoardSetup(**{setting: True})
        result = measure(port="emu://?fault=inverted", setup=setup, frames=100)
        assert (result.frames_delivered, result.symbol_errors) == (100, 0)
    assert measure(port="emu://?fault=inverted", frames=100).ser is None
