"""A test that runs both ends must not count the frames of another bench's sender."""

import pytest

from ppmlink import Channel, LinkError, load_log, measure, sweep
from ppmlink.boards.opening import open_link
from ppmlink.boards.own_light import FOREIGN_LIGHT
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.linktest.board.attribution import Attribution
from ppmlink.linktest.board.error_counters import HostErrorCounter
from ppmlink.linktest.board.own_counts import OwnCounts
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.scoring.scorer import Scorer
from tests.neighbours import lit_by_another_board

SCHEME = load_scheme("default")


def attributed(*stretches):
    """Score stretches of (seed, first frame, frames), where seed 1 is ours and None is darkness."""
    scorer, attribution = Scorer(SCHEME, state=start_state(23, 1)), Attribution(SCHEME, 23)
    attribution.follow(scorer)
    for seed, first, frames in stretches:
        symbols = Prbs(23, start_state(23, seed or 1)).symbols(first + frames, SCHEME.alphabet)
        slots = modulate(SCHEME, symbols[first:]) * (seed is not None)
        for at in range(0, len(slots), 4000):
            scorer.feed(slots[at : at + 4000])
            attribution.review(0)
    return attribution.proven, attribution.foreign, attribution.lost_track


@pytest.mark.parametrize(
    ("stretches", "proven", "foreign", "lost_track"),
    [
        ([(1, 0, 500)], True, False, False),
        ([(None, 0, 5000), (1, 5000, 500)], True, False, False),
        ([(1, 0, 500), (None, 0, 500), (1, 1000, 500)], True, False, False),
        ([(2, 0, 500)], False, True, False),
        ([(1, 0, 500), (2, 0, 1000)], False, True, False),
        ([(1, 300, 500)], False, False, False),
        ([(1, 0, 500), (None, 0, 12_000), (2, 0, 1000)], False, False, True),
    ],
    ids=["ours", "late", "blocked", "theirs", "taken over", "same seed", "after a long outage"],
)
def test_the_pattern_names_its_sender(stretches, proven, foreign, lost_track):
    assert attributed(*stretches) == (proven, foreign, lost_track)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [({}, {}), ({"decode": "board"}, {}), ({"prbs": 7}, {"order": 7}), ({}, {"seed": 1})],
    ids=["host", "board", "short pattern", "same seed"],
)
def test_a_neighbours_light_gives_no_counts_and_no_pass(ours, theirs, tmp_path):
    with lit_by_another_board(**theirs) as port:
        result = measure(port=port, target_ber=0.02, seed=1, log=tmp_path / "log", **ours)
    for seen in (result, load_log(tmp_path / "log")[0].result):
        assert (seen.error, seen.complete, seen.verdict) == (FOREIGN_LIGHT, False, "inconclusive")
        assert (seen.frames_delivered, seen.ber) == (0, None)


@pytest.mark.slow
def test_a_sweep_stops_at_a_neighbours_light():
    with lit_by_another_board() as port:
        done = sweep("threshold", [1.6, 1.7], port=port, frames=100)
    assert (done.error, len(done.points)) == (FOREIGN_LIGHT, 1)


@pytest.mark.slow
def test_a_real_port_is_refused_before_a_run_that_could_prove_nothing(monkeypatch):
    monkeypatch.setattr(OwnCounts, "_listen", lambda *_: True)
    with open_link("emu://") as link:

        def check_before(order):
            pattern = BoardPattern(order=order)
            plan = RunPlan(scheme=SCHEME, send=pattern, expect=pattern, receive=RxMode.SLOTS)
            own = OwnCounts(link, HostErrorCounter(link.start(plan)), "host")
            with monkeypatch.context() as patch:
                patch.setattr(link.rx.connection, "in_process", False)
                own.check_before()

        check_before(23)
        with pytest.raises(LinkError, match="another sender"):
            check_before(7)


@pytest.mark.slow
def test_its_own_light_still_passes_when_only_listening_can_tell():
    channel = Channel(clock_offset=100)
    result = measure(port="emu://", prbs=7, target_ber=0.02, channel=channel, seed=1)
    assert (result.verdict, result.error) == ("pass", None)
