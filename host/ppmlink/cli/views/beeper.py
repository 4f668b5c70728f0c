"""Sounds a signal's strength with the terminal's bell, which rings faster as the signal grows."""

import contextlib
import sys
import threading
import time
from typing import Self

# Most terminals swallow a bell that follows another within a tenth of a second.
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.12, 1.5
_TICK_S = 0.02


def pause_s(strength: float) -> float:
    """Return the time between beeps for a strength from 0 to 1. Equal steps sound equally large."""
    return float(_LONGEST_PAUSE_S * (_SHORTEST_PAUSE_S / _LONGEST_PAUSE_S) ** strength)


class Beeper:
    """Rings from a thread of its own, so that the rhythm does not depend on the readings' pace."""

    def __init__(self) -> None:
        self._strength: float | None = None
        self._rung_s = -_LONGEST_PAUSE_S
        self._stopping, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._keep_ringing, name="beeper", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def sound(self, strength: float | None) -> None:
        """Take the latest strength, from 0 to 1. None means no signal, and silences the bell."""
        self._strength = strength
        self._ring_if_due()

    def _keep_ringing(self) -> None:
        while not self._stopping.wait(_TICK_S):
            self._ring_if_due()

    def _ring_if_due(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            strength, now_s = self._strength, time.monotonic()
            if strength is not None and now_s >= self._rung_s + pause_s(strength):
                self._rung_s = now_s
                # Rich replaces stderr while it draws, and would strip the bell.
                stream = getattr(sys.stderr, "rich_proxied_file", sys.stderr)
                print("\a", end="", file=stream, flush=True)
