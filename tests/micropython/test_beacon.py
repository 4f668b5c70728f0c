"""The beacon's folder, as written, on MicroPython's Unix port."""

from pathlib import Path

import numpy as np
import pytest

import ppmlink
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state
from tests.micropython.test_portable import micropython
from tests.modem.examples import comb, make, mppm

SLOTS = 160_000  # more than the ring holds


@pytest.mark.parametrize(
    ("scheme", "clock_hz", "options"),
    [
        ("paper-26", 150e6, {"prbs": 23}),
        ("robust", 125e6, {"prbs": 31, "front_end": "ir"}),
        # Its labels are wider than PRBS-7's tap, and some lie outside its alphabet.
        (make(mppm(11, 5), comb(22)), 133e6, {"prbs": 7, "slot_rate_hz": 700e3}),
    ],
)
def test_main_py_sends_the_pattern_at_its_rate_and_cleans_up(tmp_path, scheme, clock_hz, options):
    scheme, order = ppmlink.load_scheme(scheme), options["prbs"]
    made = ppmlink.firmware_file(
        output=tmp_path, micropython=True, beacon=True, scheme=scheme, **options
    )
    board, main = Path(__file__).with_name("beacon_board.py"), (tmp_path / "main.py").as_posix()
    printed = micropython(tmp_path, board, main, str(SLOTS // 8), f"{clock_hz:.0f}")
    rate_hz, light, *ending = printed.decode().split()
    assert float(rate_hz) == pytest.approx(made.beacon.slot_rate_hz, rel=50e-6)
    assert ending == ["closed", "stopped"]
    count = (SLOTS // scheme.frame_slots + 1) * scheme.symbols_per_frame
    wanted = modulate(scheme, Prbs(order, start_state(order, 0)).symbols(count, scheme.alphabet))
    sent = np.unpackbits(np.frombuffer(bytes.fromhex(light), np.uint8), bitorder="little")
    assert np.array_equal(sent, wanted[:SLOTS])
