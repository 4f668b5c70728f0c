"""The rule by which a limit on symbol errors ends a run.

Stopping at the Nth error is nearly unbiased while errors are independent. Under fading or blockage
one burst can bring all N, so the run would end just after its worst moment, and the mean of many
such runs would be too high. A length that is chosen beforehand has no such bias. The limit
therefore waits until the run is long enough for the channel's known fluctuations to average out.
That length comes from the channel options alone, wherever they determine it.
"""

import math

from ppmlink.errors import option
from ppmlink.results.counts import Counts
from ppmlink.results.outages import Fluctuation, Outages
from ppmlink.results.summary import symbol_effect
from ppmlink.results.wording import time_text

# Theory does not determine the length if the run sees this many times the errors that it predicts.
_UNEXPLAINED_RATIO = 10
# The run then needs this many independent spans of the fluctuation, and this many error bursts.
_LEAST_SPANS, _LEAST_BURSTS = 50, 30
# On a link with no known fluctuation, a stop after fewer bursts than this gets a warning.
_FEW_BURSTS = 5


class ErrorLimit:
    """A limit of `errors` wrong symbols, on a channel with these known outages."""

    def __init__(
        self, errors: int, outages: Outages, *, frame_slots: int, slot_rate_hz: float
    ) -> None:
        self._errors, self._fluctuations = errors, outages.error_fluctuations
        self._flicker_slots = outages.flicker_s * slot_rate_hz
        self._frame_slots, self._slot_rate_hz = frame_slots, slot_rate_hz

    def share(self, counts: Counts) -> float:
        """Return the fraction of the limit that is used up. At 1 the run may stop."""
        slots, least = counts.frames_sent * self._frame_slots, self._least_slots(counts)
        return min(counts.symbol_errors / self._errors, slots / least if least else math.inf)

    def waiting_text(self, counts: Counts) -> str | None:
        """Explain why the run goes on although it has its errors, or return None."""
        if counts.symbol_errors < self._errors or self.share(counts) >= 1 or not self._fluctuations:
            return None
        return (
            f"{option('errors')} waits for the fades or blockages to average out, which takes "
            f"about {time_text(self._least_slots(counts) / self._slot_rate_hz)} of link time; for "
            f"a shorter run give {option('frames')}"
        )

    def bias_text(self, counts: Counts) -> str | None:
        """Return a warning if a few bursts of no known cause stopped the run, or else None."""
        if self._fluctuations or self.share(counts) < 1 or symbol_effect(counts) == 1:
            return None
        if _effective_errors(counts) >= _FEW_BURSTS:
            return None
        return (
            f"a few bursts brought the errors that {option('errors')} stopped at, so the rates may "
            f"be too high; give only {option('frames')} or {option('duration_s')} to avoid that"
        )

    def _least_slots(self, counts: Counts) -> float:
        return max(
            [
                self._flicker_slots,
                *(
                    self._slots_to_average(fluctuation, counts)
                    for fluctuation in self._fluctuations
                ),
            ]
        )

    def _slots_to_average(self, fluctuation: Fluctuation, counts: Counts) -> float:
        """Return how many slots the run needs for one fluctuation to average out."""
        if counts.symbol_errors <= _UNEXPLAINED_RATIO * fluctuation.mean * counts.symbols:
            return fluctuation.averaging_slots
        slots = counts.frames_sent * self._frame_slots
        for_bursts = slots * min(_LEAST_BURSTS, self._errors) / _effective_errors(counts)
        return min(fluctuation.averaging_slots, max(_LEAST_SPANS * fluctuation.slots, for_bursts))


def _effective_errors(counts: Counts) -> float:
    """Return the number of independent errors that carry as much information as those seen."""
    return counts.symbol_errors / symbol_effect(counts)
