import io
import re
import sys
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import pytest
from rich.cells import cell_len
from rich.console import Console

from ppmlink.cli.views import progress as bars
from ppmlink.cli.views.live import live_view
from ppmlink.cli.views.live_panel import RunPanel
from ppmlink.results.progress import Progress
from ppmlink.results.summary import summarize
from tests.results.logs import SCHEME, counts

NAME = "[red]x[/bold]\x1b[2J"


class Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True


def progress(second, errors=0, lost=0):
    so_far = counts(1000 * second, errors, lost)
    result = summarize(so_far, SCHEME, source="emulator", slot_rate_hz=1e6, complete=False)
    named = replace(result, scheme=NAME)
    return Progress(result=named, locked=True, elapsed_s=second, fraction=second / 10)


def drawn(panel, width):
    console = Console(file=Terminal(), width=width, color_system=None)
    console.print(panel)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [40, 60, 80, 200])
def test_the_panel_fits_and_says_everything(width):
    panel = RunPanel()
    for state in ((1, 0, 0), (2, 0, 0), (3, 2, 0), (4, 2, 5)):
        panel.show(progress(*state))
    text = drawn(panel, width)
    assert max(map(cell_len, text.splitlines())) <= width
    for words in (
        "emulator",
        "LOCKED",
        "5.01e-4",
        "kbit/s",
        ".▆x",
        "about 6",
        "[red]x[/bold]\\x1b",
    ):
        assert words in text


def test_a_new_run_starts_a_new_history():
    panel = RunPanel()
    for state in ((1, 0, 0), (2, 9, 0), (3, 9, 0), (1, 0, 0), (2, 0, 0)):
        panel.show(progress(*state))
    assert re.search(r"Each second +\. ", drawn(panel, 80))


# A thousand frames are sent each second, and each carries one symbol. On a clean link, 5 bits in
# 26 slots at 1 Mslot/s are 192.3 kbit/s. Each case gives the running (errors, lost frames).
CLEAN = [(0, 0)] * 5
RECENT = {
    "blocked": (
        [*CLEAN, (0, 1000), (0, 2000), (0, 3000)],
        "no symbols, sync error rate 1, 0 bit/s",
    ),
    "half lost": (
        [*CLEAN, (0, 0), (0, 500), (3, 1500)],
        "SER 2.00e-3, sync error rate 0.5, 96.15 kbit/s",
    ),
    "recovered": ([(0, 0)] + [(50, 900)] * 4, "SER 0, sync error rate 0, 192.3 kbit/s"),
}


@pytest.mark.parametrize(("seconds", "expected"), RECENT.values(), ids=RECENT)
def test_both_views_give_the_last_seconds_apart_from_the_totals(capsys, seconds, expected):
    panel = RunPanel()
    with live_view() as show:
        for second, state in enumerate(seconds, 1):
            panel.show(latest := progress(second, *state))
            show(latest)
    assert f"(last 3 s: {expected})" in capsys.readouterr().err.splitlines()[-1]
    assert re.search(f"Last 3 s +{expected} ", drawn(panel, 80))


def test_a_stalled_count_does_not_read_as_a_clean_link():
    panel = RunPanel()
    for second in range(1, 6):
        panel.show(replace(progress(1), elapsed_s=second))
    assert re.search("Last 3 s +no frames counted", drawn(panel, 80))


def test_piped_progress_is_plain_lines_on_stderr(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    with live_view() as show:
        for second in (1, 2, 3):
            show(progress(second))
    out, err = capsys.readouterr()
    assert out == ""
    assert [line.isprintable() and "emulator" in line for line in err.split("\n")[:-1]] == [
        True
    ] * 3
    assert "SER < 3.68e-3" in err


@pytest.mark.parametrize(("no_color", "styled"), [("", True), ("1", False)])
def test_no_color_is_honoured(monkeypatch, no_color, styled):
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.setenv("NO_COLOR", no_color)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with live_view() as show:
        show(progress(1))
    assert "LOCKED" in terminal.getvalue()
    assert bool(re.search(r"\x1b\[[\d;]*m", terminal.getvalue())) == styled


@pytest.mark.parametrize(("term", "drawn"), [("xterm", True), ("dumb", False)])
def test_a_bar_is_drawn_only_where_it_can_be(monkeypatch, term, drawn):
    monkeypatch.setenv("TERM", term)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(bars, "time", SimpleNamespace(monotonic=iter([0, 0.5, 1, 1.5]).__next__))
    with bars.progress_bar("recording") as show:
        assert terminal.getvalue() == ""
        for done in (None, 0.5, 0.75):
            show(done, "some samples")
    text = terminal.getvalue()
    assert "75%" in text if drawn else text == "recording, 50% done: some samples\n"


def test_a_closed_pipe_ends_readings_but_not_work(monkeypatch):
    pipe = mock.Mock(isatty=lambda: False, write=mock.Mock(side_effect=BrokenPipeError))
    monkeypatch.setattr(sys, "stderr", pipe)
    bars.ProgressView().line(5, lambda: "text")
    assert pipe.write.called
    with pytest.raises(BrokenPipeError):
        bars.ProgressView(pipe).line(5, lambda: "text")
