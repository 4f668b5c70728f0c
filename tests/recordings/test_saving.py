"""A capture is kept when the disk fills, and is readable if its process never finishes."""

import errno
import io
from pathlib import Path

import numpy as np
import pytest

from ppmlink import RecordingGap, load_recording
from ppmlink.recordings.formats.detect import open_recording
from ppmlink.recordings.saving import save_capture

READINGS = np.random.default_rng(9).integers(4096, size=40_000).astype(np.uint16)
ROOM_BYTES = 30_001


class Cramped(io.FileIO):
    """A file that behaves as under `ulimit -f`: it takes what fits, and then fails."""

    def write(self, data):
        if self.tell() >= ROOM_BYTES:
            raise OSError(errno.EFBIG, "File too large")
        return super().write(bytes(data)[: ROOM_BYTES - self.tell()])


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf", "a.vcd"])
def test_what_had_room_is_kept(tmp_path, monkeypatch, name):
    plain = Path.open

    def cramped(path, mode="r", buffering=-1, *args, **named):
        if "w" not in mode:
            return plain(path, mode, buffering, *args, **named)
        file = io.BufferedWriter(Cramped(path, "w")) if buffering else Cramped(path, "w")
        return file if "b" in mode else io.TextIOWrapper(file, "utf-8")

    monkeypatch.setattr(Path, "open", cramped)
    monkeypatch.setattr("tarfile.bltn_open", lambda path, mode: cramped(Path(path), mode))
    pieces = (piece for piece in np.split(READINGS, 10))
    saved, problem = save_capture(tmp_path / name, pieces, 1e5, True, {"source": "emulator"})
    assert (saved, "too large" in problem) == (tmp_path / name, True)
    kept, _ = load_recording(saved, channel="1")
    assert len(kept) > 1000
    np.testing.assert_array_equal(kept, READINGS[: len(kept)])
    whole = saved if name == "a.sigmf-meta" else tmp_path / "a-unfinished.sigmf-meta"
    assert str(whole) in problem
    np.testing.assert_array_equal(load_recording(whole, channel="1")[0], READINGS[:15_000])
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", ["a.sigmf", "a.vcd"])
def test_a_capture_in_progress_is_visible_and_readable(tmp_path, name):
    def pieces():
        yield from (READINGS[:300], RecordingGap(300, 7), READINGS[300:500])
        so_far = open_recording(tmp_path / "a-unfinished.sigmf-meta")
        assert (so_far.samples, so_far.gaps) == (500, (RecordingGap(300, 7),))
        assert not list(tmp_path.glob(".*"))

    assert save_capture(tmp_path / name, pieces(), 1e5, True, {"source": "emulator"})[1] is None
    assert [file.name for file in tmp_path.iterdir()] == [name]
