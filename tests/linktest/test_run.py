from dataclasses import replace

import numpy as np
import pytest

from ppmlink.errors import InputError
from ppmlink.linktest import run as run_module
from ppmlink.linktest.stopping import Limits, Target
from tests.results.logs import SCHEME, counts, start


def run_until_it_stops(limits, counts_at, *, step=1000, **options):
    with start(limits=limits, **options) as run:
        for frames in range(step, 2000 * step, step):
            run.update(counts_at(frames), link_time_s=frames * 26 / 1e6, locked=True)
            if run.should_stop:
                return run.finish(counts_at(frames), complete=True)
    pytest.fail("the run never stops")


@pytest.mark.parametrize(
    ("limits", "frames"),
    [
        (Limits(frames=3000), 3000),
        (Limits(errors=50), 5000),
        (Limits(duration_s=0.25), 10_000),
        (Limits(frames=4000, errors=50, duration_s=1), 4000),
    ],
)
def test_the_first_limit_stops_the_run(limits, frames):
    assert run_until_it_stops(limits, lambda n: counts(n, n // 100)).frames_sent == frames


def test_a_board_or_an_emulator_is_timed_by_the_wall_clock(monkeypatch):
    now, seen = [0.0], []
    monkeypatch.setattr(run_module.time, "monotonic", lambda: now[0])
    with start(source="emulator", limits=Limits(duration_s=10), on_progress=seen.append) as run:
        now[0] = 4
        run.update(counts(10), link_time_s=50, locked=True)
        assert not run.should_stop
        assert seen[-1].remaining_s == pytest.approx(6)
        now[0] = 10
        assert run.should_stop


@pytest.mark.parametrize(
    "limit",
    [{"frames": 0}, {"errors": 1.5}, {"duration_s": np.nan}, {"target_ber": 0}, {"target_ber": 1}],
)
def test_unusable_limits_are_refused(limit):
    with pytest.raises(InputError):
        Limits(**limit)


def test_a_clean_link_passes_soon_but_not_before_it_has_earned_it():
    result = run_until_it_stops(Limits(target_ber=1e-5), counts)
    assert result.verdict == "pass"
    assert 3e5 <= result.symbols < 4e5
    assert result.ber.high < 1e-5


def test_a_bad_link_fails_at_once():
    result = run_until_it_stops(Limits(target_ber=1e-6), lambda n: counts(n, n // 100))
    assert (result.verdict, result.frames_sent) == ("fail", 1000)


@pytest.mark.parametrize(
    "link",
    [
        pytest.param(lambda n: counts(n, lost=n), id="dark"),
        pytest.param(lambda n: counts(0), id="never counting"),
        pytest.param(lambda n: counts(n, lost=max(0, n - 5000)), id="dying"),
        pytest.param(
            lambda n: counts(n, lost=n // 100, sync_error_run_squares=n // 10), id="losing lock"
        ),
    ],
)
@pytest.mark.parametrize("target", [1e-4, 1e-9])
def test_a_link_without_sync_fails_though_it_has_no_bit_errors(link, target):
    result = run_until_it_stops(Limits(target_ber=target), link)
    assert result.verdict == "fail"
    assert result.warnings


def test_a_link_exactly_on_the_target_ends_inconclusive():
    result = run_until_it_stops(Limits(target_ber=1e-3), lambda n: counts(n, n // 200))
    assert result.verdict == "inconclusive"


def test_another_limit_leaves_the_target_inconclusive():
    limits = Limits(target_ber=1e-9, frames=5000)
    assert run_until_it_stops(limits, counts).verdict == "inconclusive"


def test_waiting_for_errors_on_a_dark_link_ends():
    result = run_until_it_stops(Limits(errors=100), lambda n: counts(n, lost=n))
    assert "no frame arrives" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("wrong_bits", [1, 5])
def test_looking_again_and_again_gives_each_wrong_verdict_under_five_percent(wrong_bits):
    """A link exactly on the target is the hardest case for both verdicts."""
    rng, target, step, trials = np.random.default_rng(2), 1e-4, 4000, 600
    outcomes = []
    for _ in range(trials):
        totals = np.cumsum(rng.binomial(step, target * 5 / wrong_bits, 100)).tolist()
        looks = (
            Target(SCHEME, target).check(
                counts(step * look, errors, bit_errors=errors * wrong_bits)
            )
            for look, errors in enumerate(totals, 1)
        )
        outcomes.append(next((verdict.outcome for verdict in looks if verdict), None))
    assert outcomes.count("pass") <= 0.05 * trials
    assert outcomes.count("fail") <= 0.05 * trials


def test_one_burst_is_less_evidence_than_as_many_scattered_errors():
    scattered = counts(100_000, 150)
    burst = counts(100_000, 150, symbol_error_runs=1, symbol_error_run_squares=150**2)
    assert Target(SCHEME, 1e-4).check(scattered).outcome == "fail"
    assert Target(SCHEME, 1e-4).check(burst) is None


@pytest.mark.parametrize(("delivered", "snr_db"), [(0, None), (1, 21.5)])
def test_an_snr_needs_a_frame_to_show_that_there_was_a_signal(delivered, snr_db):
    with start() as run:
        final = replace(counts(100), frames_delivered=delivered)
        assert run.finish(final, complete=True, snr_db=21.5).snr_db == snr_db
