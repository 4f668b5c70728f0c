"""A limit on errors must not bias the rates, nor keep a run going in silence."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from ppmlink import Channel, Scheme, load_scheme, measure, simulate, sweep
from ppmlink.linktest import run as run_module
from ppmlink.linktest.stopping import Limits
from ppmlink.results.outages import Fluctuation, Outages
from tests.results.logs import counts, start

IDEAL = Scheme.from_dict(load_scheme("ppm-16").to_dict() | {"sync": {"kind": "none"}})


def faded_ser(snr_db, variance):
    """The brightest of 16 slots, integrated over Gaussian noise and the log-normal light."""
    z = np.linspace(-8, 8, 801)
    weights, log_variance = norm.pdf(z) * (z[1] - z[0]), math.log1p(variance)
    heights = 10 ** (snr_db / 20) * np.exp(math.sqrt(log_variance) * z - log_variance / 2)
    return weights @ (1 - norm.cdf(heights[:, None] + z) ** 15) @ weights


@pytest.mark.parametrize(
    ("fade_slots", "seeds"), [(2e4, 16), pytest.param(1e5, 24, marks=pytest.mark.slow)]
)
def test_the_mean_under_fading_is_the_exact_rate(fade_slots, seeds):
    channel = Channel(scintillation=0.3, fade_slots=fade_slots)
    options = {"schemes": IDEAL, "model": True, "decode": "soft", "channel": channel}
    sweeps = [sweep("snr_db", [18], seed=seed, **options) for seed in range(seeds)]
    rates = [each.points[0].result.ser.value for each in sweeps]
    exact = faded_ser(18, 0.3)
    assert np.mean(rates) == pytest.approx(exact, rel=0.25)
    assert np.std(rates) < 0.5 * exact


def test_the_mean_under_blockage_is_the_exact_rate():
    channel = Channel(block_rate=5e-6, block_slots=4000)
    rates = [simulate(IDEAL, channel=channel, errors=100, seed=s).ser.value for s in range(30)]
    exact = 0.02 / 1.02 * 15 / 16
    assert np.mean(rates) == pytest.approx(exact, rel=0.25)
    assert np.std(rates) < 0.5 * exact


@pytest.mark.slow
def test_the_emulator_waits_for_its_blockages_too():
    result = measure(port="emu://?block_rate=5e-4&block_slots=100", errors=5, seed=1)
    assert result.frames_sent * load_scheme("default").frame_slots >= 20 / 5e-4
    assert result.symbol_errors > 20


def test_a_frame_limit_does_not_wait():
    channel = Channel(snr_db=10, scintillation=0.3, fade_slots=1e9)
    assert simulate(IDEAL, channel=channel, errors=1, frames=3000, seed=1).frames_sent == 3000


def test_a_negligible_blockage_does_not_hold_a_noisy_run():
    channel = Channel(flip=0.01, block_rate=1e-12, block_slots=100)
    assert simulate(IDEAL, channel=channel, errors=100, frames=10**6, seed=1).frames_sent < 10_000


def test_without_theory_a_run_waits_for_many_fades_and_many_bursts():
    outages = Outages(symbols=(Fluctuation(2600, 0.0, 1.0),))

    def stops(frames, errors, **bursts):
        with start(limits=Limits(errors=100), outages=outages) as run:
            run.update(counts(frames, errors, **bursts), link_time_s=frames * 26e-6, locked=True)
            return run.should_stop

    assert not stops(4000, 200)
    assert stops(6000, 200)
    assert not stops(6000, 200, symbol_error_runs=4, symbol_error_run_squares=4 * 50**2)


@pytest.mark.parametrize(("bursts", "warned"), [(1, True), (200, False)])
def test_a_real_link_stops_at_its_errors_and_warns_of_a_few_bursts(bursts, warned):
    seen = counts(10**5, 200, symbol_error_runs=bursts, symbol_error_run_squares=200**2 // bursts)
    with start(source="board", limits=Limits(errors=100)) as run:
        run.update(seen, link_time_s=0.5, locked=True)
        assert run.should_stop
        result = run.finish(seen, complete=True)
    assert any("may be too high" in text for text in result.warnings) == warned


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(run_module.time, "monotonic", lambda: now[0])
    return now


@pytest.mark.parametrize(
    ("limits", "errors", "outages", "said"),
    [
        (Limits(errors=9), 0, Outages(), ["may never end"]),
        (Limits(errors=9), 5, Outages(), []),
        (Limits(errors=9, frames=10**9), 0, Outages(), []),
        (Limits(errors=9), 50, Outages(symbols=(Fluctuation(1e8, 0.1, 0.09),)), ["2 h 30 min"]),
    ],
)
def test_a_run_that_only_errors_can_end_says_why_it_goes_on(clock, limits, errors, outages, said):
    seen = []
    with start(limits=limits, outages=outages, on_progress=seen.append) as run:
        clock[0] = 4
        run.update(counts(1000, errors), link_time_s=0.026, locked=True)
    warnings = seen[-1].result.warnings
    assert len(warnings) == len(said)
    assert all(words in text for words, text in zip(said, warnings, strict=True))


def test_a_script_without_progress_is_warned_once(clock, recwarn):
    with start(limits=Limits(errors=9)) as run:
        for second in (1, 4, 8):
            clock[0] = second
            run.update(counts(1000), link_time_s=0.026, locked=True)
    assert ["may never end" in str(warning.message) for warning in recwarn] == [True]
