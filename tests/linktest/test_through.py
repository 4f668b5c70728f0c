"""`simulate(through=f)` takes the user's own channel."""

import json

import numpy as np
import pytest

from ppmlink import Channel, InputError, simulate


def noisy(slots, rng):
    return slots + rng.normal(0, 10**-0.5, len(slots))


def flipped(slots, rng):
    slots ^= rng.random(len(slots)) < 0.05
    return slots


@pytest.mark.parametrize(
    ("through", "decode", "ser"), [(noisy, "soft", 0.106128), (flipped, "host", 0.333703)]
)
def test_a_users_channel_gives_the_exact_error_rate_and_is_logged(through, decode, ser, tmp_path):
    log = tmp_path / "runs.jsonl"
    result = simulate(
        "ppm-16-ideal", through=through, decode=decode, frames=20_000, seed=1, log=log
    )
    assert result.ser.value == pytest.approx(ser, rel=0.06)
    assert result.false_pulse_rate.value > 0.04
    settings = json.loads(log.read_text(encoding="utf-8").splitlines()[0])["settings"]
    assert settings["through"] == through.__name__
    assert "theory" not in settings


def test_it_runs_to_an_error_limit_with_a_threshold_and_repeats_with_its_seed():
    one, other = (simulate(through=noisy, errors=20, seed=3) for _ in range(2))
    assert one.symbol_errors == other.symbol_errors >= 20
    for threshold, delivered in ((None, 0), (0.2, 50)):
        dim = simulate(through=lambda slots, _: 0.4 * slots, threshold=threshold, frames=50)
        assert dim.frames_delivered == delivered


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"through": 3}, "must be a function"),
        ({"through": noisy, "channel": Channel(flip=0.1)}, "give one"),
        ({"through": noisy, "rare": True}, "through"),
        ({"through": lambda slots, _: slots[1:]}, "one level for each slot"),
        ({"through": lambda slots, _: slots * np.nan}, "finite"),
        ({"through": lambda slots, _: slots, "jobs": 2}, "top level"),
    ],
)
def test_what_cannot_run_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(frames=10, **options)
