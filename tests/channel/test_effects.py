"""The description on each field of `Channel` is true, and everything that reads it obeys it."""

from dataclasses import replace

import numpy as np
import pytest

from ppmlink import Channel, InputError, apply_channel, bit_llrs, load_scheme, predict_ser
from ppmlink.channel.effects import Effect, Kind, Signal
from ppmlink.channel.options import EFFECTS
from ppmlink.linktest.known_outages import known_outages
from ppmlink.results.outages import NO_OUTAGES


def test_every_effect_that_can_be_swept_has_an_axis_label():
    assert [name for name, one in EFFECTS.items() if one.limits and not one.axis_label] == []


def test_theory_and_ratios_decline_an_effect_that_they_were_not_written_for(monkeypatch):
    channel, frame = Channel(flip=0.01), np.zeros(26, np.uint8)
    assert predict_ser("paper-26", channel, soft=False).exact
    assert bit_llrs("paper-26", frame, channel).size == 5
    monkeypatch.setitem(EFFECTS, "flip", Effect(kind=Kind.ERRORS, acts_on=Signal.BITS, help=""))
    assert predict_ser("paper-26", channel, soft=False) is None
    with pytest.raises(InputError, match="no likelihood is known"):
        bit_llrs("paper-26", frame, channel)


@pytest.mark.parametrize(
    "name", [name for name, one in EFFECTS.items() if one.limits and one.acts_on is Signal.BITS]
)
def test_the_fast_path_gives_the_same_slots_for_each_effect_that_takes_it(name, monkeypatch):
    """An effect that is wrongly described as acting on `BITS` would be lost by the shortcut."""
    effect = EFFECTS[name]
    given = {name: min(max(0.7, 5 * effect.limits[0]), effect.limits[1])}
    given |= {effect.needs: 0.3} if effect.needs else {}
    sent = np.random.default_rng(1).integers(2, size=2600)
    usual = apply_channel(sent, Channel(**given), seed=1, scheme="paper-26", soft=False)
    monkeypatch.setitem(EFFECTS, name, replace(effect, acts_on=Signal.LEVELS))
    slow = apply_channel(sent, Channel(**given), seed=1, scheme="paper-26", soft=False)
    assert np.array_equal(usual, slow)


@pytest.mark.parametrize("name", [n for n, one in EFFECTS.items() if one.bursty and not one.needs])
def test_every_bursty_effect_widens_the_confidence_intervals(name):
    channel = Channel(
        **{name: (4, 2) if EFFECTS[name].pair_limits else EFFECTS[name].limits[1] / 100}
    )
    assert known_outages(load_scheme("paper-26"), channel, soft=False, ideal=True) != NO_OUTAGES


def test_help_groups_the_channel_options_by_kind(cli):
    screen = cli("simulate", "--help").out
    groups = {part.split(" (")[0]: part for part in screen.split("Channel: ")[1:]}
    assert list(groups) == ["slot errors", "light", "noise", "timing", "front end"]
    examples = ["--miss", "--scintillation", "--ebn0-db", "--jitter", "--distance"]
    assert all(flag in group for flag, group in zip(examples, groups.values(), strict=True))
