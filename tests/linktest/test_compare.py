import math

import numpy as np
import pytest
from scipy import stats

from ppmlink.channel.options import Channel
from ppmlink.linktest.compare import sync
from ppmlink.linktest.compare.modulation import compare_modulations, plot_modulations
from ppmlink.modem.scheme_file import load_scheme
from tests.channel.schemes import paper_bound


def test_the_papers_ranking_holds_at_equal_peak_power_and_reverses_at_equal_energy(tmp_path):
    curves = compare_modulations(slots=100_000)
    ppm, geppm, eppm, ook = (curve.needed_db() for curve in curves)
    assert ppm["peak power"] > geppm["peak power"] > eppm["peak power"]
    gamma = 10 ** (geppm["peak power"] / 10)
    assert paper_bound(16, 4, 1, gamma) == pytest.approx(1e-6)
    for basis, four_pulses_db in (("electrical energy", 6.02), ("optical energy", 12.04)):
        assert ppm[basis] < geppm[basis] < eppm[basis]
        assert geppm[basis] - geppm["peak power"] == pytest.approx(four_pulses_db, abs=0.01)
    # Four bits are each wrong with probability Q(a / 2), and gamma is a^2 / 4.
    assert 4 * stats.norm.sf(10 ** (ook["peak power"] / 20)) == pytest.approx(1e-6, rel=1e-3)
    plot_modulations(curves, tmp_path / "figure.svg")
    assert "Equal peak power" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("layout", [(4, 12), (16, 240)])
def test_the_pairs_have_equal_overhead(layout):
    marker, dss = sync.equal_overhead_pair(*layout)
    assert marker.frame_slots == dss.frame_slots
    assert marker.symbols_per_frame == dss.symbols_per_frame == layout[1]
    assert dss.index > marker.index
    assert 0.94 < sync.guard_rival(*layout).frame_slots * layout[1] / dss.frame_slots <= 1


def test_a_clean_window_of_guard_slots_fails_when_a_data_slot_beside_them_stays_dark():
    guard, rng = sync.guard_rival(16, 240), np.random.default_rng(1)
    # With one guard slot, any of the 16 data slots is a rival: this is the coupon collector.
    exact = sum((-1) ** (k + 1) * math.comb(16, k) * (1 - k / 16) ** 60 for k in range(1, 17))
    for channel in (Channel(), Channel(flip=1e-9)):
        errors = sync.guard_window_errors(guard, channel, 60, 2000, rng)
        assert errors == pytest.approx([2000 * exact] * 2, rel=0.1)


def test_a_clean_start_locks_within_five_frames_and_a_dark_one_never():
    scheme = load_scheme("default")
    waits = [sync.frames_to_lock(scheme, Channel(), seed) for seed in range(20)]
    assert all(4 <= wait < 5 for wait in waits)
    assert len(set(waits)) > 5
    assert sync.frames_to_lock(scheme, Channel(blocked=True), 0) == math.inf


@pytest.mark.slow
def test_the_sync_command_reports_and_plots(cli, tmp_path, monkeypatch):
    for name, fewer in (("_FLIPS", (0.1, 0.49)), ("_MARKER_SNR_DB", (10.0,)), ("_COLD_STARTS", 3)):
        monkeypatch.setattr(sync, name, fewer)
    outcome = cli("compare", "sync", "--slots", "100k", "--plot", tmp_path / "f.png", "--json")
    marker, dss = (curve["points"] for curve in outcome.json["curves"][:2])
    assert dss[0]["window_sync_error_rate"]["high"] < marker[0]["window_sync_error_rate"]["low"]
    likelihood = "ml_window_sync_error_rate"
    assert dss[0][likelihood]["high"] < marker[0][likelihood]["low"]
    assert marker[0][likelihood]["high"] < marker[0]["window_sync_error_rate"]["low"]
    assert dss[1]["median_frames_to_lock"] is None
    assert (tmp_path / "f.png").stat().st_size
