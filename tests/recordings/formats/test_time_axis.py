"""The same times give the same rate in every format, and no option is ignored in silence."""

import numpy as np
import pytest
from scipy.io import savemat

from ppmlink import RecordingGap, decode_recording, encode_waveform
from ppmlink.recordings.formats.detect import open_recording
from tests.recordings.formats.signal import LOGIC, SAMPLE_RATE_HZ, SYMBOLS, TIMES, VOLTS

NANOSECONDS = np.arange(len(VOLTS)) * 200


def table(path, times, values=VOLTS, heading="t,y"):
    """Save times and values in the format that the path's name asks for."""
    if path.suffix == ".mat":
        savemat(path, {"t": times, "y": values})
    elif path.suffix == ".npy":
        rows = np.stack([times, values])
        np.save(path, rows if path.stem == "rows" else np.ascontiguousarray(rows.T))
    else:
        lines = (f"{time},{value}\n" for time, value in zip(times, values, strict=True))
        path.write_text(f"{heading}\n{''.join(lines)}")
    return path


@pytest.fixture(params=["a.csv", "a.mat", "rows.npy", "columns.npy"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize(
    ("times", "unit"),
    [(NANOSECONDS, "ns"), (TIMES * 1e6 - 30, "us"), ((TIMES * 1e3).astype("f4"), "ms")],
)
def test_a_given_unit_scales_the_times(path, times, unit):
    recording = open_recording(table(path, times), time_unit=unit)
    assert recording.sample_rate_hz == pytest.approx(SAMPLE_RATE_HZ, rel=1e-7)
    assert (len(recording.traces), recording.warnings) == (1, ())


def test_no_unit_is_assumed_in_silence(path):
    assert open_recording(table(path, NANOSECONDS)).sample_rate_hz is None
    guessed = open_recording(table(path, TIMES))
    assert guessed.sample_rate_hz == SAMPLE_RATE_HZ
    assert "taken as seconds" in guessed.warnings[0]


def test_missing_rows_are_a_gap(path):
    kept = np.r_[:500, 530 : len(VOLTS)]
    recording = open_recording(table(path, NANOSECONDS[kept], VOLTS[kept]), time_unit="ns")
    assert (recording.sample_rate_hz, recording.gaps) == (SAMPLE_RATE_HZ, (RecordingGap(500, 30),))


@pytest.mark.parametrize("name", ["a.mat", "a.npy"])
def test_nanoseconds_since_1970_keep_their_digits(tmp_path, name):
    path = table(tmp_path / name, NANOSECONDS + 1_700_000_000 * 10**9, LOGIC.astype(np.int64))
    decoded = decode_recording(path, time_unit="ns")
    assert decoded.symbols.tolist() == SYMBOLS
    assert open_recording(path, time_unit="ns").sample_rate_hz == SAMPLE_RATE_HZ


def test_a_matlab_interval_takes_a_unit(tmp_path):
    savemat(path := tmp_path / "a.mat", {"dt": 200, "y": VOLTS})
    assert open_recording(path).sample_rate_hz is None
    assert open_recording(path, time_unit="ns").sample_rate_hz == SAMPLE_RATE_HZ


@pytest.mark.parametrize("heading", ["Time (ms),A", "Time,A\nms,V", "x-axis,1\n(ms),(V)"])
@pytest.mark.parametrize("first", ["about 0", "start", "ca. 0 us", "~0", "0s", "", "n/a"])
@pytest.mark.parametrize("values", [VOLTS, LOGIC.astype(int)], ids=["volts", "logic"])
def test_an_odd_first_time_leaves_the_rate(tmp_path, heading, first, values):
    path = table(tmp_path / "a.csv", [first, *TIMES[1:] * 1e3], values, heading)
    assert open_recording(path).sample_rate_hz == SAMPLE_RATE_HZ


def test_a_row_that_is_left_out_is_named(tmp_path):
    path = table(tmp_path / "a.csv", ["about 0", *TIMES[1:]], heading="Time (s),light")
    recording = open_recording(path)
    assert recording.channels[0].name == "light"
    assert "'about 0, " in recording.warnings[0]


def test_times_that_carry_their_unit_are_not_scaled_again(tmp_path):
    times = ["0", *(f"{time} ns" for time in NANOSECONDS[1:])]
    path = table(tmp_path / "a.csv", times, heading="Time (ns),A")
    assert open_recording(path).sample_rate_hz == SAMPLE_RATE_HZ
    given = open_recording(path, time_unit="ns")
    assert given.sample_rate_hz == SAMPLE_RATE_HZ
    assert "`time_unit` has no effect" in given.warnings[0]


def test_a_sample_rate_is_not_applied_to_resampled_rows(tmp_path):
    uneven = np.cumsum(np.random.default_rng(1).uniform(0.3, 3, len(VOLTS)))
    path = table(tmp_path / "a.csv", uneven, heading="Time (us),A")
    given = open_recording(path, sample_rate_hz=1e3)
    assert given.duration_s == pytest.approx(np.ptp(uneven) * 1e-6, rel=0.01)
    assert "`sample_rate_hz` has no effect" in given.warnings[-1]


WRITERS = {
    "samples.npy": lambda path: np.save(path, VOLTS),
    "times.npy": lambda path: table(path, TIMES),
    "rate.mat": lambda path: savemat(path, {"fs": SAMPLE_RATE_HZ, "y": VOLTS}),
    "a.f32": lambda path: VOLTS.astype("<f4").tofile(path),
    "samples.csv": lambda path: np.savetxt(path, VOLTS),
    "durations.txt": lambda path: path.write_text("pulse 500\nspace 1500\n" * 20),
    **{f"a.{suffix}": lambda path: encode_waveform(path, frames=5) for suffix in ("wav", "vcd")},
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("key", "value"), [("time_unit", "ns"), ("decimal", "point")])
def test_an_option_changes_the_time_scale_or_warns(tmp_path, name, key, value):
    WRITERS[name](path := tmp_path / name)
    plain, given = open_recording(path), open_recording(path, **{key: value})
    used = given.ticks_hz != plain.ticks_hz or (key, name) == ("decimal", "samples.csv")
    assert any(f"`{key}` has no effect" in warning for warning in given.warnings) != used


def test_a_sample_rate_leaves_a_time_unit_nothing_to_do(path):
    recording = open_recording(table(path, TIMES), time_unit="ns", sample_rate_hz=1e3)
    assert recording.sample_rate_hz == 1e3
    assert "`time_unit` has no effect" in recording.warnings[0]
