import numpy as np
import pytest

from ppmlink.errors import InputError
from ppmlink.recordings.decode import decode_recording
from ppmlink.recordings.inspect import inspect_recording
from tests.recordings.formats.signal import (
    LOGIC,
    NOISE,
    RATIO,
    SAMPLE_RATE_HZ,
    SYMBOLS,
    TIMES,
    VOLTS,
)


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


PLAIN = rows("{:.7f},{:.3f}", TIMES, VOLTS)
INDEX = range(len(VOLTS))
CHANGES = np.flatnonzero(np.diff(LOGIC.astype(int), prepend=-1))
SIDE_NOTES = ["Record Length,5512,", "Sample Interval,2e-07,", "Source,CH1,", *[",,"] * 5509]
UNEVEN = np.flatnonzero(np.random.default_rng(1).random(len(VOLTS)) < 0.9)
LAYOUTS = {
    "no header": PLAIN,
    "settings above": "Model,X 1\nPoints,5512\n1,2\n\n,,\nTIME,CH1\n" + PLAIN,
    "settings beside": rows("{},{:.7f},{:.3f},", SIDE_NOTES, TIMES, VOLTS),
    "units row": "Time,A\n(us),(mV)\n\n" + rows("{:.1f},{:.0f}", TIMES * 1e6, VOLTS * 1e3),
    "unit in the name": "Time [µs],A\n" + rows("{:.1f},{:.3f}", TIMES * 1e6, VOLTS),
    "unit in the cells": "t,A\n" + rows("{:.0f} ns,{:.0f}mV", TIMES * 1e9, VOLTS * 1e3),
    "unit in the settings": "Horizontal Units,ms\nt,A\n" + rows("{:.4f},{}", TIMES * 1e3, VOLTS),
    "increment": "X,CH1,Start,Increment,\nSequence,Volt,0,2e-7\n" + rows("{},{},", INDEX, VOLTS),
    "index and time": "Index,Time(s),A\n" + rows("{},{:.7f},{:.3f}", INDEX, TIMES, VOLTS),
    "time last": "A,Time\n" + rows("{:.3f},{:.7f}", VOLTS, TIMES),
    "stated rate": "; Samplerate: 5 MHz\nlogic,logic\n" + rows("0,{}", LOGIC),
    "rounded times": "Time,A\n" + rows("{:.2e},{:.3f}", TIMES, VOLTS),
    "rounded logic": "Time,A\n" + rows("{:.6f},{}", TIMES, LOGIC),
    "descending": "Time,A\n" + rows("{:.7f},{:.3f}", TIMES[::-1], VOLTS[::-1]),
    "uneven": "Time,A\n" + rows("{:.7f},{:.3f}", TIMES[UNEVEN], VOLTS[UNEVEN]),
    "transitions": "Time [s],D0\n" + rows("{:.9f},{}", TIMES[CHANGES], LOGIC[CHANGES]),
    "clock times": "Time,D0\n"
    + rows("2024-05-01T10:00:00.{:09.0f}+00:00,{}", TIMES[CHANGES] * 1e9, LOGIC[CHANGES]),
    "semicolons": "Time;A;\n" + rows("{:.7f};{:.3f};", TIMES, VOLTS).replace(".", ","),
    "tabs": "Time\tA\n" + PLAIN.replace(",", "\t").replace(".", ","),
    "spaces": "# t A\n" + PLAIN.replace(",", "   "),
    "quoted commas": '"Time","A"\n' + rows('"{:.7f}","{:.3f}"', TIMES, VOLTS).replace(".", ","),
    "commas for both": "Time,A\n" + PLAIN.replace(".", ","),
    "empty rows and a footer": "Time,A\n" + PLAIN.replace("\n", "\n,\n\n", 99) + "End of data\n",
    "increment in a name": "CH1V,t0 =0, tInc = 2e-07,\n" + rows("{:.3f},,", VOLTS),
    "one column": "XInc:,2.0E-07\nXUnits:,second\nData:,\n" + rows("{:.3f}", VOLTS),
    "grouped rate": 'Sample Rate,"5,000,000"\nA\n' + rows("{:.3f}", VOLTS),
    "words": "Time (s),D0\n" + rows("{:.7f},{}", TIMES, LOGIC > 0),
    "clock first": "Time (s),A,B\n" + rows("{:.7f},{},{}", TIMES, np.array(INDEX) // 7 % 2, LOGIC),
    "noise first": "Time,A,B\n" + rows("{:.7f},{:.3f},{:.3f}", TIMES, NOISE[::-1], VOLTS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_symbols_and_the_slot_rate(tmp_path, layout):
    path = tmp_path / "scope.csv"
    path.write_text(LAYOUTS[layout], encoding="utf-8")
    decoded = decode_recording(path)
    assert decoded.symbols.tolist() == SYMBOLS
    assert decoded.slot_rate_hz == pytest.approx(SAMPLE_RATE_HZ / RATIO, rel=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "scope.csv"
    path.write_text(LAYOUTS["unit in the name"], encoding=encoding, newline=newline)
    seen = inspect_recording(path)
    assert (seen.samples, seen.sample_rate_hz, seen.channels) == (len(VOLTS), 5e6, ("A",))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("Source,CH2,CH4\nSecond,Value,Value\n", ("CH2", "CH4")),
        ("Time,A,B\n(s),(°C),(V)\n", ("A", "B")),
        ("Time (s),D0,D1\n-2E-07,?,?\n", ("D0", "D1")),
        ("; Channels (2/8): D0, D5\nseconds,logic,logic\n", ("D0", "D5")),
        ("x-axis,2,4\nsecond,Volt,Volt\n-2E-07,,\n", ("2", "4")),
    ],
)
def test_channels_keep_the_instruments_numbers(tmp_path, head, names):
    path = tmp_path / "scope.csv"
    path.write_text(head + rows("{:.7f},0,{:.3f}", TIMES, VOLTS), encoding="utf-8")
    seen = inspect_recording(path)
    assert (seen.channels, seen.channel, seen.warnings) == (names, names[1], ())


def test_missing_rows_are_a_gap(tmp_path):
    path = tmp_path / "scope.csv"
    kept = np.r_[:2000, 2500 : len(VOLTS)]
    path.write_text(rows("{:.7f},{:.3f}", TIMES[kept], VOLTS[kept]))
    assert inspect_recording(path).to_dict()["gaps"] == [{"sample": 2000, "lost_samples": 500}]


@pytest.mark.parametrize(
    ("text", "advice", "settling"),
    [
        (rows("{:.3f}", VOLTS).replace(".", ","), "decimal=", {"decimal": "comma"}),
        (
            "Time,A\n" + rows("{:.7f},{:.3f}", np.roll(TIMES, 99), VOLTS),
            "sample_rate_hz",
            {"sample_rate_hz": 5e6},
        ),
    ],
    ids=["commas", "disorder"],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, advice, settling):
    path = tmp_path / "scope.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=advice):
        decode_recording(path)
    assert decode_recording(path, **settling).symbols.tolist() == SYMBOLS


def test_no_rate_is_made_up(tmp_path):
    path = tmp_path / "scope.csv"
    path.write_text("Time,A\n" + rows("{:.0f},{:.3f}", TIMES * 1e9, VOLTS))
    seen = inspect_recording(path)
    assert (seen.sample_rate_hz, seen.slot_rate_hz) == (None, None)
    assert "sample_rate_hz" in seen.warnings[0]
    assert inspect_recording(path, time_unit="ns").sample_rate_hz == 5e6


def test_text_among_the_numbers_is_refused_by_its_line(tmp_path):
    path = tmp_path / "scope.csv"
    path.write_text("Time,A\n" + PLAIN.replace("0.0001000,", "oops,"))
    with pytest.raises(InputError, match="line 502 has 'oops'"):
        inspect_recording(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN + "0.00110", "truncated within line 5513"),
        (PLAIN + "0.0011024,6.4e-", "truncated within line 5513"),
        ("1.5,0.5," * 20_000 + "\n", "one row for each sample"),
        (PLAIN[:900] + '\n0,"' + "x" * 140_000 + "\n" + PLAIN, "where a number belongs"),
        (LAYOUTS["clock times"].replace("05-01T10:00:00.0005", "13-45T10:00:00.0005"), "2024-13"),
    ],
    ids=["cut row", "cut number", "one row", "open quote", "no such date"],
)
def test_a_broken_file_is_refused(tmp_path, text, cause):
    path = tmp_path / "scope.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        inspect_recording(path)


@pytest.mark.parametrize("ending", ["", "\nEnd of data", "\n  ", "\n\x1a"])
def test_a_whole_file_needs_no_last_line_end(tmp_path, ending):
    path = tmp_path / "scope.csv"
    path.write_text(PLAIN.rstrip() + ending)
    assert inspect_recording(path).samples == len(VOLTS)


@pytest.mark.parametrize(("separator", "start"), [(",", 0), ("\t", 0), (",", 5000)])
def test_commas_between_thousands_are_not_taken_for_decimal_marks(tmp_path, separator, start):
    cells = (f'"{time:,}"' if time >= 1000 else time for time in range(start, start + 90_000, 100))
    lines = (f"{cell}{separator}{row % 3 // 2}\n" for row, cell in enumerate(cells))
    (file := tmp_path / "a.csv").write_text(f"Time (us){separator}Light\n" + "".join(lines))
    with pytest.raises(InputError, match="thousands"):
        inspect_recording(file)
    recording = inspect_recording(file, decimal="point")
    assert (recording.samples, recording.sample_rate_hz) == (900, 1e4)
