"""Holding the LED on, as the photodiode sees it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ppmlink.boards.boards import Link
from ppmlink.bringup import aim as aiming
from ppmlink.bringup.aim import aim
from ppmlink.device.downlink import Samples
from ppmlink.device.protocol import RxMode
from ppmlink.device.session import Session
from ppmlink.errors import InputError

ADC_HZ = 10e3


@pytest.mark.slow
def test_the_led_is_lit_without_a_break_and_the_board_ends_that_itself(monkeypatch):
    codes, start, poll = [], Link.start, Session.poll

    def watched(link, plan):
        clock = link.sample_clock(RxMode.ADC12, ADC_HZ)
        return start(link, replace(plan, receive=RxMode.ADC12, sample_clock=clock))

    def late(session):
        """As a computer that does not get round to stopping the board."""
        while session.time_s < 0.4:
            codes.extend(item.values for item in poll(session) if isinstance(item, Samples))

    def watch(reading):
        monkeypatch.setattr(Link, "start", watched)
        monkeypatch.setattr(Session, "poll", late)

    result = aim(port="emu://", hold_s=0.15, seed=1, on_reading=watch)
    assert (result.readings, result.held_s, result.error) == (1, 0.15, None)
    volts = np.concatenate(codes) * 3.3 / 4096
    lit = np.flatnonzero(volts > result.last.dark_v + result.last.signal_v / 2)
    assert len(volts) > 0.3 * ADC_HZ
    assert (lit[0], lit[-1], len(lit)) == pytest.approx((0, 1500, 1500), abs=3)


@pytest.mark.slow
def test_the_command_warns_and_says_how_long(cli):
    outcome = cli("aim", "--port", "emu://", "--hold", "50ms")
    assert outcome.code == 0
    assert "do not look into it" in outcome.err
    assert "held on for 0.05 s" in outcome.out


@pytest.mark.parametrize("hold_s", [0, -1, 61, math.inf, math.nan])
def test_a_hold_without_a_short_limit_is_refused(monkeypatch, hold_s):
    monkeypatch.delattr(aiming, "open_link")
    with pytest.raises(InputError, match=r"hold_s=.* to 60 s"):
        aim(port="emu://", hold_s=hold_s)


def test_two_times_are_refused(cli):
    outcome = cli("aim", "--port", "emu://", "--hold", "1s", "--duration", "2s")
    assert outcome.code == 2
    assert "--hold has its own time; leave out --duration" in outcome.err
