"""`decode` doubts a wrong rate or scheme, trusts a noisy signal, and ignores final darkness."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

from ppmlink.errors import LinkError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.decode import decode_recording
from ppmlink.recordings.self_check import FrameSample, check_frames
from ppmlink.recordings.survey import Survey
from tests.recovery.waveforms import logic_samples, random_frames

DEFAULT = load_scheme("default")


def flipped(slots, share, rng):
    return slots ^ (rng.random(slots.shape) < share)


def doubts(name, slots, unread=(0, 0), pulses=1):
    scheme = load_scheme(name)
    frames = slots[: len(slots) // scheme.frame_slots * scheme.frame_slots]
    verdict = check_frames(scheme, frames.reshape(-1, scheme.frame_slots), unread, pulses)
    return " ".join(verdict.doubts)


@pytest.mark.parametrize(("own", "told"), [("ppm-8", "geppm-8"), ("geppm-16-4", "geppm-32-3")])
def test_a_look_alike_scheme_is_doubted_on_screen_and_in_json(cli, saved, own, told):
    path = saved(np.repeat(random_frames(own, 200, np.random.default_rng(1))[1], 10))
    outcome = cli("decode", path, "--scheme", told, "--json")
    assert outcome.json["doubtful"]
    assert "slot rate or scheme may be wrong" in outcome.json["warnings"][0]
    assert "slot rate or scheme may be wrong" in outcome.err
    right = cli("decode", path, "--scheme", own, "--json").json
    assert (right["doubtful"], right["warnings"]) == (False, [])


def test_a_marker_slot_that_is_always_wrong_is_no_noise():
    rng = np.random.default_rng(2)
    slots = random_frames("default", 100, rng)[1]
    slots[DEFAULT.zeros[1] :: 26] = 1
    assert "same slots" in doubts("default", flipped(slots, 0.03, rng))


@pytest.mark.parametrize(("flips", "doubted"), [(0.05, False), (0.22, True)])
def test_a_somewhat_uneven_marker_is_doubted_only_if_it_is_also_poor(flips, doubted):
    rng, shares = np.random.default_rng(13), np.full(26, flips)
    shares[DEFAULT.zeros[1]] += 0.25
    frames = random_frames("default", 1000, rng)[1].reshape(1000, 26)
    assert ("same slots" in doubts("default", flipped(frames, shares, rng).ravel())) == doubted


@pytest.mark.parametrize(("data_flips", "doubted"), [(0.05, False), (0.12, True)])
def test_amid_noise_the_symbols_may_have_half_a_mismatch_more(data_flips, doubted):
    rng, scheme = np.random.default_rng(14), load_scheme("ppm-16")
    shares = np.full(scheme.frame_slots, 0.03)
    shares[scheme.data_slots] = data_flips
    frames = random_frames(scheme, 3000, rng)[1].reshape(3000, -1)
    found = doubts("ppm-16", flipped(frames, shares, rng).ravel())
    assert ("fit this scheme worse" in found) == doubted


@pytest.mark.parametrize(("flips", "doubted"), [(0.05, True), (0.3, False)])
def test_unread_pulses_are_doubted_only_if_the_noise_allows_a_lock(flips, doubted):
    rng = np.random.default_rng(15)
    slots = flipped(random_frames("default", 200, rng)[1], flips, rng)
    found = doubts("default", slots, unread=(50_000, 100_000), pulses=int(slots.sum()))
    assert ("outside the decoded frames" in found) == doubted


def test_the_sampling_error_of_a_few_noisy_frames_raises_no_doubt():
    rng = np.random.default_rng(16)
    for _ in range(10):
        assert not doubts("default", flipped(random_frames("default", 12, rng)[1], 0.2, rng))


def test_slots_that_repeat_are_no_noise():
    slots = random_frames("ppm-8", 20, np.random.default_rng(3))[1]
    assert "more slowly" in doubts("geppm-8", np.repeat(slots, 3))


def test_ties_beside_a_good_marker_are_no_noise():
    rng, scheme = np.random.default_rng(4), load_scheme("ppm-16")
    frames = random_frames("ppm-16", 3000, rng)[1].reshape(3000, -1)
    frames[::4, scheme.data_slots[0]] = 0
    assert "ties" in doubts("ppm-16", flipped(frames.ravel(), 0.005, rng))


def test_a_few_symbols_of_a_larger_alphabet_are_noticed():
    frames = random_frames("mppm-32", 400, np.random.default_rng(5))[1].reshape(400, -1)
    scheme = load_scheme("mppm-32")
    unused = np.array([0, 0, 0, 0, 1, 1, 1])
    assert not (scheme.codewords == unused).all(axis=1).any()
    frames[::12, scheme.data_slots[0]] = unused
    assert "fit this scheme worse" in doubts("mppm-32", frames.ravel())


def test_a_few_frames_amid_another_signal_are_doubted(saved):
    rng = np.random.default_rng(6)
    parts = [random_frames(*part, rng)[1] for part in (("default", 20), ("ppm-16", 300))]
    decoded = decode_recording(saved(np.repeat(np.concatenate(parts), 5)))
    assert "outside the decoded frames" in decoded.warnings[0]


@pytest.mark.parametrize(
    "name",
    ["ppm-16", *(pytest.param(n, marks=pytest.mark.slow) for n in ("default", "robust", "fast"))],
)
@pytest.mark.parametrize("kind", ["flips", "noise", "slow edges", "fading"])
def test_a_right_but_noisy_decode_is_not_doubted(saved, name, kind):
    rng = np.random.default_rng(7)
    slots = random_frames(name, 8000 // load_scheme(name).frame_slots, rng)[1]
    light = logic_samples(slots, 6.3)
    noise = rng.normal(size=len(light))
    samples = {
        "flips": logic_samples(flipped(slots, 0.12, rng), 6.3),
        "noise": light + 0.9 * noise,
        "slow edges": lfilter([0.2], [1, -0.8], light) + 0.25 * noise,
        "fading": light * np.exp(0.7 * np.sin(np.arange(len(light)) / 2000)) + 0.4 * noise,
    }
    assert not decode_recording(saved(samples[kind]), name, slot_rate_hz=500e3 / 6.3).doubtful


def test_the_errors_that_noise_causes_are_estimated(saved):
    rng = np.random.default_rng(8)
    symbols, slots = random_frames("ppm-16", 1000, rng)
    decoded = decode_recording(saved(np.repeat(slots, 4) + rng.normal(0, 0.7, 116_000)), "ppm-16")
    (warning,) = decoded.warnings
    stated = int(warning.split("about ")[1].split("%")[0]) / 100
    assert stated == pytest.approx(np.mean(decoded.symbols != symbols), rel=0.3)


@pytest.mark.parametrize(("noise", "factor"), [(0, 1 / 3), (0.3, 1 / 2), (0.3, 1 / 3), (0.3, 2)])
def test_other_rates_are_tried_when_the_estimate_is_wrong(saved, monkeypatch, noise, factor):
    rng, guesses = np.random.default_rng(9), Survey.guesses
    symbols, slots = random_frames("geppm-8", 150, rng)

    def misled(survey):
        guess = next(guesses(survey))
        holder = guess.timing if noise else guess.timing.grid
        wrong = dataclasses.replace(holder, period=12 * factor)
        timing = wrong if noise else dataclasses.replace(guess.timing, grid=wrong)
        yield dataclasses.replace(guess, timing=timing)

    monkeypatch.setattr(Survey, "guesses", misled)
    monkeypatch.setattr(Survey, "last_resorts", lambda _: ())
    path = saved(np.repeat(slots, 12) + rng.normal(0, noise, 12 * len(slots)))
    decoded = decode_recording(path, "geppm-8")
    assert (decoded.symbols.tolist(), decoded.warnings) == (symbols, ())


def test_a_given_rate_is_not_replaced(saved):
    path = saved(np.repeat(random_frames("default", 100, np.random.default_rng(10))[1], 12))
    with pytest.raises(LinkError):
        decode_recording(path, slot_rate_hz=500e3 / 6)


def test_the_sample_of_a_long_recording_is_bounded_and_even():
    sample = FrameSample(1024)
    for first in range(0, 5000, 37):
        numbers = np.arange(first, first + 37)
        sample.add(1024 * numbers, numbers[:, None])
    kept = sample.within([0, 1024 * 2000, 1024 * 3000, 1024 * 6000]).ravel()
    assert kept.tolist() == [n for n in range(0, 5032, 64) if not 2000 <= n < 3000]


PATTERN = modulate(DEFAULT, Prbs(23, 77).symbols(600, 32))
DARK = np.zeros(len(PATTERN), np.uint8)


@pytest.mark.slow
@pytest.mark.parametrize(("flips", "noise"), [(0, 0), (0.02, 0), (0, 0.15), (0, 0.6)])
def test_darkness_counts_no_more_after_a_signal_than_before_it(saved, flips, noise):
    results = []
    for parts in ([DARK, PATTERN], [PATTERN, DARK]):
        rng = np.random.default_rng(11)
        light = np.repeat(flipped(np.concatenate(parts), flips, rng), 5)
        decoded = decode_recording(saved(light + rng.normal(0, noise, len(light))))
        assert (decoded.sync_losses, decoded.warnings) == ([], ())
        assert decoded.result.lock_losses == 0
        assert decoded.result.frames_delivered == decoded.result.frames_sent
        results.append(decoded.result.frames_sent)
    assert results[1] == pytest.approx(results[0], abs=3)


def test_the_screen_calls_final_darkness_no_loss_of_sync(cli, saved):
    out = cli("decode", saved(np.repeat(np.concatenate([PATTERN, DARK]), 5))).out
    assert "-- the signal ends at 156 ms" in out
    assert "sync lost" not in out


def test_darkness_within_a_signal_still_counts(saved):
    slots = np.concatenate([PATTERN, DARK])
    slots[200 * 26 : 300 * 26] = 0
    decoded = decode_recording(saved(np.repeat(slots, 5)))
    assert len(decoded.sync_losses) == 1
    assert 100 <= decoded.result.frames_sent - decoded.result.frames_delivered <= 110


def test_a_signal_too_faint_for_a_lock_is_not_darkness(saved):
    rng = np.random.default_rng(12)
    slots = np.concatenate([modulate(DEFAULT, Prbs(23, 77).symbols(1300, 32)), DARK])
    slots[300 * 26 : 1300 * 26] = flipped(slots[300 * 26 : 1300 * 26], 0.43, rng)
    decoded = decode_recording(saved(np.repeat(slots, 5)))
    assert [(span.frames, span.ending) for span in decoded.spans] == [(300, "loss")]
    assert 800 <= decoded.result.frames_sent - decoded.result.frames_delivered <= 1010
