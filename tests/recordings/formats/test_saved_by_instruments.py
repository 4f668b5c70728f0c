"""Oscilloscopes' binary files, SPICE output, and other layouts that are easily misread."""

import struct

import numpy as np
import pytest
from scipy.io import savemat

from ppmlink import InputError, decode_recording, inspect_recording, load_recording
from ppmlink.recordings.formats import durations, matlab
from ppmlink.recordings.formats.detect import open_recording
from tests.recordings.formats.signal import LOGIC, SAMPLE_RATE_HZ, SYMBOLS, TIMES, VOLTS

CODES = np.rint((VOLTS - 1) / 0.01).astype("i1")
RUNS = np.diff(np.flatnonzero(np.diff(LOGIC, prepend=0))) * 100


def isf(kind="RI"):
    return (
        f':WFMP:BYT_N 1;ENC BIN;BN_F {kind};BYT_O MSB;WFI "Ch3, DC";NR_P {len(CODES)};PT_F Y;'
        f"XIN 2E-7;XZE 0;PT_O 0;YMU 0.01;YOF 0;YZE 1;:CURV #4{len(CODES):04}"
    ).encode() + CODES.tobytes()


def lecroy(segments=1):
    block = bytearray(346)
    block[:8], block[16:26], block[34] = b"WAVEDESC", b"LECROY_2_3", 1
    count = segments * len(CODES)
    for place, value in {36: 346, 60: count, 116: count, 144: segments}.items():
        struct.pack_into("<i", block, place, value)
    for place, value in {156: 0.01, 160: -1, 176: 2e-7}.items():
        struct.pack_into("<f", block, place, value)
    return bytes(block) + segments * CODES.tobytes()


def rohde_schwarz():
    return struct.pack("<II", 4, len(VOLTS)) + VOLTS.astype("<f4").tobytes()


def spice(kind):
    header = (
        "Title: receiver\nDate: today\nPlotname: Transient Analysis\nFlags: real\n"
        f"No. Variables: 3\nNo. Points: {len(VOLTS)}\n{'Command: LTspice' * (kind == 'ltspice')}\n"
        "Variables:\n\t0\ttime\ttime\n\t1\tv(a)\tvoltage\n\t2\tv(out)\tvoltage\n"
    )
    rows = list(zip(TIMES, np.full(len(VOLTS), 5.0), VOLTS, strict=True))
    if kind == "text":
        points = (f" {i}\t{t:e}\n\t{a:e}\n\t{v:e}\n\n" for i, (t, a, v) in enumerate(rows))
        return f"{header}Values:\n{''.join(points)}".replace("\n", "\r\n").encode()
    encoding, row = ("utf-16-le", "<dff") if kind == "ltspice" else ("ascii", "<ddd")
    return f"{header}Binary:\n".encode(encoding) + b"".join(struct.pack(row, *r) for r in rows)


@pytest.mark.parametrize(
    ("name", "content", "channel", "rate_hz"),
    [
        pytest.param("a.isf", isf(), "CH3", SAMPLE_RATE_HZ, marks=pytest.mark.slow, id="isf"),
        pytest.param("a.trc", lecroy(), "CH1", SAMPLE_RATE_HZ, marks=pytest.mark.slow, id="trc"),
        pytest.param("a.Wfm.bin", rohde_schwarz(), "CH1", None, id="rohde-schwarz"),
        *(
            pytest.param("a.raw", spice(kind), "v(out)", SAMPLE_RATE_HZ, id=kind)
            for kind in ("text", "ngspice", "ltspice")
        ),
    ],
)
def test_a_file_gives_its_volts_unless_it_is_cut_short(tmp_path, name, content, channel, rate_hz):
    (file := tmp_path / name).write_bytes(content)
    volts, found_hz = load_recording(file, channel=channel)
    assert found_hz == rate_hz
    np.testing.assert_allclose(volts, VOLTS, atol=0.006)
    for length in (len(content) - 100, len(content) // 2, 100):
        file.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated|damaged"):
            inspect_recording(file)


@pytest.mark.slow
def test_what_the_library_would_misread(tmp_path):
    (tmp_path / "a.trc").write_bytes(lecroy(segments=3))
    decoded = decode_recording(tmp_path / "a.trc")
    assert decoded.symbols.tolist() == 3 * SYMBOLS
    assert [span.ending for span in decoded.spans] == ["gap", "gap", "end"]
    (tmp_path / "a.isf").write_bytes(isf("RP"))
    with pytest.raises(InputError, match="not signed"):
        inspect_recording(tmp_path / "a.isf")


def test_yokogawas_traces_keep_their_names(tmp_path):
    header = '"Model Name" ,"DLM4000 "\n"TraceName" ,"CH1   ","CH3   "\n"HUnit" ,"s ","s "\n\n'
    rows = (f"{t:e}, 3.3, {v:e},\n" for t, v in zip(TIMES, VOLTS, strict=True))
    (tmp_path / "a.csv").write_text(header + "".join(rows))
    assert [trace.name for _, trace in open_recording(tmp_path / "a.csv").traces] == ["CH1", "CH3"]


def test_tasmotas_letters_repeat_earlier_durations(tmp_path):
    (file := tmp_path / "log").write_text('RESULT = {"RawData":"+900-450+560cC-1690CbA","N":[9]}')
    (trace,) = open_recording(file).channels
    assert np.diff(trace.times, prepend=0).tolist() == [
        900,
        450,
        560,
        560,
        560,
        1690,
        560,
        450,
        900,
    ]
    file.write_text('RESULT = {"RawData":"+900-450+560cC-1690CbZ"}')
    with pytest.raises(InputError, match="uses Z"):
        open_recording(file)


def test_the_limit_on_matlab_files_applies_after_unpacking(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"a": np.zeros(9000), "b": np.zeros(9000)}, do_compression=True)
    monkeypatch.setattr(matlab, "_MOST_BYTES", 150_000)
    assert open_recording(tmp_path / "a.mat").samples == 9000
    monkeypatch.setattr(matlab, "_MOST_BYTES", 140_000)
    with pytest.raises(InputError, match="too large"):
        open_recording(tmp_path / "a.mat")


@pytest.mark.parametrize("forms", [("pulse {}", "space {}"), ("+{}", "-{}"), ("{},", "{},")])
def test_plain_durations_are_not_parsed_line_by_line(tmp_path, monkeypatch, forms):
    taken, take = [], durations._Parser._take
    monkeypatch.setattr(
        durations._Parser, "_take", lambda *args, **named: taken.append(take(*args, **named))
    )
    lines = (forms[place % 2].format(run) + "\n" for place, run in enumerate(RUNS))
    (tmp_path / "a.txt").write_text("".join(lines))
    (trace,) = open_recording(tmp_path / "a.txt", time_unit="us").channels
    assert trace.times[: len(RUNS) - 1].tolist() == np.cumsum(RUNS)[:-1].tolist()
    assert len(taken) < 5


def test_transitions_are_loaded_as_samples_with_nan_in_gaps(tmp_path):
    header = "$timescale 1us $end $var wire 1 ! led $end $enddefinitions $end\n"
    (tmp_path / "a.vcd").write_text(header + "#0 0! #20 1! #30 0! #50 x! #70 1! #80 0! #100")
    levels, rate_hz = load_recording(tmp_path / "a.vcd", sample_rate_hz=1e5)
    np.testing.assert_array_equal(levels, [0, 0, 1, 0, 0, np.nan, np.nan, 1, 0, 0])
    assert rate_hz == 1e5
    levels, rate_hz = load_recording(tmp_path / "a.vcd")
    assert (len(levels), np.nansum(levels), rate_hz) == (100, 20, 1e6)
