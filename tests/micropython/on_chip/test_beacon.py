"""The beacon's files in the file system of stock MicroPython, on the emulated chip."""

import random
from urllib.parse import urlencode

import numpy as np
import pytest

import ppmlink
from ppmlink.device.connection import Connection
from ppmlink.device.micropython import Repl
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state

# The main.py needs only these, and copying is slow to emulate.
MODULES = ("protocol", "programs", "rings", "symbols", "chip", "dma", "board", "beacon")


def test_it_sends_from_power_up_with_no_host(uf2, tmp_path):
    scheme = ppmlink.load_scheme("paper-26")
    ppmlink.firmware_file(output=tmp_path, micropython=True, beacon=True, scheme=scheme)
    connection = Connection(f"emu://?{urlencode({'firmware': uf2})}")
    repl = Repl(connection)
    assert repl.enter()
    for name in ("main.py", *(f"ppm_{module}.py" for module in MODULES)):
        # The emulator has no radio chip, on which a Pico W's own LED hangs.
        text = (tmp_path / name).read_bytes().replace(b'Pin("LED"', b"Pin(25")
        copy = f"with open({name!r}, 'wb') as f: f.write(sys.stdin.buffer.read({len(text)}))"
        repl.execute(copy, text)

    flash = bytes(connection.port.rig.stations[0].chip.mcu.flash)
    chip, slots = Chip(flash, unique_id=b"charging", noise=random.Random(0)), []
    chip._own_image = False  # Its files name ppmlink, but the rules are those for a stock image.
    chip.pins.slot_pin, chip.pins.on_slot = 2, lambda *slot: slots.append(slot)
    while len(slots) <= 300_000 and chip.now_ns < 8e9:
        chip.run_to(chip.now_ns + 1e7)
    times, levels = np.array(slots[1:300_001]).T  # The first write only sets the pin up.
    symbols = Prbs(23, start_state(23, 0)).symbols(12_000, scheme.alphabet)
    assert np.array_equal(levels, modulate(scheme, symbols)[:300_000])
    assert np.diff(times).mean() == pytest.approx(1000, rel=50e-6)
