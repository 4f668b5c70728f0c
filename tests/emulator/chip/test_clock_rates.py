"""Emulated time follows each chip's registers, and the host follows what each board reports."""

import pytest

from ppmlink import uf2
from ppmlink.device.identity import Identity
from ppmlink.emulator.rig import Rig
from ppmlink.linktest.board.measure import measure

pytestmark = pytest.mark.slow  # Each test builds the firmware.


@pytest.mark.parametrize(
    ("slow", "url"), [(0, "emu://"), *[(n, "emu://?clock_offset=40") for n in (0, 1)]]
)
def test_a_board_at_125_mhz_keeps_the_rate_asked_for(workshop, monkeypatch, slow, url):
    image = workshop.build("clocks.c", "VCO_MHZ, SYSTEM_DIVIDER, 1", "1500, 6, 2")
    flash, station = uf2.unpack(image.read_bytes(), "mutant"), Rig._station
    monkeypatch.setattr(
        Rig, "_station", lambda rig, usual, n: station(rig, flash if n == slow else usual, n)
    )
    reported = property(lambda one: 125_000_000 if int(one.board_id[15]) == slow else 200_000_000)
    monkeypatch.setattr(Identity, "clock_hz", reported)
    result = measure(port=url, frames=1500, slot_rate_hz=2.5e6, seed=1)
    assert (result.frames_delivered, result.symbol_errors) == (1500, 0)
    assert result.slot_rate_hz == pytest.approx(2.5e6, 1e-3)
    assert result.payload_bps == pytest.approx(2.5e6 * 5 / 26, 1e-3)
