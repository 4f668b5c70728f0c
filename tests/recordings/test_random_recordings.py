"""Whatever the recording, `decode` is right or says that it may not be."""

import pytest

from tests.recordings.random_recordings import judge


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 66), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_no_answer_is_silently_wrong(tmp_path, seeds):
    outcomes = {seed: judge(tmp_path / "light.wav", seed) for seed in seeds}
    faults = ("silently wrong", "silently short", "false alarm")
    assert {seed: outcome for seed, outcome in outcomes.items() if outcome in faults} == {}
    # Refusing every file would pass the check above, so most of them must be read.
    assert list(outcomes.values()).count("right") >= 0.6 * len(seeds)
