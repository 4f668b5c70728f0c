"""The panel that a terminal shows during a run."""

import math
from collections import deque
from itertools import pairwise

from rich import box
from rich.console import Console, ConsoleOptions, RenderResult
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ppmlink.cli.views.live_recent import RECENT_LABEL, RecentText, RecentView
from ppmlink.results import wording
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result
from ppmlink.text import printable

_WIDEST, _WIDE_ENOUGH_FOR_COUNTS = 100, 78
_LABEL_WIDTH = len("ML window sync")
_BARS, _ASCII_BARS = "▁▂▃▄▅▆▇█", "_,-=+*%#"


class RunPanel:
    """A panel of the latest progress. Rich draws it in its own thread, so a run never waits."""

    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._each_second: deque[Result] = deque(maxlen=_WIDEST)
        self._due_s = 0.0
        self._recent_view, self._recent = RecentView(), RecentText()

    def show(self, progress: Progress) -> None:
        """Store the newest progress, and keep one result per second for the history."""
        if self._progress is not None and progress.elapsed_s < self._progress.elapsed_s:
            self._each_second.clear()
            self._due_s = 0.0
        if progress.elapsed_s >= self._due_s:
            self._each_second.append(progress.result)
            self._due_s = math.floor(progress.elapsed_s) + 1
        self._recent = self._recent_view.update(progress)
        self._progress = progress

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        if (progress := self._progress) is None:
            yield Text("Starting...")
            return
        # The terminal echoes ^C after the last line; if that wrapped, a line would stay behind.
        result, width = progress.result, min(options.max_width - len("^C"), _WIDEST)
        value_width = max(width - _LABEL_WIDTH - 5, 1)
        grid = Table.grid(padding=(0, 1))
        grid.add_column(style="bold", no_wrap=True)
        grid.add_column(overflow="fold")
        grid.add_row("Scheme", Text(printable(result.scheme), no_wrap=True, overflow="ellipsis"))
        lock = Text("LOCKED", "bold green") if progress.locked else Text("HUNTING", "bold red")
        receiving = not wording.sent_only(result) and result.estimate != wording.SAMPLED
        if receiving:
            grid.add_row("Lock", lock)
            text, losing_frames = self._recent
            grid.add_row(RECENT_LABEL, Text(text, "bold red" if losing_frames else ""))
            grid.add_row("Each second", self._history(value_width, options.ascii_only))
            grid.add_row("", Text(". clean, bar symbol errors, x sync lost", "dim"))
            grid.add_row()
            grid.add_row(Text("Whole run", "underline"))
        for name, rate, counts in wording.rate_rows(result):
            wide = width >= _WIDE_ENOUGH_FOR_COUNTS
            grid.add_row(
                name, Text.assemble(f"{rate:28}  ", (counts, "dim")) if wide else Text(rate)
            )
        grid.add_row("Events", Text(wording.events_text(result)))
        grid.add_row("Throughput", Text(wording.throughput_text(result)))
        grid.add_row("Time", Text(_time_text(progress)))
        if progress.fraction is not None:
            grid.add_row("", ProgressBar(1, progress.fraction, width=value_width))
        for warning in result.warnings:
            grid.add_row("Warning", Text(printable(warning), "yellow"))
        title = Text(wording.source_text(result.source), "bold")
        yield Panel(grid, box.ROUNDED, title=title, subtitle="95% intervals", width=width)

    def _history(self, width: int, ascii_only: bool) -> Text:
        bars = _ASCII_BARS if ascii_only else _BARS
        steps = list(pairwise(self._each_second.copy()))[-width:]
        return Text.assemble(*(_mark(before, after, bars) for before, after in steps))


def _mark(before: Result, after: Result, bars: str) -> tuple[str, str]:
    """Return the character and colour for one second of the history.

    The character is a bar that grows by one step for each decade of symbol error rate.
    """
    frames = after.frames_sent - before.frames_sent
    if frames > after.frames_delivered - before.frames_delivered:
        return "x", "red"
    symbols, errors = after.symbols - before.symbols, after.symbol_errors - before.symbol_errors
    if symbols <= 0 or errors <= 0:
        return ("." if symbols > 0 else " "), "green"
    step = len(bars) + math.floor(math.log10(errors / symbols))
    return bars[min(max(step, 0), len(bars) - 1)], "yellow"


def _time_text(progress: Progress) -> str:
    elapsed = f"{wording.time_text(round(progress.elapsed_s))} elapsed"
    if (left_s := progress.remaining_s) is None:
        return f"{elapsed}; Ctrl-C stops"
    return f"{elapsed}, about {wording.time_text(math.ceil(left_s))} left"
