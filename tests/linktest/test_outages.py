"""Intervals and verdicts on channels that are known to drop out or fade, by repeated runs."""

import numpy as np
import pytest

from ppmlink.channel.options import Channel
from ppmlink.channel.theory.predict import predict_ser
from ppmlink.errors import InputError
from ppmlink.linktest.board.measure import measure
from ppmlink.linktest.model.simulate import simulate
from ppmlink.linktest.stopping import Limits
from ppmlink.modem.scheme import Scheme
from ppmlink.results.log_reader import load_log
from tests.linktest.test_run import run_until_it_stops
from tests.results.logs import counts, drop_last_line, start

IDEAL = Scheme.from_dict(
    {"name": "ideal", "sync": {"kind": "none"}, "modulation": {"kind": "ppm", "slots": 16}}
)
BLOCKING = Channel(block_rate=1e-5)
DARK = 0.01 / 1.01
FADING = Channel(snr_db=22, scintillation=0.05, fade_slots=5000)
RATES = ("ser", "ber", "sync_error_rate", "window_sync_error_rate", "ml_window_sync_error_rate")


def coverage(results, name, truth):
    rates = filter(None, (getattr(result, name) for result in results))
    return np.mean([rate.low <= truth <= rate.high for rate in rates])


def repeated(scheme, channel, runs=100, **options):
    return [simulate(scheme, channel=channel, seed=seed, **options) for seed in range(runs)]


@pytest.mark.slow
@pytest.mark.parametrize("frames", [2000, 10_000, 60_000])
def test_intervals_allow_for_blockage(frames):
    results = repeated(IDEAL, BLOCKING, frames=frames)
    assert coverage(results, "ser", DARK * 15 / 16) >= 0.9
    assert coverage(results, "ber", DARK / 2) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("frames", [500, 20_000])
@pytest.mark.parametrize("decode", ["host", "soft"])
def test_intervals_allow_for_fades(frames, decode):
    truth = predict_ser(IDEAL, FADING, soft=decode == "soft")
    assert truth.exact
    assert (
        coverage(repeated(IDEAL, FADING, frames=frames, decode=decode), "ser", truth.value) >= 0.9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        Channel(block_rate=1e-5, block_slots=5000, flip=0.01),
        Channel(slip=1e-5),
        FADING,
    ],
    ids=["blockage", "slips", "fades"],
)
def test_every_rate_of_a_real_receiver_is_covered(channel):
    truth = simulate(channel=channel, frames=1_000_000, seed=1000)
    results = repeated("default", channel, runs=60, frames=3000)
    for name in RATES:
        assert coverage(results, name, getattr(truth, name).value) >= 0.9, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "channel", "target_ber"),
    [
        (IDEAL, BLOCKING, 1e-3),
        (IDEAL, BLOCKING, 0.95 * DARK / 2),
        (IDEAL, FADING, 0.95 * predict_ser(IDEAL, FADING, soft=False).value * 8 / 15),
        ("default", BLOCKING, 0.95 * DARK / 2),
    ],
)
def test_a_link_above_its_target_seldom_passes(scheme, channel, target_ber):
    results = repeated(scheme, channel, runs=60, target_ber=target_ber, frames=60_000)
    assert [result.verdict for result in results].count("pass") <= 3


@pytest.mark.slow
def test_a_link_below_its_target_passes_though_it_drops_out():
    results = repeated(IDEAL, BLOCKING, runs=20, target_ber=0.03)
    assert [result.verdict for result in results].count("pass") >= 19


@pytest.mark.slow
@pytest.mark.parametrize("flip", [0.4, 0.42])
def test_the_sync_interval_covers_a_lock_that_comes_and_goes_in_heavy_noise(flip):
    channel = Channel(flip=flip)
    truth = simulate(channel=channel, frames=300_000, seed=1000).sync_error_rate.value
    results = repeated("default", channel, runs=40, frames=1000)
    assert coverage(results, "sync_error_rate", truth) >= 0.9


def test_false_pulses_that_a_blockage_hides_are_allowed_for():
    channel = Channel(flip=0.03, block_rate=1e-5, block_slots=25_000)
    results = repeated(IDEAL, channel, runs=20, frames=500)
    assert coverage(results, "false_pulse_rate", 0.03 / 1.25) >= 0.9


def test_less_than_a_cycle_of_flicker_gives_no_verdict_and_no_narrow_interval(tmp_path):
    log, options = tmp_path / "run.jsonl", {"slot_rate_hz": 10e6, "seed": 1}
    options |= {"channel": Channel(flicker=0.6)}
    # Slots are wrong while the sine is beyond half a pulse; a run starts where it is 0.
    spoilt = 1 - 2 / np.pi * np.arcsin(0.5 / 0.6)
    short = simulate(frames=300, log=log, **options)
    assert short.sync_error_rate.value == 0
    assert short.sync_error_rate.high > spoilt
    assert "flicker" in short.warnings[0]
    drop_last_line(log)
    assert load_log(log)[0].result.sync_error_rate == short.sync_error_rate
    whole = simulate(target_ber=0.01, **options)
    assert (whole.verdict, whole.link_time_s >= 0.01) == ("fail", True)
    assert simulate(target_ber=0.01, channel=Channel(flicker=0.3), seed=1).verdict == "pass"


def test_a_count_of_errors_ends_no_run_within_a_cycle_of_flicker():
    result = simulate(channel=Channel(flicker=0.4, snr_db=12), slot_rate_hz=10e6, errors=10, seed=1)
    assert 0.01 <= result.link_time_s < 0.03


def test_outages_too_rare_to_matter_leave_an_interval_narrow():
    plain, rare = (
        simulate(IDEAL, channel=Channel(flip=0.02, block_rate=rate), frames=5000, seed=1).ser
        for rate in (0, 1e-9)
    )
    assert rare.high - rare.low == pytest.approx(plain.high - plain.low, rel=0.02)


def test_the_emulator_and_an_unfinished_log_allow_for_them_as_the_model_does(tmp_path):
    log, channel = tmp_path / "run.jsonl", Channel(block_rate=1e-6, block_slots=1e4)
    options = {"frames": 100, "target_ber": 0.05, "seed": 1}
    modelled = simulate("ppm-8", channel=channel, log=log, **options)
    emulated = measure("ppm-8", port="emu://?block-rate=1e-6&block_slots=10k", **options)
    drop_last_line(log)
    unaware = simulate("ppm-8", **options)
    assert (emulated.verdict, modelled.verdict, unaware.verdict) == (*["inconclusive"] * 2, "pass")
    assert emulated.ser == modelled.ser == load_log(log)[0].result.ser
    assert emulated.ser.high > unaware.ser.high


def test_a_pass_waits_for_the_least_link_time_and_states_it():
    result = run_until_it_stops(Limits(target_ber=1e-2, min_link_time_s=5.2), counts)
    assert (result.verdict, result.frames_sent) == ("pass", 200_000)
    assert "over 5.2 s of link time" in str(result)
    early = Limits(target_ber=1e-2, min_link_time_s=5.2, frames=100_000)
    assert run_until_it_stops(early, counts).verdict == "inconclusive"
    bad = run_until_it_stops(
        Limits(target_ber=1e-4, min_link_time_s=5.2), lambda n: counts(n, n // 9)
    )
    assert (bad.verdict, bad.frames_sent) == ("fail", 1000)


@pytest.mark.parametrize(
    "limits", [{"min_link_time_s": 1}, {"min_link_time_s": 0, "target_ber": 0.1}]
)
def test_a_least_link_time_needs_a_target_and_a_length(limits):
    with pytest.raises(InputError, match="min_link_time_s"):
        simulate(**limits)


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [Channel(block_rate=5e-5, block_slots=2000), Channel(scintillation=0.2, fade_slots=5000)],
    ids=["blockage", "fades"],
)
def test_repeated_runs_of_the_emulator_cover_the_models_rates_and_do_not_pass(channel):
    truth = simulate("ppm-8", channel=channel, frames=500_000, seed=1000)
    lost = truth.sync_error_rate.value
    target_ber = 0.9 * (truth.ber.value * (1 - lost) + lost / 2)
    options = {"port": "emu://", "channel": channel, "frames": 600, "target_ber": target_ber}
    results = [measure("ppm-8", seed=seed, **options) for seed in range(20)]
    assert [result.verdict for result in results].count("pass") <= 1
    for name in RATES:
        assert coverage(results, name, getattr(truth, name).value) >= 0.9, name


def test_a_pass_does_not_rest_on_the_wait_for_a_sender():
    with start(limits=Limits(target_ber=1e-2)) as run:
        run.update(counts(200_000), link_time_s=50 + 5.2, locked=True)
        result = run.finish(counts(200_000), complete=True)
    assert "confidence, over 5.2 s of link time" in str(result)
