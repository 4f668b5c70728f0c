"""The error rates of the last few seconds of a run, which show a change that the totals hide."""

from collections import deque
from typing import NamedTuple

from ppmlink.results.progress import Progress


class Recent(NamedTuple):
    """The rates over a short time. A rate is None if nothing was counted towards it."""

    ser: float | None = None
    sync_error_rate: float | None = None
    payload_bps: float | None = None


class _Totals(NamedTuple):
    elapsed_s: float = 0.0
    symbols: int = 0
    symbol_errors: int = 0
    frames_sent: int = 0
    frames_delivered: int = 0


class RecentRates:
    """Turns a run's running totals into its rates over the last `span_s` of wall-clock time."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._history = deque([_Totals()])

    def update(self, progress: Progress) -> Recent:
        """Take the latest progress. If its time has gone back, a new run has begun."""
        result, history = progress.result, self._history
        counts = result.symbols, result.symbol_errors, result.frames_sent, result.frames_delivered
        now = _Totals(progress.elapsed_s, *counts)
        if now.elapsed_s < history[-1].elapsed_s:
            history = self._history = deque([_Totals()])
        history.append(now)
        while len(history) > 2 and history[1].elapsed_s <= now.elapsed_s - self._span_s:
            history.popleft()
        _, symbols, errors, sent, delivered = (a - b for a, b in zip(now, history[0], strict=True))
        if sent <= 0:
            return Recent()
        # The result's payload rate is in proportion to the share of all frames delivered so far.
        share = now.frames_delivered / now.frames_sent
        payload_bps = (result.payload_bps or 0) / share * delivered / sent if share else 0.0
        return Recent(errors / symbols if symbols else None, 1 - delivered / sent, payload_bps)
