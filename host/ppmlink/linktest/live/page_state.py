"""Follows the counts of one `watch`, and publishes the state that the page draws."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from ppmlink.arrays import Floats, Slots
from ppmlink.boards.boards import Link, receiver_follows_theory
from ppmlink.channel.theory.predict import predict_ser
from ppmlink.device.plan import RunPlan
from ppmlink.linktest.board.watcher import Watcher
from ppmlink.linktest.live.controls import Controls, Settings
from ppmlink.linktest.live.server import PageServer
from ppmlink.linktest.live.signal_view import SignalView
from ppmlink.results import wording
from ppmlink.results.progress import Progress
from ppmlink.results.recent import RecentRates
from ppmlink.results.result import Result
from ppmlink.scoring.reference.alignment import Alignment
from ppmlink.text import printable
from ppmlink.units import format_si

_PICTURE_PERIOD_S = 0.1
_HISTORY_S = 60
_RECENT_S = 1.0
# A slip waits until the count has run this long, so that the viewer sees the peak before it moves.
_SLIP_DELAY_S = 1.0


class PageState(Watcher):
    """The watcher of every count in turn. The last minute's rates carry over between counts."""

    def __init__(
        self, server: PageServer, on_progress: Callable[[Progress], None], *, ours: bool
    ) -> None:
        """`ours` is False if the emulator runs another firmware, which theory may not describe."""
        self.controls: Controls | None = None
        self.settings: Settings | None = None
        """What the latest count that started runs with, if the page has controls."""
        self.changed = False
        """Whether the latest count was ended in order to start another."""
        self.next_settings: Settings | None = None
        """What `watch` has asked the next count to run with."""
        self._server, self._on_progress, self._ours = server, on_progress, ours
        self._history: deque[tuple[float, float | None, float | None, int]] = deque()
        self._state: dict[str, Any] = {"status": "starting", "count": 0}
        self._slips_made = 0
        self._picture_due = 0.0
        self.show()

    def begin(self, link: Link, plan: RunPlan, decode: str | None) -> None:
        scheme = plan.scheme
        assert scheme is not None
        self._link, self._view = link, SignalView(scheme)
        self._recent = RecentRates(_RECENT_S)
        self._progress: Progress | None = None
        own_bench = link.rx.connection.in_process and not (plan.is_one_end or link.setup.loopback)
        if own_bench:
            self.settings = self.next_settings or Settings(scheme, link.channel)
            self.controls = self.controls or Controls(self.settings)
            self._server.on_request = self.controls.apply
        soft, theory = decode == "soft", None
        known = link.rx.connection.in_process and self._ours
        if known and receiver_follows_theory(link.setup, link.channel, soft=soft):
            theory = predict_ser(scheme, link.channel, soft=soft)
        self.show(
            status="running",
            count=self._state["count"] + 1,
            source=wording.source_text(link.source),
            hardware=link.source == "board",
            scheme=printable(scheme.name),
            rate=format_si(plan.clock.rate_hz, "slot/s"),
            decode=decode,
            locked=False,
            signal=None,
            totals=[],
            events="",
            theory=theory and {"value": theory.value, "exact": theory.exact},
            controls=self._control_state(),
        )

    def __call__(self, progress: Progress) -> None:
        self._progress, now = progress, time.monotonic()
        recent = self._recent.update(progress)
        self._history.append((now, recent.ser, recent.sync_error_rate, self._state["count"]))
        self._state |= _totals(progress.result)
        self._on_progress(progress)

    def see_slots(self, slots: Slots, end: int, alignment: Alignment | None) -> None:
        self._view.add_slots(slots, end, alignment)

    def see_samples(self, samples: NDArray[Any], centres: Floats) -> None:
        self._view.add_samples(samples, centres)

    def step(self, *, locked: bool) -> bool:
        if time.monotonic() < self._picture_due:
            return True
        self._picture_due = time.monotonic() + _PICTURE_PERIOD_S
        self.show(locked=locked, signal=self._view.picture())
        if self.controls is None:
            return True
        # A request can arrive at any moment, so each of these is read once.
        wanted, stopped = self.controls.wanted, self.controls.stopped
        self.changed = wanted != self.settings and not stopped
        if self.changed or stopped:
            return False
        ready = locked and self._progress and self._progress.elapsed_s > _SLIP_DELAY_S
        if not wanted.slipped_by_hand:
            self._slips_made = wanted.slips_asked
        elif ready and self._slips_made < wanted.slips_asked:
            self._slips_made += 1
            self._link.rx.connection.port.rig.light.slip(1)
        return True

    def finish(self, result: Result) -> None:
        """Show the final totals of the last count, and say how it ended."""
        error = result.error and printable(result.error)
        self.show(status="failed" if error else "ended", notice=error, **_totals(result))

    def show(self, **changes: Any) -> None:
        """Publish the state with these changes."""
        self._state |= changes
        now = time.monotonic()
        while self._history and self._history[0][0] < now - _HISTORY_S:
            self._history.popleft()
        history = [(round(then - now, 1), *rest) for then, *rest in self._history]
        self._server.publish(self._state | {"history": history})

    def _control_state(self) -> dict[str, Any] | None:
        if self.controls is None or self.settings is None:
            return None
        channel = self.settings.channel
        return {
            "schemes": sorted(self.controls.schemes),
            "scheme": self.settings.scheme.name,
            "flip": channel.flip,
            "snr_db": channel.snr_db,
            "blocked": channel.blocked,
        }


def _totals(result: Result) -> dict[str, Any]:
    """Return the symbol, bit and sync errors, and the lock losses, as the terminal prints them."""
    warnings = [printable(warning) for warning in result.warnings]
    totals, events = wording.rate_rows(result)[:3], wording.events_text(result)
    return {"totals": totals, "events": events, "warnings": warnings}
