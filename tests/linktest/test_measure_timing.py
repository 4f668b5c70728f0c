"""What real boards do to a measurement by not waiting for the host, staged on the emulator."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ppmlink.boards.opening import open_link
from ppmlink.device.board import Board
from ppmlink.device.board_run import BoardRun
from ppmlink.device.downlink import Samples, StreamGap
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.errors import InputError
from ppmlink.linktest.board.error_counters import HostErrorCounter
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.boards import meddling, rig_of


@pytest.mark.parametrize("lost", [0, 100_000])
def test_the_dark_before_a_late_sender_is_not_counted(lost):
    scheme, pattern = load_scheme("default"), BoardPattern(state=start_state(23, 1))
    plan = RunPlan(scheme=scheme, send=pattern, expect=pattern, frame_limit=1000)
    counter = HostErrorCounter(SimpleNamespace(plan=plan, sender_delay_s=0.305))
    sent = modulate(scheme, Prbs(23, pattern.state).symbols(1500, scheme.alphabet))
    if lost:
        counter.take(StreamGap(lost))
    for piece in np.array_split(np.concatenate([np.zeros(300_000 - lost, np.uint8), sent]), 7):
        counter.take(Samples(piece))
    counts = counter.finish()
    assert (counts.frames_sent, counts.frames_delivered, counts.symbol_errors) == (1000, 1000, 0)


def test_the_delay_between_two_starts_is_measured(monkeypatch):
    start = BoardRun.start

    def late(run):
        if run.plan.send:
            rig_of(run.board).run(30_000)
        start(run)

    monkeypatch.setattr(BoardRun, "start", late)
    result = measure("ppm-8", port="emu://", rx_port="emu://", frames=200, slot_rate_hz=3e6, seed=1)
    assert (result.frames_delivered, result.overruns) == (200, 0)


def test_a_long_gap_starts_the_pattern_again(monkeypatch):
    monkeypatch.setattr("ppmlink.device.session._LONGEST_GAP_SLOTS", 0)
    starts, start = [], BoardRun.start
    monkeypatch.setattr(BoardRun, "start", lambda run: starts.append(start(run)))

    def damage(rig):
        rig.run(10_000)
        rig.stations[0].host.from_board[200:800] = b"oops"

    with meddling(monkeypatch, damage, after_s=0.005):
        result = measure("ppm-8", port="emu://", frames=1500, seed=1)
    assert (len(starts), result.overruns, result.frames_delivered) == (2, 1, 1500)


def test_a_lone_sender_counts_exactly_and_outlasts_the_receiver():
    result = measure("ppm-8", port="emu://", role="tx", frames=300)
    assert (result.complete, result.frames_sent) == (True, 300)
    assert result.link_time_s * result.slot_rate_hz > 400 * load_scheme("ppm-8").frame_slots


def test_a_real_board_and_a_served_emulator_do_not_mix(monkeypatch):
    opened = Board.open

    def open_as(name, **_):
        board = opened("emu://")
        board.connection.name = name
        if name == "COM5":
            board.identity = replace(board.identity, board_id="e660" * 4)
        return board

    monkeypatch.setattr(Board, "open", open_as)
    with pytest.raises(InputError, match="two of one kind"), open_link("COM5", "COM6"):
        pass


def test_a_limit_past_64_bits_is_as_good_as_none(cli):
    result = cli(
        "measure", "--port", "emu://", "--flip", 0.1, "--frames", "1e30", "--errors", 1, "--json"
    )
    assert (result.code, result.json["symbol_errors"] > 0) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["paper-26", "ppm-16-guard"])
def test_a_lone_sender_and_a_lone_receiver_choose_the_same_default_rate(scheme):
    port = "emu://?front_end=fibre"
    ends = [measure(scheme, port=port, role=role, frames=10, seed=1) for role in ("tx", "rx")]
    assert ends[0].slot_rate_hz == ends[1].slot_rate_hz
