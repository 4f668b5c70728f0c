import socket
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

from ppmlink.channel.options import Channel
from ppmlink.channel.theory.predict import predict_ser, predict_window_error
from ppmlink.linktest.model import link
from ppmlink.linktest.model import simulate as simulate_module
from ppmlink.linktest.model import workers as simulate_workers
from ppmlink.linktest.model.simulate import simulate
from ppmlink.modem.scheme_file import builtin_names, load_scheme
from ppmlink.results.log_reader import load_log
from tests.channel import schemes
from tests.channel.schemes import FLIPS, Z8_MARKER, ppm, unsynchronized


def agrees(errors, trials, rate):
    return stats.binomtest(errors, trials, rate).pvalue > 2e-4


@pytest.mark.parametrize(("scheme", "rates"), schemes.FLIP_SER)
def test_flips_give_the_reference_values(scheme, rates):
    for flip, rate in zip(FLIPS, rates, strict=True):
        result = simulate(scheme, channel=Channel(flip=flip), frames=500_000, seed=1)
        assert agrees(result.symbol_errors, result.symbols, rate)


@pytest.mark.parametrize(("slots", "snr_db", "rate"), schemes.GAUSSIAN_SER)
def test_gaussian_noise_gives_the_reference_values(slots, snr_db, rate):
    channel = Channel(snr_db=snr_db)
    result = simulate(ppm(slots), channel=channel, decode="soft", frames=500_000, seed=1)
    assert result.decode == "soft"
    assert agrees(result.symbol_errors, result.symbols, rate)


@pytest.mark.parametrize("channel", [Channel(snr_db=12), Channel(photons=9, background=1)])
def test_decisions_are_hard_unless_asked_for_as_in_measure(channel):
    options = {"channel": channel, "frames": 2000, "seed": 1}
    assert simulate(**options) == simulate(decode="host", **options)


@pytest.mark.parametrize("name", ["default", "nested", "marker"])
@pytest.mark.parametrize("snr_db", [-40, -20, 0])
def test_soft_noise_alone_gives_no_lock_and_no_ser(name, snr_db):
    channel = Channel(snr_db=snr_db, blocked=True)
    result = simulate(name, channel=channel, decode="soft", duration_s=1, seed=1)
    assert (result.ser, result.false_locks, result.sync_error_rate.value) == (None, 0, 1)


def test_the_window_test_gives_the_reference_values():
    for flip, rate in zip(FLIPS, schemes.Z8_WINDOW_ERRORS, strict=True):
        result = simulate(ppm(4, Z8_MARKER), channel=Channel(flip=flip), frames=200_000, seed=1)
        assert agrees(result.window_errors, 200_000, rate)


@pytest.mark.parametrize(
    ("name", "channel", "options"),
    [
        ("ppm-16", Channel(photons=4), {}),
        ("ppm-16", Channel(photons=5, background=0.3), {}),
        ("ppm-16", Channel(photons=5, ambient=0.1), {"decode": "hard"}),
        ("ppm-16", Channel(photons=9, background=1), {"threshold": 0.7}),
        ("ppm-8", Channel(snr_db=12), {"threshold": 0.6}),
        ("eppm-16", Channel(snr_db=5), {}),
        ("aeppm-16", Channel(miss=0.2, false_pulse=0.01), {}),
        ("aeppm-16", Channel(snr_db=9, miss=0.05), {"decode": "host"}),
        ("aeppm-16", Channel(photons=3, background=0.2), {}),
        ("geppm-16-4", Channel(photons=3, background=0.2), {}),
        ("geppm-16-4", Channel(snr_db=9), {}),
        ("eppm-32", Channel(flip=0.12), {}),
    ],
)
def test_the_model_meets_exact_theory_and_stays_under_bounds(name, channel, options):
    scheme = unsynchronized(name)
    if not options and (channel.snr_db or channel.photons):
        options = {"decode": "soft"}
    result = simulate(scheme, channel=channel, frames=100_000, seed=2, **options)
    soft, threshold = result.decode == "soft", options.get("threshold")
    theory = predict_ser(scheme, channel, soft=soft, threshold=threshold)
    if theory.exact:
        assert agrees(result.symbol_errors, result.symbols, theory.value)
    else:
        assert result.ser.low <= theory.value < 10 * result.ser.high


def test_window_errors_stay_under_their_bound():
    channel = Channel(flip=0.01)
    seen = simulate("paper-26", channel=channel, frames=200_000, seed=1).window_sync_error_rate
    bound = predict_window_error(load_scheme("paper-26"), channel, soft=False)
    assert seen.low <= bound.value < 2 * seen.high


@pytest.mark.parametrize("name", builtin_names())
def test_a_clean_link_delivers_exactly_the_frames_asked_for(name):
    for frames in (1, 777):
        result = simulate(name, frames=frames, seed=frames)
        assert result.source == "model"
        assert result.frames_sent == result.frames_delivered == frames
        assert (result.symbol_errors, result.lock_losses, result.false_locks) == (0, 0, 0)
        assert result.ser.high > 0


def test_each_slip_costs_a_few_frames_and_no_symbols():
    result = simulate(channel=Channel(slip=2e-5), frames=200_000, seed=1)
    assert result.frames_sent == 200_000
    assert 70 < result.lock_losses < 140
    assert 1 <= (result.frames_sent - result.frames_delivered) / result.lock_losses < 20
    assert result.symbol_errors == 0


def test_blockage_costs_its_share_of_frames():
    channel = Channel(block_rate=5e-6, block_slots=50_000)
    rate = simulate(channel=channel, frames=3_000_000, seed=1).sync_error_rate
    assert rate.low < 0.2 < rate.high < 0.3


@pytest.mark.parametrize("decode", ["host", "soft"])
def test_a_front_end_works_near_and_fails_far(decode):
    near, far = (
        simulate(channel=Channel(front_end="breadboard", distance=m), frames=3000, decode=decode)
        for m in (0.3, 100)
    )
    assert (near.frames_delivered, near.symbol_errors) == (3000, 0)
    assert far.frames_delivered < 1500


def test_a_duration_is_link_time_and_gives_g821_seconds():
    result = simulate(channel=Channel(flip=0.001), duration_s=13, slot_rate_hz=700e3, seed=1)
    assert result.frames_sent == 350_000
    assert result.available_seconds == 13
    assert not result.warnings


@pytest.mark.parametrize(
    ("channel", "rate", "frames"),
    [
        (Channel(flip=0.03), "ser", 2000),
        (Channel(flip=0.03), "ber", 2000),
        pytest.param(
            Channel(block_rate=1e-4, block_slots=2000),
            "sync_error_rate",
            8000,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            Channel(block_rate=3e-4, block_slots=100), "ser", 4000, marks=pytest.mark.slow
        ),
        pytest.param(Channel(flip=0.4), "sync_error_rate", 8000, marks=pytest.mark.slow),
    ],
)
def test_intervals_cover_the_true_rate_in_repeated_runs(channel, rate, frames):
    def run(count, seed):
        return getattr(simulate(channel=channel, frames=count, seed=seed), rate)

    true_rate = run(100 * frames, 1000).value
    seen = [run(frames, seed) for seed in range(100)]
    assert sum(one.low <= true_rate <= one.high for one in seen) >= 90
    # Intervals that covered by being useless would fail here.
    scatter = np.std([one.value for one in seen])
    assert np.median([one.high - one.low for one in seen]) < 10 * scatter


@pytest.fixture
def small_chunks(monkeypatch):
    """Many joins between blocks in a short run, with threads standing in for processes."""
    monkeypatch.setattr(link, "_CHUNK_SLOTS", 1 << 14)
    monkeypatch.setattr(simulate_workers, "_MOST_CHUNKS", 4)
    with ThreadPoolExecutor(1) as pool:
        workers = simulate_workers.Workers(pool, 2)
        monkeypatch.setattr(
            simulate_module,
            "open_workers",
            lambda jobs, _: nullcontext(workers if jobs > 1 else None),
        )
        yield


@pytest.mark.parametrize(
    ("channel", "limits"),
    [
        (Channel(flip=0.3), {"frames": 40_000}),
        (Channel(flip=0.4), {"frames": 40_000}),
        (Channel(blocked=True), {"frames": 20_000}),
        (Channel(snr_db=4, slip=1e-4, block_rate=2e-5, block_slots=30_000), {"frames": 40_000}),
        (Channel(flip=0.01, jitter=0.1, bandwidth=1e6), {"errors": 100}),
    ],
)
@pytest.mark.usefixtures("small_chunks")
@pytest.mark.slow
def test_blocks_join_into_the_run_of_one_receiver(channel, limits):
    alone, shared = (simulate(channel=channel, seed=3, jobs=jobs, **limits) for jobs in (1, 2))
    assert alone == shared


_LONG_RUN = {"channel": Channel(flip=0.02, slip=1e-6), "errors": 6000, "seed": 5}


@pytest.mark.slow
def test_processes_give_the_same_result():
    assert simulate(jobs=2, **_LONG_RUN) == simulate(**_LONG_RUN)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert simulate(scheduler=cluster.scheduler_address, **_LONG_RUN) == simulate(**_LONG_RUN)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_a_link_failure(cli, monkeypatch):
    monkeypatch.setattr(simulate_workers, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        outcome = cli("simulate", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert outcome.code == 1
    assert "no Dask scheduler answers" in outcome.err


def test_an_unseeded_run_reports_a_seed_that_repeats_it():
    first = simulate(channel=Channel(flip=0.1), frames=2000)
    assert simulate(channel=Channel(flip=0.1), frames=2000, seed=first.seed) == first


def test_memory_does_not_grow_with_the_run():
    peaks = []
    for frames in (100_000, 2_000_000):
        tracemalloc.start()
        simulate(channel=Channel(flip=0.01), frames=frames, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_ctrl_c_returns_and_logs_the_result_so_far(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    log = tmp_path / "run.jsonl"
    result = simulate(channel=Channel(flip=0.01), frames=10**9, log=log, on_progress=interrupt)
    assert (result.interrupted, result.complete) == (True, False)
    assert 0 < result.frames_sent < 10**9
    [run] = load_log(log)
    assert run.result.ser == result.ser
    assert run.header.settings["theory"] == {
        "ser": pytest.approx(3.11035e-3, rel=1e-5),
        "exact": True,
        "ber": pytest.approx(1.66e-3, rel=0.04),
        "ber_exact": True,
    }


def test_the_command_reports_a_dark_link(cli):
    outcome = cli("simulate", "--blocked", "--frames", "5k", "--json")
    assert outcome.code == 1
    assert outcome.json["ser"] is None
    assert outcome.json["sync_error_rate"]["value"] == 1
    assert outcome.json["frames_sent"] == 5000


def test_the_command_checks_a_target(cli):
    assert cli("simulate", "--flip", 0.001, "--target-ber", 1e-3, "--seed", 1).code == 0
    assert cli("simulate", "--flip", 0.05, "--target-ber", 1e-3, "--seed", 1).code == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--decode", "board"], "--decode"),
        (["--slot-rate", "0"], "--slot-rate"),
        (["--errors", "5"], "perfect channel"),
        (["--jobs", "-1"], "--jobs"),
        (["--jobs", "2", "--scheduler", ""], "--jobs"),
        (["--scheduler", ""], "not an address"),
        (["--threshold", "1.5"], "--threshold"),
        (["--threshold", "0.5", "--decode", "soft"], "--threshold"),
        (["--clock-offset", "20000", "--scheme", "marker"], "emu://"),
    ],
)
def test_the_command_refuses_what_it_cannot_model(cli, arguments, named):
    outcome = cli("simulate", *arguments, "--json")
    assert outcome.code == 2
    assert named in outcome.json["error"]
