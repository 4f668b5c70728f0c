"""Recordings of random gain, offset, rate, noise, hum, fading and scheme, and a judge of decodes.

`python -m tests.recordings.random_recordings 0 500` decodes those seeds and prints the counts.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import wavfile

from ppmlink.errors import LinkError
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import builtin_names, load_scheme
from ppmlink.recordings.decode import decode_recording

# The two names stand for one scheme, so neither is a wrong choice for the other.
SCHEMES = [
    name
    for name in builtin_names()
    if name != "paper-26" and load_scheme(name).ones and name != "ook"
]
# Noise makes a few symbols wrong in any receiver. More than this share must come with a warning.
MOST_SILENT_ERRORS = 0.03
# A short recording exceeds that share by chance, so this many wrong symbols are always allowed.
CHANCE_ERRORS = 3


class Sent(NamedTuple):
    """What a recording holds, and the scheme that its decoder is told to expect."""

    scheme: Scheme
    told: Scheme
    symbols: np.ndarray
    slot_rate_hz: float
    start_s: float
    snr_db: float
    hum: float


def random_recording(path, seed):
    """Write a short recording. One in five is decoded as another scheme than its own."""
    rng = np.random.default_rng([25, seed])

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    own, other = map(load_scheme, rng.choice(SCHEMES, 2, replace=False).tolist())
    frames = max(int(spread(1500, 4000)) // own.frame_slots, 16)
    symbols = rng.integers(own.alphabet, size=(frames, own.symbols_per_frame))
    before, after = rng.integers(1500, size=2) * (rng.random(2) < 0.3)
    slots = np.pad(modulate(own, symbols), (before, after))
    ratio = spread(3, 200 if rng.random() < 0.1 else 30)
    sample_rate = round(ratio * spread(1e3, 1e6))
    times = np.arange(int(len(slots) * ratio))
    snr_db = rng.uniform(8, 20) if rng.random() < 0.7 else rng.uniform(20, 60)
    hum = spread(0.1, 10) if rng.random() < 0.4 else 0.0
    fade = spread(1, 10) if rng.random() < 0.2 else 1.0
    phase = times / ratio / spread(500, 5000) + rng.uniform(0, 2 * np.pi)
    light = slots[(times / ratio).astype(int)] * fade ** ((1 + np.sin(phase)) / 2)
    light = light + rng.normal(0, np.sqrt(ratio) * 10 ** (-snr_db / 20), len(times))
    mains = 2 * np.pi * rng.choice([50, 60]) * times / sample_rate
    for harmonic, share in enumerate(rng.dirichlet([2, 1, 0.5]), 1):
        light += hum * share * np.sin(harmonic * mains + rng.uniform(0, 2 * np.pi))
    gain = spread(1e-3, 1e3) * rng.choice([-1, 1])
    wavfile.write(path, sample_rate, (gain * (light + rng.uniform(-20, 20))).astype(np.float32))
    told = other if rng.random() < 0.2 else own
    slot_rate_hz = sample_rate / ratio
    return Sent(own, told, symbols, slot_rate_hz, before / slot_rate_hz, snr_db, hum)


def wrong_share(decoded, sent):
    """Return the share of decoded symbols that differ from those sent at the same time."""
    if sent.told != sent.scheme or abs(decoded.slot_rate_hz / sent.slot_rate_hz - 1) > 0.02:
        return 1.0
    right, per_frame = 0, sent.scheme.symbols_per_frame
    for span in decoded.spans:
        first = round((span.start_s - sent.start_s) * sent.slot_rate_hz / sent.scheme.frame_slots)
        got = decoded.symbols[span.first_symbol :][: span.frames * per_frame].reshape(-1, per_frame)
        rows = first + np.arange(span.frames)
        inside = (rows >= 0) & (rows < len(sent.symbols))
        right += np.count_nonzero(got[inside] == sent.symbols[rows[inside]])
    return 1 - right / len(decoded.symbols)


def judge(path, seed):
    """Make and decode one recording, and name the outcome."""
    sent = random_recording(path, seed)
    try:
        decoded = decode_recording(path, sent.told)
    except LinkError:
        return "refused" if sent.told == sent.scheme else "other scheme refused"
    wrong = wrong_share(decoded, sent)
    if decoded.doubtful:
        return "wrong, and doubted" if wrong > MOST_SILENT_ERRORS else "false alarm"
    by_chance = wrong < 1 and round(wrong * len(decoded.symbols)) <= CHANCE_ERRORS
    if wrong <= MOST_SILENT_ERRORS or by_chance:
        told = decoded.warnings or decoded.sync_losses
        return "right" if told or decoded.frames > 0.8 * len(sent.symbols) else "silently short"
    noisy = any("noisy" in warning for warning in decoded.warnings)
    return "noisy, and warned" if noisy and wrong < 1 else "silently wrong"


if __name__ == "__main__":
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for number in range(*map(int, sys.argv[1:])):
            outcomes[outcome := judge(Path(folder, "light.wav"), number)] += 1
            if outcome in ("refused", "false alarm", "silently wrong", "silently short"):
                print(number, outcome, flush=True)
    print(dict(outcomes))
