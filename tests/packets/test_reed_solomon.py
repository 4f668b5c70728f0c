import numpy as np
import pytest
import reedsolo

from ppmlink.packets.reed_solomon import reed_solomon


@pytest.mark.parametrize("parity", [32, 96, 192])
def test_words_match_an_independent_encoder(parity):
    data = np.random.default_rng(1).integers(256, size=(3, 255 - parity), dtype=np.uint8)
    expected = [reedsolo.RSCodec(parity).encode(row.tobytes()) for row in data]
    assert [word.tobytes() for word in reed_solomon(parity).encode(data)] == expected


@pytest.mark.parametrize("parity", [32, 96, 192])
def test_every_mix_of_errors_and_erasures_up_to_the_limit_is_repaired(parity):
    rng = np.random.default_rng(parity)
    erasures = np.tile(np.arange(parity + 1), 3)[:, None]
    errors = (parity - erasures) // 2
    errors[parity + 1 :] = rng.integers(errors[parity + 1 :] + 1)
    code = reed_solomon(parity)
    words = code.encode(rng.integers(256, size=(len(errors), 255 - parity), dtype=np.uint8))
    order = rng.random(words.shape).argsort(axis=1)
    erased = order < erasures
    # Half of the erased bytes are in fact right, as ties are.
    hit = (order < erasures + errors) & ~(erased & (rng.random(words.shape) < 0.5))
    noise = rng.integers(1, 256, size=words.shape, dtype=np.uint8) * hit
    assert np.array_equal(code.decode(words ^ noise, erased), words)


def test_noise_past_repair_does_no_harm_to_its_neighbours():
    rng = np.random.default_rng(2)
    words = rng.integers(256, size=(300, 255), dtype=np.uint8)
    erased = rng.random(words.shape) < rng.random((300, 1)) / 5
    words[7], erased[7] = np.arange(255) % 50 == 0, False
    assert not reed_solomon(32).decode(words, erased)[7].any()
