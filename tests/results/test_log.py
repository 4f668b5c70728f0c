import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

from ppmlink import __version__
from ppmlink.errors import InputError, LinkError
from ppmlink.linktest import recorder
from ppmlink.results.counts import Spread
from ppmlink.results.log_reader import load_log
from ppmlink.results.log_writer import LogWriter
from tests.results.logs import SCHEME, counts, drop_last_line, start, write_run

ROOT = Path(__file__).parents[2]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "link.jsonl"


def wait_for(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def python(script, *arguments, **options):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, **options)


def test_a_run_comes_back_as_it_was_logged(log):
    note = 'two\nlines, "µ", \u2028 and an undecodable \udce9'
    boards = [{"id": "E6605838", "firmware": "0.1.0"}]
    result = write_run(log, note=note, boards=boards, settings={"flip": np.float32(0.5)})
    (run,) = load_log(log)
    assert (run.result, run.scheme) == (result, SCHEME)
    assert (run.header.note, run.header.boards, run.header.seed) == (note, boards, 1)
    assert run.header.settings == {"flip": 0.5}
    assert run.header.host["ppmlink"] == __version__
    assert run.header.utc.endswith("+00:00")
    assert run.history["symbol_errors"].tolist()[-1] == 10
    assert run.events[["slot", "event"]].tolist() == [(3, "lock_found")]


def test_every_line_is_strict_json(log):
    write_run(log, settings={"slot_rate_hz": float("inf")})
    lines = log.read_text().splitlines()
    records = [json.loads(line, parse_constant=pytest.fail) for line in lines]
    assert (records[0]["type"], records[-1]["type"]) == ("header", "result")


def test_counts_keep_coming_while_the_run_stalls(log, monkeypatch):
    assert recorder.PERIOD_S < 1
    monkeypatch.setattr(recorder, "PERIOD_S", 0.01)
    with start(log) as run:
        run.update(counts(500, 2), link_time_s=0.013, locked=True)
        wait_for(lambda: log.read_text().count('"frames_sent":500') >= 3)
        (so_far,) = load_log(log)
    assert (so_far.result.complete, so_far.result.symbol_errors) == (False, 2)


@pytest.mark.slow
def test_a_killed_run_has_its_last_counts_and_their_interval(log):
    script = """
import sys, time
from tests.results.logs import counts, start
with start(sys.argv[1]) as run:
    run.update(counts(5000, 7), link_time_s=0.13, locked=True)
    time.sleep(600)
"""
    with python(script, log) as child:
        try:
            wait_for(lambda: log.exists() and '"frames_sent":5000' in log.read_text())
        finally:
            child.kill()
    result = load_log(log)[0].result
    exact = binomtest(7, 5000).proportion_ci()
    assert not result.complete
    assert (result.ser.low, result.ser.high) == pytest.approx((exact.low, exact.high))


def test_an_unfinished_run_keeps_the_interval_that_its_bursts_widened(log):
    # All 100 errors fall in one of 100 blocks, and no two are neighbours.
    spread = Spread(100, 100_000, 100 * 1000**2, 100 * 1000, 100**2)
    finished = write_run(log, counts(100_000, 100, symbol_spreads=(spread,)))
    drop_last_line(log)
    assert finished.ser.high > 3 * binomtest(100, 100_000).proportion_ci().high
    assert load_log(log)[0].result.ser == finished.ser


def test_a_log_torn_anywhere_is_read_and_appended_to(log):
    write_run(log)
    whole = log.read_bytes()
    header_end = whole.index(b"\n")
    for cut in (0, 1, 9, 40, header_end, header_end + 30, len(whole) - 9, len(whole) - 1):
        log.write_bytes(whole[:cut])
        before = load_log(log)
        assert [run.result.complete for run in before] == [cut == len(whole) - 1][
            : cut >= header_end
        ]
        added = write_run(log)
        assert [run.result for run in load_log(log)] == [*(run.result for run in before), added]
        assert log.read_bytes().startswith(whole[:cut])


@pytest.mark.parametrize(
    "line",
    [
        "[1]",
        "7",
        "\0\0\0",
        '{"type":"counts","run":"nobody"}',
        '{"type":"counts","run":"RUN","counts":{"bits":"many"},"elapsed_s":1,"link_time_s":1}',
        '{"type":"result","run":"RUN","result":{"source":"model","complete":true,"bits":"x"}}',
        '{"type":"header","format":1,"run":"other"}',
    ],
)
def test_a_damaged_line_is_skipped_and_named(log, line):
    result = write_run(log)
    header, rest = log.read_text().split("\n", 1)
    log.write_text(f"{header}\n{line.replace('RUN', json.loads(header)['run'])}\n{rest}")
    warnings = []
    assert [run.result for run in load_log(log, on_warning=warnings.append)] == [result]
    assert "line 2" in warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_saved_on_windows_reads_the_same(log, encoding):
    result = write_run(log)
    log.write_bytes(("\n" + log.read_text()).replace("\n", "\r\n").encode(encoding))
    assert [run.result for run in load_log(log)] == [result]


def test_interleaved_runs_are_told_apart(log):
    with start(log, note="a") as first, start(log, note="b") as second:
        second.finish(counts(200, 2), complete=True)
        first.finish(counts(100, 1), complete=True)
    found = [(run.header.note, run.result.frames_sent) for run in load_log(log)]
    assert found == [("a", 100), ("b", 200)]


def test_two_processes_never_break_each_others_lines(log):
    write_run(log)
    script = """
import sys
from ppmlink.results.log_writer import LogWriter
writer = LogWriter(sys.argv[1])
print(flush=True)
input()
for number in range(60):
    writer.append([{"by": sys.argv[2], "number": number, "padding": "x" * 70_000}])
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with python(script, log, "a", **pipes) as a, python(script, log, "b", **pipes) as b:
        for child in (a, b):
            child.stdout.readline()
        for child in (a, b):
            child.stdin.write(b"\n")
            child.stdin.flush()
    records = [json.loads(line) for line in log.read_text().splitlines()]
    for name in "ab":
        assert [r["number"] for r in records if r.get("by") == name] == list(range(60))


@pytest.mark.parametrize("content", [b"time,volts\n0,1\n", b'{"a":1}\n', b"\x89PNG\r\n", b"notes"])
def test_another_kind_of_file_is_neither_read_nor_touched(log, content):
    log.write_bytes(content)
    for action in (write_run, load_log):
        with pytest.raises(InputError, match="not a ppmlink log"):
            action(log)
    assert log.read_bytes() == content


def test_a_newer_format_is_refused_by_name(log):
    write_run(log)
    current = log.read_text()
    newer = current.replace('"format":1', '"format":2', 1)
    log.write_text(newer)
    for action in (write_run, load_log):
        with pytest.raises(InputError, match=r"format 2.*upgrade"):
            action(log)
    log.write_text(current + newer)
    with pytest.raises(InputError, match="format 2"):
        load_log(log)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_still_prints_the_result(log):
    script = """
import resource, sys
from ppmlink.cli.views.result import exit_code, show_result
from tests.results.logs import write_run
resource.setrlimit(resource.RLIMIT_FSIZE, (1100, 1100))
result = write_run(sys.argv[1])
show_result(result, True)
sys.exit(exit_code(result))
"""
    child = python(script, log, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    out, err = child.communicate()
    assert (json.loads(out)["symbol_errors"], child.returncode) == (10, 1)
    assert "cannot write the log" in err
    assert load_log(log)[0].result.symbol_errors == 10


def test_logging_resumes_when_the_disk_has_room_again(log, monkeypatch):
    def refuse(self, records):
        raise OSError(28, "No space left on device")

    seen = []
    monkeypatch.setattr(LogWriter, "append", refuse)
    with start(log, on_progress=seen.append) as run:
        run.update(counts(10), link_time_s=0.001, locked=True)
        monkeypatch.undo()
        result = run.finish(counts(20), complete=True)
    assert "No space left" in seen[0].result.warnings[0]
    assert result.error is None
    assert "No space left" in result.warnings[0]
    assert load_log(log)[0].result == result


def test_a_failure_is_logged_with_its_reason(log):
    def unplug():
        with start(log) as run:
            run.update(counts(300, 1), link_time_s=0.01, locked=True)
            raise LinkError("the board is gone")

    with pytest.raises(LinkError):
        unplug()
    result = load_log(log)[0].result
    assert (result.complete, result.frames_sent, result.error) == (False, 300, "the board is gone")


def test_a_flood_of_events_is_counted_and_hides_no_reset(log):
    with start(log) as run:
        events = [("lock_lost", slot) for slot in range(500)] + [("reset", 500)]
        run.update(counts(10), link_time_s=0.001, locked=False, events=events)
    logged = load_log(log)[0].events["event"].tolist()
    records = map(json.loads, log.read_text().splitlines())
    assert logged[-1] == "reset"
    assert len(logged) < 501 == len(logged) + sum(r.get("events_left_out", 0) for r in records)
