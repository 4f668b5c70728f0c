"""The progress of any work: a drawing in a terminal, and plain lines anywhere else."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, TextIO

from ppmlink.cli.streams import for_progress
from ppmlink.text import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.live import Live

# Lines come every second at first, and ever more rarely, so that a night's worth stays short.
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0


class ProgressView(ExitStack):
    """A display of progress on stderr.

    If the updates are themselves the command's result, as those of `aim` are, `readings_to` is the
    stream for them, and each is drawn without delay. `every_s` fixes the time between plain lines.
    """

    def __init__(self, readings_to: TextIO | None = None, every_s: float | None = None) -> None:
        super().__init__()
        self._readings_to, self._every_s = readings_to, every_s
        self._stream = for_progress(readings_to or sys.stderr)
        self.draws = self._stream.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
        self._live: Live | None = None
        self._elapsed_s, self._due_s = 0.0, 0.0 if every_s else _SHORTEST_PAUSE_S

    def draw(self, drawing: Callable[["Console"], "RenderableType"]) -> None:
        """Show a drawing in place of the previous one.

        The terminal is left alone until the first call, because it may also be stdin.
        """
        from rich.console import Console
        from rich.live import Live

        first = self._live is None
        if self._live is None:
            # Rich keeps bold and dim under NO_COLOR; without a colour system it styles nothing.
            plain = os.environ.get("NO_COLOR")
            console = Console(file=self._stream, color_system=None if plain else "auto")
            live = Live(console=console, transient=True, redirect_stdout=False)
            self._live = self.enter_context(live)
            console.show_cursor()  # A paused terminal might never get the code that restores it.
        self._live.update(drawing(self._live.console), refresh=first or bool(self._readings_to))

    def line(self, elapsed_s: float, text: Callable[[], str]) -> None:
        """Print a line if one is due. An `elapsed_s` that goes backwards starts a new run."""
        if elapsed_s < self._elapsed_s:
            self._due_s = _SHORTEST_PAUSE_S
        self._elapsed_s = elapsed_s
        if elapsed_s >= self._due_s:
            pause_s = min(max(elapsed_s / 10, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
            self._due_s = elapsed_s + (self._every_s or pause_s)
            self.say(text(), self._stream)

    def say(self, text: str, stream: TextIO | None = None) -> None:
        """Print a line. A full disk or a closed pipe behind stderr does not end the work."""
        with nullcontext() if self._readings_to else suppress(OSError):
            print(printable(text), file=stream or self._readings_to or sys.stderr, flush=True)


@contextmanager
def progress_bar(activity: str) -> Iterator[Callable[[float | None, str], None]]:
    """Yield a function that shows the fraction done, or None if unknown, and a remark."""
    from rich.progress import Progress

    bar, started = Progress(), time.monotonic()
    task = bar.add_task(activity, total=None)

    def show(done: float | None, remark: str) -> None:
        if view.draws:
            bar.update(task, total=None if done is None else 1, completed=done, description=remark)
            view.draw(lambda _: bar)
        else:
            elapsed_s = time.monotonic() - started
            view.line(elapsed_s, lambda: f"{activity}, {done or 0:.0%} done: {remark}")

    with ProgressView() as view:
        yield show
