"""The `encode` command, which writes a scheme's waveform for a signal generator."""

import dataclasses
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink.arrays import Bits
from ppmlink.errors import InputError, option
from ppmlink.files import check_distinct, drafts
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import DEFAULT_ORDER, Prbs, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.recordings.formats.csv.dialect import text_encoding
from ppmlink.recordings.formats.csv.reader import write_csv
from ppmlink.recordings.formats.symbol_lists import parse_symbols
from ppmlink.recordings.formats.vcd_file import MOST_VCD_SAMPLES, write_vcd
from ppmlink.recordings.formats.wav import MOST_WAV_SAMPLES, write_wav
from ppmlink.units import DEFAULT_SLOT_RATE_HZ, checked_count, whole_numbers

_DEFAULT_FRAMES = 1000
_DEFAULT_SAMPLES_PER_SLOT = 10
_CHUNK_SAMPLES = 1 << 18
# The size fields of its header limit a WAV file. A CSV file at its limit has about 200 MB.
_MOST_SAMPLES = {".wav": MOST_WAV_SAMPLES, ".csv": 15_000_000, ".vcd": MOST_VCD_SAMPLES}
_MOST_SYMBOL_BYTES = 1 << 26


@dataclass(frozen=True, kw_only=True)
class Encoded:
    """What `encode_waveform` wrote.

    Attributes:
        file: Its path.
        scheme: The scheme's name.
        frames: The frames in it.
        samples: The samples in it.
        sample_rate_hz: Samples per second.
        slot_rate_hz: Slots per second.
        duration_s: How long it plays.
        pattern: The test pattern, such as `PRBS-23`; None if symbols were given.
    """

    file: str
    scheme: str
    frames: int
    samples: int
    sample_rate_hz: float
    slot_rate_hz: float
    duration_s: float
    pattern: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink encode`."""
        return dataclasses.asdict(self)


@whole_numbers
def encode_waveform(
    output: str | os.PathLike[str],
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    symbols: Sequence[int] | str | None = None,
    frames: int | None = None,
    slot_rate_hz: float = DEFAULT_SLOT_RATE_HZ,
    sample_rate_hz: float | None = None,
    prbs: int = DEFAULT_ORDER,
    seed: int = 0,
    inverted: bool = False,
) -> Encoded:
    """Write symbols, or else a test pattern, as a waveform.

    Args:
        output: A `.wav`, `.csv` or `.vcd` file.
        scheme: A scheme, a built-in's name or a scheme file's path.
        symbols: Whole frames of symbols. A string lists numbers separated by spaces or commas, or
            names a file that does.
        frames: Frames of the test pattern, without `symbols`; 1000 by default.
        slot_rate_hz: Slots per second.
        sample_rate_hz: The slot rate, or at least twice it; by default ten times.
        prbs: The order of the test pattern: 7, 15, 23 or 31.
        seed: Sets where the test pattern starts.
        inverted: Write light as the low level.

    Returns:
        What was written.

    Raises:
        InputError: A setting cannot be used, the waveform is empty or too long for its format, or
            `output` cannot be written.

    Example:
        >>> written = encode_waveform("pattern.wav", "paper-26", frames=100, slot_rate_hz=4800)
        >>> written.samples, written.sample_rate_hz, written.pattern
        (26000, 48000.0, 'PRBS-23')
    """
    path, suffix = Path(output), Path(output).suffix.lower()
    if suffix not in _MOST_SAMPLES:
        raise InputError(f"{path} names no waveform format; end it in .wav, .csv or .vcd")
    if not isinstance(scheme, Scheme):
        check_distinct(path, scheme)
    scheme = load_scheme(scheme)
    sample_rate_hz = _checked_rate(slot_rate_hz, sample_rate_hz, suffix)
    if isinstance(symbols, str):
        symbols = _read_symbols(symbols, path, scheme.alphabet)
    if symbols is None:
        frames = _DEFAULT_FRAMES if frames is None else checked_count("frames", frames)
        slots = _pattern_slots(scheme, frames, Prbs(prbs, start_state(prbs, seed)))
    elif frames is None:
        frames, slots = len(symbols) // scheme.symbols_per_frame, iter([modulate(scheme, symbols)])
    else:
        raise InputError(
            f"{option('frames')} counts frames of the test pattern; "
            f"leave it out with {option('symbols')}"
        )
    ratio = Fraction(sample_rate_hz / slot_rate_hz).limit_denominator(1 << 24)
    samples = _samples_in(frames * scheme.frame_slots, ratio)
    if not 0 < samples <= _MOST_SAMPLES[suffix]:
        raise InputError(
            f"the waveform would have {samples:,} samples, and {suffix} takes 1 to "
            f"{_MOST_SAMPLES[suffix]:,}; change the number of frames or {option('sample_rate_hz')}"
        )
    levels = (chunk ^ np.uint8(inverted) for chunk in _sampled(slots, ratio))
    with drafts([path]) as (draft,):
        if suffix == ".wav":
            write_wav(draft, levels, round(sample_rate_hz))
        elif suffix == ".csv":
            write_csv(draft, levels, sample_rate_hz)
        else:
            write_vcd(draft, levels, sample_rate_hz)
    return Encoded(
        file=os.fspath(output),
        scheme=scheme.name,
        frames=frames,
        samples=samples,
        sample_rate_hz=sample_rate_hz,
        slot_rate_hz=slot_rate_hz,
        duration_s=samples / sample_rate_hz,
        pattern=f"PRBS-{prbs}" if symbols is None else None,
    )


def _read_symbols(text_or_file: str, output: Path, alphabet: int) -> list[int]:
    """Return the symbols that the text lists, or that the file of that name lists."""
    text = text_or_file
    if not re.fullmatch(r"[\d\s,;\[\]-]*", text) or (len(text) < 200 and Path(text).is_file()):
        check_distinct(output, text_or_file)
        with Path(text_or_file).open("rb") as file:
            data = file.read(_MOST_SYMBOL_BYTES + 1)
        if len(data) > _MOST_SYMBOL_BYTES:
            raise InputError(f"{text_or_file} is over {_MOST_SYMBOL_BYTES:,} bytes; split it")
        text = data.decode(text_encoding(data), "replace")
    return parse_symbols(text, alphabet)


def _checked_rate(slot_rate_hz: float, sample_rate_hz: float | None, suffix: str) -> float:
    """Return the sample rate in Hz, given or default, if it suits the slot rate and the format."""
    if not 1e-3 <= slot_rate_hz <= 1e11:
        raise InputError(
            f"{option('slot_rate_hz', slot_rate_hz)} is out of range; give 0.001 to 100G"
        )
    if sample_rate_hz is None:
        sample_rate_hz = _DEFAULT_SAMPLES_PER_SLOT * slot_rate_hz
        sample_rate_hz = math.ceil(sample_rate_hz) if suffix == ".wav" else sample_rate_hz
    if not (sample_rate_hz == slot_rate_hz or 2 <= sample_rate_hz / slot_rate_hz <= 1e6):
        raise InputError(
            f"{option('sample_rate_hz', sample_rate_hz)} does not suit "
            f"{option('slot_rate_hz', slot_rate_hz)}; "
            "give the same rate, or 2 to 1M times as much"
        )
    if suffix == ".wav" and (sample_rate_hz % 1 or sample_rate_hz >= 1 << 31):
        raise InputError(
            f"WAV cannot hold {sample_rate_hz:g} samples a second; "
            f"give {option('sample_rate_hz')} a whole number below 2.1G, or write CSV or VCD"
        )
    return float(sample_rate_hz)


def _pattern_slots(scheme: Scheme, frames: int, pattern: Prbs) -> Iterator[Bits]:
    """Yield the slots of the test pattern, in batches of whole frames."""
    batch = max(1, _CHUNK_SAMPLES // scheme.frame_slots)
    for done in range(0, frames, batch):
        count = min(batch, frames - done) * scheme.symbols_per_frame
        yield modulate(scheme, pattern.symbols(count, scheme.alphabet))


def _samples_in(slots: int, ratio: Fraction) -> int:
    """Return the length of `slots` slots to the nearest sample, at `ratio` samples a slot."""
    return math.floor(slots * ratio + Fraction(1, 2))


def _sampled(batches: Iterable[Bits], ratio: Fraction) -> Iterator[Bits]:
    """Yield the samples of the slots, at `ratio` samples a slot.

    Each edge falls on the sample nearest to its exact time, so that no timing error builds up.
    """
    done, step = 0, max(1, int(_CHUNK_SAMPLES / ratio))
    for batch in batches:
        for start in range(0, len(batch), step):
            slots = batch[start : start + step]
            offset = (done * ratio.numerator + ratio.denominator // 2) % ratio.denominator
            edges = (offset + np.arange(len(slots) + 1) * ratio.numerator) // ratio.denominator
            yield np.repeat(slots, np.diff(edges))
            done += len(slots)
