"""What a run says when the instrument does not keep up."""

import math

import pytest

from ppmlink.channel.options import Channel
from ppmlink.cli.views.live import live_view
from ppmlink.device import capacity
from ppmlink.linktest.board.measure import measure
from ppmlink.linktest.stopping import Limits
from ppmlink.results.progress import Progress
from ppmlink.scoring.reference.tracker import lead_in_frames, look_ahead_frames
from tests.emulator.boards import meddling
from tests.linktest.test_run import run_until_it_stops
from tests.results.logs import SCHEME, counts


def losing(share):
    return lambda n: counts(n, overruns=1, frames_unobserved=round(n * share / (1 - share)))


@pytest.mark.parametrize(("lost", "verdict"), [(0.005, "pass"), (0.02, "inconclusive")])
def test_an_under_observed_run_warns_and_cannot_pass(lost, verdict):
    whole = run_until_it_stops(Limits(target_ber=1e-4), counts)
    result = run_until_it_stops(Limits(target_ber=1e-4), losing(lost))
    assert (whole.observed_fraction, result.verdict) == (1, verdict)
    assert result.observed_fraction == pytest.approx(1 - lost, abs=1e-4)
    assert result.payload_bps == pytest.approx(whole.payload_bps * (1 - lost), rel=1e-4)
    assert any("link time was observed" in text for text in result.warnings) == (lost > 0.01)


@pytest.mark.parametrize(
    "limits", [Limits(frames=10**6), Limits(errors=9), Limits(target_ber=1e-9)]
)
@pytest.mark.parametrize("counted", [0, 3000])
@pytest.mark.parametrize("source", ["board", "emulator"])
def test_a_run_that_can_count_nothing_ends_with_the_cause(limits, counted, source):
    def swamped(n):
        kept = min(n, counted)
        return counts(kept, overruns=(n - kept) // 5000, frames_unobserved=n - kept)

    result = run_until_it_stops(limits, swamped, source=source)
    assert (result.complete, result.verdict in (None, "inconclusive")) == (False, True)
    assert "cannot keep up" in result.error


def test_a_flurry_of_overruns_does_not_end_a_run_on_a_board():
    def flurry(n):
        lost = min(max(n - 5000, 0), 20_000)
        return counts(n - lost, overruns=lost // 1000, frames_unobserved=lost)

    assert run_until_it_stops(Limits(frames=50_000), flurry, source="board").complete


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decode", "rate_hz", "stall_s"),
    [("host", 2e6, 0.1), ("host", 5e3, 1.05), ("board", 5e3, 1.05)],
)
def test_the_observed_fraction_is_the_counted_share_of_the_link_time(
    monkeypatch, decode, rate_hz, stall_s
):
    def stall(rig):
        rig.stations[0].host.reading = False
        rig.run(stall_s * 1e6)
        rig.stations[0].host.reading = True

    frames = 6000 if rate_hz > 1e6 else 300
    with meddling(monkeypatch, stall, after_s=0.005):
        result = measure(port="emu://", frames=frames, decode=decode, slot_rate_hz=rate_hz, seed=1)
    ends = lead_in_frames(SCHEME) + look_ahead_frames(SCHEME)
    share = frames / (result.link_time_s * result.slot_rate_hz / 26 - ends)
    assert result.observed_fraction < 0.9
    assert result.observed_fraction == pytest.approx(share, abs=0.1)


@pytest.fixture
def optimistic(monkeypatch):
    """Plans that count on a board which decodes for nothing."""
    monkeypatch.setattr(capacity, "decoding", lambda *_: capacity.Demand())


@pytest.mark.slow
@pytest.mark.usefixtures("optimistic")
def test_a_board_that_falls_behind_says_what_it_missed():
    noisy = Channel(flip=0.2)
    result = measure(port="emu://", channel=noisy, slot_rate_hz=20e6, frames=10_000, seed=1)
    share = result.frames_sent * 26 / result.slot_rate_hz / result.link_time_s
    assert result.observed_fraction == pytest.approx(share, abs=0.15)
    assert result.observed_fraction < 0.9
    assert "overr" in f"{result.warnings}{result.error}"


@pytest.mark.slow
@pytest.mark.usefixtures("optimistic")
def test_max_steps_down_to_a_rate_that_holds():
    noisy = Channel(flip=0.2)
    result = measure(port="emu://", channel=noisy, slot_rate_hz=math.inf, frames=8000, seed=1)
    assert (result.complete, result.overruns, result.observed_fraction) == (True, 0, 1)
    assert result.cpu_load < 0.95
    assert "stepped down" in result.warnings[0]


def test_progress_lines_give_the_warning_once(capsys):
    with live_view() as on_progress:
        for lost in (0.2, 0.345):
            result = run_until_it_stops(Limits(frames=1000), losing(lost))
            on_progress(Progress(result=result, locked=True, elapsed_s=1, fraction=None))
    assert capsys.readouterr().err.count("link time was observed") == 1
