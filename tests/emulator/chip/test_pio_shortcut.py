"""The shortcut through the PIO's programs must leave everything as rp2040py alone leaves it."""

from operator import attrgetter

import pytest

from ppmlink import BoardSetup, Channel, measure
from ppmlink.emulator.chip.pins import Pins
from ppmlink.emulator.chip.pio_shortcut import Shortcut
from ppmlink.emulator.rig import STRICT_VARIABLE

ROUGH = Channel(snr_db=13, jitter=0.15, bandwidth=2e6, slip=1e-3)
STATE = attrgetter("pc", "next_due_fp", "input_shift_reg", "input_shift_count", "output_shift_reg")


def trace(monkeypatch, options):
    """Return the state of the PIO at each of its stops, and how many slots took the shortcut."""
    stops, slots, run, shortcut = [], [], Pins.run, Shortcut.run

    def traced(pins, cycle):
        reached, pio, detector = run(pins, cycle), pins._pio, pins._gpio[pins.input_pin]
        if not pio.stopped:
            machines = [*map(STATE, pio.machines[:3])]
            stops.append((reached, machines, pio.pin_values, detector.status, detector.irq_status))
        return reached

    def counted(self, limit, edges, on_slot):
        shortcut(self, limit, edges, lambda *slot: (slots.append(slot), on_slot(*slot)))

    with monkeypatch.context() as patch:
        patch.delenv(STRICT_VARIABLE, raising=False)  # It checks only the processor.
        patch.setattr(Pins, "run", traced)
        patch.setattr(Shortcut, "run", counted)
        measure("paper-26", **{"port": "emu://", "frames": 60, "seed": 1} | options)
    return stops, len(slots)


@pytest.mark.parametrize(
    "options",
    [
        {"channel": ROUGH},
        *(
            pytest.param(options, marks=pytest.mark.slow)
            for options in (
                {"channel": ROUGH, "slot_rate_hz": 777e3, "setup": BoardSetup(invert_rx=True)},
                {"channel": Channel(flip=0.05), "setup": BoardSetup(invert_led=True)},
                {"channel": Channel(clock_offset=300), "rx_port": "emu://", "slot_rate_hz": 6e6},
            )
        ),
    ],
)
def test_every_stop_of_the_pio_is_the_same_without_the_shortcut(monkeypatch, options):
    quick, slots = trace(monkeypatch, options)
    monkeypatch.setattr(Shortcut, "_is_undisturbed", lambda _: False)
    plain, none = trace(monkeypatch, options)
    assert (slots > 1000, none) == (True, 0)
    assert len(quick) == len(plain)
    assert (
        next((pair for pair in zip(quick, plain, strict=True) if pair[0] != pair[1]), None) is None
    )
