"""The live view of a run: a panel in a terminal, and plain lines anywhere else."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ppmlink.cli.views.progress import ProgressView

if TYPE_CHECKING:
    from ppmlink.results.progress import Progress


@contextmanager
def live_view() -> Iterator[Callable[["Progress"], None]]:
    """Yield an `on_progress` callback that draws on stderr. It may serve several runs in turn."""
    from ppmlink.cli.views.live_recent import RECENT_LABEL, RecentView

    warned: set[str] = set()
    recent_view = RecentView()

    def lines(progress: "Progress") -> None:
        for warning in progress.result.warnings:
            # Two warnings that differ only in their figures count as the same warning.
            if (kind := re.sub(r"[\d.,]", "", warning)) not in warned:
                warned.add(kind)
                view.say(f"warning: {warning}")
        recent = recent_view.update(progress).text
        recent = recent and f"({RECENT_LABEL.lower()}: {recent})"
        view.line(progress.elapsed_s, lambda: _line(progress, recent))

    with ProgressView() as view:
        if view.draws:
            from ppmlink.cli.views.live_panel import RunPanel

            panel = RunPanel()
            view.draw(lambda _: panel)
        yield panel.show if view.draws else lines


def _line(progress: "Progress", recent: str) -> str:
    from ppmlink.results.wording import rate_text, sent_only, time_text

    result, left_s = progress.result, progress.remaining_s
    parts = [time_text(progress.elapsed_s), result.source]
    if sent_only(result):
        parts.append("sending")
    else:
        parts += ["locked" if progress.locked else "hunting", f"{result.frames_sent:,} frames"]
        parts += [f"SER {rate_text(result.ser)}", f"BER {rate_text(result.ber)}"]
        parts.append(f"sync {rate_text(result.sync_error_rate)}")
    parts += [recent, "" if left_s is None else f"{time_text(left_s)} left"]
    return "  ".join(filter(None, parts))
