"""Photon time tags, as text and in PicoQuant's files."""

import struct

import numpy as np
import pytest

from ppmlink import InputError, decode_recording, inspect_recording, load_recording, load_scheme
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state

SLOT_PS = 123_456
SYMBOLS = np.random.default_rng(5).integers(32, size=60).tolist()


def arrivals(photons=12, width=1.0, background=0.03, most=None):
    """Return each photon's time in picoseconds. Pulses fill `width` of their slots."""
    rng, slots = np.random.default_rng(6), modulate(load_scheme("default"), SYMBOLS)
    lit = np.repeat(np.arange(len(slots)), rng.poisson(photons * slots).clip(0, most))
    dark = len(slots) * rng.random(round(background * len(slots)))
    return (np.sort(np.append(lit + width * rng.random(len(lit)), dark)) * SLOT_PS).astype(int)


def ptu(times, mode=2):
    """Return a HydraHarp file, whose records hold 25 bits of time and count their overflows."""
    records, wraps = [], 0
    for time in times.tolist():
        if time >> 25 > wraps:
            records.append(0xFE000000 | (time >> 25) - wraps)
            wraps = time >> 25
        records.append(time & (1 << 25) - 1)
    whole = {"Measurement_Mode": mode, "TTResultFormat_TTTRRecType": 0x01010204}
    whole |= {"TTResultFormat_BitsPerRecord": 32, "TTResult_NumberOfRecords": len(records)}
    tags = [struct.pack("<32siIq", k.encode(), -1, 0x10000008, v) for k, v in whole.items()]
    tags.append(struct.pack("<32siId", b"MeasDesc_GlobalResolution", -1, 0x20000008, 1e-12))
    tags.append(struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0))
    return b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(tags) + np.array(records, "<u4").tobytes()


def check(file, **options):
    decoded = decode_recording(file, **options)
    assert decoded.symbols.tolist() == SYMBOLS
    assert decoded.slot_rate_hz == pytest.approx(1e12 / SLOT_PS, rel=1e-3)
    return decoded


def test_a_picoquant_file(tmp_path):
    file, times = tmp_path / "run.ptu", arrivals()
    file.write_bytes(ptu(times))
    check(file, slot_rate_hz=8.15e6)
    assert load_recording(file, slot_rate_hz=8.15e6)[0].sum() == len(times)
    for content, cause in [
        (ptu(times)[:-40], "truncated"),
        (ptu(times)[:100], "truncated"),
        (ptu(times, mode=3), "T2 mode"),
    ]:
        file.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            inspect_recording(file)


@pytest.mark.slow
@pytest.mark.parametrize(
    "light",
    [{}, {"width": 0.25}, {"width": 0.01, "background": 1}, {"width": 0.01, "most": 1}],
    ids=["full slots", "quarter slots", "short pulses in background", "one click a pulse"],
)
def test_the_slot_clock_comes_from_the_arrivals(tmp_path, light):
    np.savetxt(tmp_path / "tags.txt", arrivals(**light) * 1e-3, header="time (ns)")
    check(tmp_path / "tags.txt", tags=True)
    seen = inspect_recording(tmp_path / "tags.txt", tags=True)
    assert seen.slot_rate_hz == pytest.approx(1e12 / SLOT_PS, rel=1e-3)


@pytest.mark.slow
def test_detectors_are_summed_without_the_trigger(tmp_path):
    times = arrivals()
    rows = [*zip(np.random.default_rng(7).integers(1, 5, len(times)), times, strict=True)]
    rows += [(0, time) for time in range(0, times[-1], 12_500)]
    np.savetxt(tmp_path / "tags.csv", sorted(rows, key=lambda row: row[1]), "%d", ",")
    assert check(tmp_path / "tags.csv", tags=True, time_unit="ps").channel == "all"


@pytest.mark.parametrize("header", ["", "channel,time_ps"])
@pytest.mark.parametrize(("detectors", "separator"), [(1, ","), (2, "\t"), (4, ","), (0, ",")])
def test_without_the_option_the_error_names_it(tmp_path, header, detectors, separator):
    times = arrivals()[:300]
    numbers = np.random.default_rng(8).integers(detectors or 1, size=len(times))
    table = np.column_stack([numbers, times]) if detectors else times
    heading = header.replace(",", separator) if detectors else header[8:]
    np.savetxt(tmp_path / "tags.csv", table, "%d", separator, header=heading, comments="")
    with pytest.raises(InputError, match="tags=True"):
        inspect_recording(tmp_path / "tags.csv", time_unit="ps")


@pytest.mark.slow
def test_faint_pulses_decode_nearly_as_well_as_their_true_counts(tmp_path):
    scheme, rng = load_scheme("default"), np.random.default_rng(1)
    sent = Prbs(23, start_state(23, 1)).symbols(600, 32)
    counts = rng.poisson(3 * modulate(scheme, sent) + 0.02)
    slots = np.repeat(np.arange(len(counts)), counts)
    np.savetxt(tmp_path / "tags.txt", np.sort(slots + rng.random(len(slots))) * 1e5, "%d")
    scores = counts.reshape(600, -1)[:, scheme.data_slots.ravel()] @ scheme.codewords.T
    ideal = np.mean(scores.argmax(axis=1) != sent)
    decoded = decode_recording(tmp_path / "tags.txt", tags=True, time_unit="ps")
    assert decoded.result.ser.value < ideal + 0.01
