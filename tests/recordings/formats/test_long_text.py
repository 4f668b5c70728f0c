"""Text files are read in blocks, through a temporary file."""

import gc
import tempfile
import tracemalloc

import numpy as np
import pytest

from ppmlink.errors import InputError
from ppmlink.recordings import column, recording, slicing
from ppmlink.recordings.formats import vcd_dump
from ppmlink.recordings.formats.csv import table as csv_table
from ppmlink.recordings.formats.detect import open_recording
from ppmlink.recordings.inspect import inspect_recording
from ppmlink.recordings.slicing import edge_stream
from ppmlink.recovery.edges import Edges
from tests.recordings.formats.test_csv import LAYOUTS
from tests.recordings.formats.test_instruments import IN_TWO, WHOLE, rows, saved

TEXTS = LAYOUTS | WHOLE | IN_TWO
TEXTS["empty cells"] = "Time (s),A\n" + rows(
    "{},{}",
    [k / 1e3 if k % 50 != 7 else "" for k in range(999)],
    [("", "X", k % 5, 9.9e37, k % 3)[k // 40 % 5] for k in range(999)],
)
BLOCKED = [
    *("rounded times", "descending", "uneven", "transitions", "empty cells", "hex", "X between"),
    *("levels and durations", "steps of different heights", "times start again", "x at each edge"),
    *("vector", "vector partly unknown", "open collector", "x in a dump", "no data at first"),
]


def shrink(monkeypatch, block_rows):
    monkeypatch.setattr(column, "BLOCK_ROWS", block_rows)
    monkeypatch.setattr(column, "_MOST_HELD_BYTES", 0)
    monkeypatch.setattr(csv_table, "_BATCH_CHARACTERS", 12 * block_rows)
    monkeypatch.setattr(vcd_dump, "_HELD_CHANGES", block_rows)


def contents(path):
    found = []
    for part, trace in open_recording(path).traces:
        if isinstance(trace, recording.Transitions):
            gaps = [value for gap in trace.gaps for value in (gap.at, gap.lost)]
            numbers = [*trace.times[:], trace.length, trace.starts_high, *gaps]
        else:
            numbers = np.concatenate(list(trace.chunks()))
        found.append(
            ((trace.name, part.gaps, part.notes, part.warnings), [*numbers, part.ticks_hz])
        )
    return found


@pytest.mark.parametrize("layout", BLOCKED)
def test_small_blocks_on_disk_give_what_one_in_memory_does(tmp_path, monkeypatch, layout):
    path = saved(tmp_path, TEXTS[layout])
    whole = contents(path)
    shrink(monkeypatch, 37)
    for (labels, numbers), (same_labels, same) in zip(whole, contents(path), strict=True):
        assert labels == same_labels
        np.testing.assert_allclose(same, numbers, rtol=1e-9, atol=1e-9)


def long_text(kind, count):
    index = np.arange(count)
    if kind == "samples":
        return "Time (s),A\n" + rows("{:.6f},{}", index / 1e6, index // 3 % 2 + index % 7 / 100)
    if kind == "transitions":
        return "Time (s),A\n" + rows("{:.6f},{}", (3 * index + index % 2) / 1e6, index % 2)
    return "$var wire 1 ! a $end $enddefinitions $end\n" + rows("#{} {}!", 3 * index, index % 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["samples", "transitions", "vcd"])
def test_memory_is_flat_in_the_length_of_the_file(tmp_path, monkeypatch, kind):
    shrink(monkeypatch, 2048)
    monkeypatch.setattr(recording, "CHUNK_SAMPLES", 2048)
    monkeypatch.setattr(slicing, "_BLOCK_EDGES", 2048)
    monkeypatch.setattr(csv_table, "_HEAD_CHARACTERS", 4096)

    def peak_bytes(count):
        path = saved(tmp_path, long_text(kind, count))
        # With the collector off, the peak does not depend on when it would have run.
        gc.disable()
        tracemalloc.start()
        try:
            opened = open_recording(path)
            stream = edge_stream(opened, opened.channels[0], (0.4, 0.6))
            edges = sum(len(item.times) for item in stream if isinstance(item, Edges))
            assert edges == pytest.approx(count / 3 if kind == "samples" else count, abs=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
            gc.enable()

    peak_bytes(1000)  # what is imported on first use is not part of either peak
    # One array of the extra rows would take 8 bytes for each.
    assert peak_bytes(66_000) - peak_bytes(22_000) < 3 * 44_000


@pytest.mark.parametrize("layout", ["transitions", "vector"])
def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch, layout):
    path = saved(tmp_path, TEXTS[layout])
    shrink(monkeypatch, 37)

    def full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(InputError, match=r"temporary folder .*: No space.*another folder$"):
        inspect_recording(path)
