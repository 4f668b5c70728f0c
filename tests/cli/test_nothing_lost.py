"""One output that cannot be written costs none of the others, and is never passed over."""

import errno
import json
import os
import sys
from pathlib import Path

import pytest

from ppmlink import load_log
from ppmlink.cli.app import run
from ppmlink.cli.streams import with_guarded_streams
from ppmlink.errors import InputError
from ppmlink.linktest.compare import sync

SWEEP = "sweep --model --vary flip --values 0.1,0.2 --frames 50"
NO_SPACE = "error: cannot write to stdout: No space left on device\n"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def to_full_disk(capsys):
    """Run a line as the program does, with stdout on a full disk. Gives exit code and stderr."""

    def invoke(line):
        with Path("/dev/full").open("w") as full, pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "stdout", full)
            patch.setattr(sys, "stderr", sys.stderr)
            code = with_guarded_streams(lambda: run(line.split()))
        return code, capsys.readouterr().err

    return invoke


@pytest.mark.parametrize("form", ["", "--json"])
def test_a_sweep_ends_its_log_and_plot_without_stdout(to_full_disk, form):
    code, err = to_full_disk(f"{SWEEP} --log log.jsonl --plot plot.svg {form}")
    assert (code, err.count(NO_SPACE)) == (1, 1)
    assert len(load_log("log.jsonl")) == 2
    assert Path("plot.svg").stat().st_size


def test_doctor_writes_its_report_without_stdout(to_full_disk):
    code, err = to_full_disk("doctor --port ./none --report report.json")
    assert (code, err.count(NO_SPACE)) == (1, 1)
    assert json.loads(Path("report.json").read_text())["diagnosis"]["fault"] == "no-port"


@pytest.mark.slow
def test_a_received_file_names_a_full_stdout(to_full_disk):
    Path("note").write_text("light")
    code, err = to_full_disk("send note --port emu:// --output -")
    assert code == 1
    assert [line for line in err.splitlines(keepends=True) if line.startswith("error")] == [
        NO_SPACE
    ]


def test_a_sweep_fails_if_its_points_are_not_in_the_log(cli):
    outcome = cli(*SWEEP.split(), "--log", "/dev/full")
    assert outcome.code == 1
    assert outcome.err.count("this result is not in it") == 2


@pytest.mark.parametrize(
    "line", [f"{SWEEP} --plot plot.svg", "doctor --port ./none --report report.json"]
)
def test_a_read_only_folder_is_refused_before_the_work(cli, monkeypatch, line):
    def refuse(*_, **__):  # The tests may run as root, whom no mode stops.
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(Path, "touch", refuse)
    outcome = cli(*line.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert f"cannot write {line.split()[-1]}: Permission denied" in outcome.err


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_a_comparison_is_printed_though_its_plot_fails(cli, monkeypatch, form):
    def fail(*_):
        raise InputError("no room for the plot")

    monkeypatch.setattr(sync, "compare_sync", lambda **_: [])
    monkeypatch.setattr(sync, "plot_sync", fail)
    outcome = cli("compare", "sync", "--plot", "plot.svg", *form)
    assert (outcome.code, outcome.err.count("no room for the plot")) == (2, 1)
    assert outcome.json["curves"] == [] if form else outcome.out.startswith("Source: model")


@pytest.mark.parametrize("line", ["design --max-duty 1e-320", "simulate --frames 1e308"])
def test_a_number_at_the_end_of_the_floats_is_refused(cli, line):
    *words, number = line.split()
    outcome = cli(*words, number, *(["--duration", "1ms"] if "simulate" in line else []))
    assert outcome.code == 2
    assert f"'{number}' is too " in outcome.err
