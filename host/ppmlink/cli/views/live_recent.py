"""A run's recent rates in words, for both the panel and the plain lines."""

from typing import NamedTuple

from ppmlink.results import wording
from ppmlink.results.progress import Progress
from ppmlink.results.recent import RecentRates
from ppmlink.units import format_si

_SPAN_S = 3
RECENT_LABEL = f"Last {_SPAN_S} s"


class RecentText(NamedTuple):
    """The recent rates in words, and whether frames were lost in that time."""

    text: str = ""
    losing_frames: bool = False


class RecentView:
    """Describes the last few seconds of a run. It must be given every progress report."""

    def __init__(self) -> None:
        self._rates = RecentRates(_SPAN_S)

    def update(self, progress: Progress) -> RecentText:
        """Take the latest progress. The text is empty for a run that counts no arriving frames."""
        result, recent = progress.result, self._rates.update(progress)
        if wording.sent_only(result) or result.estimate == wording.SAMPLED:
            return RecentText()
        if recent.sync_error_rate is None:
            return RecentText("no frames counted")
        parts = ["no symbols" if recent.ser is None else f"SER {wording.ratio_text(recent.ser)}"]
        parts.append(f"sync error rate {wording.ratio_text(recent.sync_error_rate)}")
        if result.payload_bps is not None and recent.payload_bps is not None:
            parts.append(format_si(recent.payload_bps, "bit/s"))
        return RecentText(", ".join(parts), recent.sync_error_rate > 0)
