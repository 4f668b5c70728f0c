"""The Pico W's network stack asserts that the ring oscillator runs, and seeds itself from it."""

import random

from ppmlink.emulator.chip.rp2040 import Chip

STATUS, RANDOM_BIT, ENABLED = 0x40060018, 0x4006001C, 1 << 12


def test_it_runs_and_gives_random_bits():
    mcu = Chip(b"", unique_id=bytes(8), noise=random.Random(0)).mcu
    assert mcu.read_uint32(STATUS) & ENABLED
    bits = [mcu.read_uint32(RANDOM_BIT) for _ in range(200)]
    assert set(bits) == {0, 1}
    assert 70 < sum(bits) < 130
