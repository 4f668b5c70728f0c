"""The one-window test with the likelihood score, against its formula taken shift by shift."""

import itertools

import numpy as np
import pytest

from ppmlink.channel.likelihood import Crossover, SlotLlr
from ppmlink.channel.options import Channel
from ppmlink.linktest.compare.sync import equal_overhead_pair
from ppmlink.linktest.model.simulate import simulate
from ppmlink.modem.modulate import modulate
from ppmlink.scoring.tally import Tally
from tests.scoring.links import PAPER
from tests.scoring.test_tally import SCHEMES, tallied

SHAPES = {name: SCHEMES[name] for name in ("paper", "3 symbols", "nested", "300 slots")}
SHAPES["marker"] = equal_overhead_pair(4, 12)[0]


def failures_by_formula(shape, llrs):
    n, ones, zeros = shape.frame_slots, np.array(shape.ones), np.array(shape.zeros)
    pulses = shape.symbols_per_frame * shape.codewords.sum() / shape.alphabet
    q = pulses / (n - len(ones) - len(zeros))
    d = np.log(q * np.exp(llrs) + 1 - q)
    scores = np.array(
        [(llrs - d)[:, (ones + s) % n].sum(1) - d[:, (zeros + s) % n].sum(1) for s in range(n)]
    )
    return int((scores[1:].max(axis=0) > scores[0] - 1e-9).sum())


def frames_of(shape, frames):
    rng = np.random.default_rng(5)
    sent = rng.integers(shape.alphabet, size=(frames, shape.symbols_per_frame))
    return rng, sent, modulate(shape, sent.ravel()).reshape(frames, -1)


def counted(shape, sent, received, llrs=None):
    return tallied(shape, sent, received, np.ones(len(sent), bool), Tally(shape, llrs)).counts


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize(("miss", "false"), [(0.21, 0.21), (0.45, 0.07)])
def test_hard_slots_known_and_measured(shape, miss, false):
    rng, sent, clean = frames_of(shape, 60_000 // shape.frame_slots)
    received = clean ^ (rng.random(clean.shape) < np.where(clean, miss, false))
    measured = 1 - received[clean == 1].mean(), received[clean == 0].mean()
    for known, (m, f) in ((SlotLlr(Crossover(miss, false)), (miss, false)), (None, measured)):
        llrs = np.where(received, np.log((1 - m) / f), np.log(m / (1 - f)))
        found = counted(shape, sent, received, known).ml_window_errors
        assert found == failures_by_formula(shape, llrs) > 0


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("sigma", [0.25, 0.9])
def test_soft_slots_known_and_measured(shape, sigma):
    rng, sent, clean = frames_of(shape, 60_000 // shape.frame_slots)
    received = (clean + rng.normal(0, sigma, clean.shape)).astype(np.float32)
    wanted = failures_by_formula(shape, (received.astype(float) - 0.5) / sigma**2)
    known = SlotLlr(Crossover(), slope=sigma**-2)
    assert counted(shape, sent, received, known).ml_window_errors == wanted
    assert counted(shape, sent, received).ml_window_errors == pytest.approx(wanted, abs=3, rel=0.03)


def test_a_fitted_channel_does_not_depend_on_the_pieces():
    rng, sent, clean = frames_of(PAPER, 12_000)
    received = clean ^ (rng.random(clean.shape) < np.linspace(0.3, 0, len(clean))[:, None] * clean)
    pieces = Tally(PAPER)
    for start, stop in itertools.pairwise([0, 1, 700, 2521, 2600, 11_000, 12_000]):
        tallied(PAPER, sent[start:stop], received[start:stop], np.ones(stop - start, bool), pieces)
        assert pieces.counts.ml_window_trials == stop
    assert pieces.counts == counted(PAPER, sent, received)


@pytest.mark.parametrize("soft", [False, True])
def test_darkness_fails_every_window(soft):
    _, sent, clean = frames_of(PAPER, 50)
    dark = np.zeros_like(clean, np.float32 if soft else np.uint8)
    assert counted(PAPER, sent, dark).ml_window_errors == 50


def test_the_model_gives_the_marker_its_due():
    """An independent simulation gave 0.56 and 0.22."""
    result = simulate(SHAPES["marker"], channel=Channel(flip=0.1), frames=4000, seed=1)
    assert result.window_sync_error_rate.value == pytest.approx(0.56, abs=0.03)
    assert result.ml_window_sync_error_rate.value == pytest.approx(0.22, abs=0.03)
