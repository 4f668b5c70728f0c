import numpy as np
import pytest
from scipy.io import wavfile


@pytest.fixture
def saved(tmp_path):
    """A function that saves samples as a WAV file at 500 kS/s, and returns its path."""

    def save(samples):
        wavfile.write(tmp_path / "light.wav", 500_000, np.asarray(samples, np.float32))
        return tmp_path / "light.wav"

    return save
