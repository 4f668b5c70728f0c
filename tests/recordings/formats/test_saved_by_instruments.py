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


def siglent(unit):
    """An SDS1000X-E's layout, with CH2 on. The instrument may leave the rate's unit unset."""
    header = bytearray(0x800)
    struct.pack_into("<4i" + 8 * "dq", header, 0, 0, 1, 0, 0, *4 * (0.25, 8), *4 * (1, 8))
    struct.pack_into("<dqdqIdII", header, 0xD4, 1e-4, 8, 0, 8, len(CODES), 5, 10, unit)
    return bytes(header) + (CODES.astype(int) + 128).astype("u1").tobytes()


def tektronix():
    """Version 3 of the layout, with samples of 16 bits."""
    header, size = bytearray(838), 2 * len(CODES)
    header[:10], header[15] = b"\x0f\x0f:WFM#003", 2
    for place, value in {16: 838, 114: 1, 118: 1, 122: 2, 142: 1, 826: size, 830: size}.items():
        struct.pack_into("<i", header, place, value)
    struct.pack_into("<i", header, 834, size)
    for place, value in {168: 0.01, 176: 1, 488: 2e-7}.items():
        struct.pack_into("<d", header, place, value)
    return bytes(header) + CODES.astype("<i2").tobytes() + bytes(8)


def yokogawa():
    header = f"WFM\nHDR NR_PT:{len(CODES)},PT_O:0,XIN:2E-7,YMU:0.01,YOF:1,BIT:32,BYT:4,\n"
    return header.encode() + CODES.astype("<f4").tobytes()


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content", "channel"),
    [
        pytest.param("a.bin", siglent(unit=15), "CH2", id="siglent"),
        pytest.param("a.bin", siglent(unit=0x3135AC70), "CH2", id="siglent-unit-unset"),
        pytest.param("a.wfm", tektronix(), "CH1", id="tektronix"),
        pytest.param("a.wfm", yokogawa(), "CH1", id="yokogawa"),
    ],
)
def test_other_makers_files_give_their_volts(tmp_path, name, content, channel):
    (file := tmp_path / name).write_bytes(content)
    volts, found_hz = load_recording(file, channel=channel)
    assert found_hz == SAMPLE_RATE_HZ
    np.testing.assert_allclose(volts, VOLTS, atol=0.006)
    np.testing.assert_array_equal(load_recording(file, sample_rate_hz=1e3)[0], volts)
    for length in (len(content) - 12, len(content) // 2, 100):
        file.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated|damaged"):
            inspect_recording(file)


@pytest.mark.slow
@pytest.mark.parametrize(("samples", "header"), [("a.wvf", "a.hdr"), ("A.WVF", "A.HDR")])
def test_yokogawas_pair_keeps_its_names_and_all_its_blocks(tmp_path, samples, header):
    (tmp_path / header).write_text(
        "//YOKOGAWA ASCII FILE FORMAT\n\n$PublicInfo\nFormatVersion 1.11\nModel DL1600\n"
        "Endian Big\nDataFormat Trace\nGroupNumber 1\nTraceTotalNumber 2\nDataOffset 6\n\n"
        "$Group1\nTraceNumber 2\nBlockNumber 2\nTraceName CH1 CH3\n"
        f"BlockSize {len(CODES)} {len(CODES)}\nVResolution 1 1E-2\nVOffset 0 1\nVDataType IS2 IS2\n"
        "HResolution 2E-7 2E-7\nHOffset 0 0\n"
    )
    content = bytes(6 + 4 * len(CODES)) + 2 * CODES.astype(">i2").tobytes()
    (tmp_path / samples).write_bytes(content)
    for name in (samples, header):
        decoded = decode_recording(tmp_path / name)
        assert (decoded.channel, decoded.symbols.tolist()) == ("CH3", 2 * SYMBOLS)
        assert [span.ending for span in decoded.spans] == ["gap", "end"]
    volts, found_hz = load_recording(tmp_path / samples, channel="CH3")
    assert found_hz == SAMPLE_RATE_HZ
    np.testing.assert_allclose(volts[: len(VOLTS)], VOLTS, atol=0.006)
    (tmp_path / samples).write_bytes(content[:-2])
    with pytest.raises(InputError, match="truncated"):
        inspect_recording(tmp_path / samples)
    (tmp_path / header).unlink()
    with pytest.raises(InputError, match=header):
        inspect_recording(tmp_path / samples)
