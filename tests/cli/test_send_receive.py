import subprocess
import sys

import pytest

from ppmlink.cli.views import transfer as transfer_view
from ppmlink.transfer.result import TransferProgress

QUICK = ("--port", "emu://", "--seed", "1", "--slot-rate", "2.5M")


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(bytes(range(256)))


def test_a_file_survives_flips_on_plain_ppm(cli, tmp_path):
    arguments = ("--scheme", "ppm-16", "--flip", 0.01, "--json")
    outcome = cli("send", "in", "--output", "out", *QUICK, *arguments)
    assert (outcome.code, outcome.json["complete"], outcome.json["size_bytes"]) == (0, True, 256)
    assert (tmp_path / "out").read_bytes() == bytes(range(256))


def test_an_empty_file_arrives(cli, tmp_path):
    (tmp_path / "in").write_bytes(b"")
    assert "Received 0 bytes (emulator" in cli("send", "in", "--output", "out", *QUICK).out
    assert (tmp_path / "out").read_bytes() == b""


@pytest.mark.slow
def test_stdout_carries_the_file_and_nothing_else():
    data = b"\r\n\x00\x1a\xff\n"
    command = [sys.executable, "-m", "ppmlink", "send", "-", "--output", "-", *QUICK]
    done = subprocess.run(command, input=data, capture_output=True, check=True)
    assert done.stdout == data
    assert b"Goodput" in done.stderr


@pytest.mark.slow
def test_a_plain_install_sends_a_file_and_stops_once_it_is_whole(tmp_path):
    program = "import runpy, sys; sys.modules['raptorq'] = None; "
    program += "runpy.run_module('ppmlink', run_name='__main__')"
    command = [sys.executable, "-c", program, "send", "in", "--output", "out", *QUICK]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (tmp_path / "out").read_bytes() == bytes(range(256))
    assert "warning" not in done.stderr
    assert "2 sent, 2 needed, 2 received" in done.stdout


@pytest.mark.slow
def test_a_dark_link_leaves_no_file_and_says_how_much_is_missing(cli, tmp_path):
    outcome = cli("send", "in", "--output", "out", *QUICK, "--blocked", "--json")
    assert (outcome.code, outcome.json["complete"], outcome.json["missing_bytes"]) == (
        1,
        False,
        256,
    )
    assert "256 of 256 bytes are missing" in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize(
    ("options", "words"), [(("--duration", "10ms"), "no packet"), ((), "nothing can send")]
)
def test_a_receiver_with_no_sender_fails(cli, tmp_path, options, words):
    outcome = cli("receive", "--output", "out", *QUICK, *options, "--json")
    assert (outcome.code, outcome.json["complete"]) == (1, False)
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("absent",), "cannot read absent"),
        (("in", "--output", "./in"), "also an input"),
        (("in", "--output", "nowhere/out"), "cannot write"),
        (("in", "--output", "."), "not a regular file"),
        (("in", "--output", "-", "--json"), "cannot share stdout"),
        (("in", "--redundancy", "30"), "0 to 10"),
        (("in", "--max-flip", "0.7"), "out of range"),
        (("in", "--decode", "soft"), "host or board"),
        (("in", "--rx-port", "emu://"), "needs --output"),
    ],
)
def test_bad_input_is_refused_and_harms_nothing(cli, tmp_path, arguments, words):
    outcome = cli("send", *arguments, *QUICK)
    assert (outcome.code, words in outcome.err) == (2, True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [bytes(range(256))]


def test_progress_claims_no_goodput_while_nothing_arrives():
    dark = TransferProgress(fraction=0.5, size_bytes=3000, packets_received=0, goodput_bps=9e4)
    assert transfer_view._progress_text(dark) == "3,000 bytes, and no packet received yet"
