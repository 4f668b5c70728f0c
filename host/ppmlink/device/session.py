"""A running link: one board that sends and receives, or two that share the work."""

import contextlib
from collections import deque
from dataclasses import replace
from typing import Self

from ppmlink.device.board import Board
from ppmlink.device.board_run import BoardRun
from ppmlink.device.downlink import Downlink, Item, StreamGap, joined
from ppmlink.device.meters import Meter
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Kind, RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import LinkError, option

# The PIO holds five 32-slot words that the DMA has handed over but that have not left yet. One more
# word is a margin.
_SLOTS_IN_PIO = 6 * 32
# A session gives up after this many restarts in a row, each within `_STABLE_RUN_US` of the last.
_MOST_QUICK_RESTARTS = 10
_STABLE_RUN_US = 500_000
# After a longer gap, a scorer must find the pattern from its symbols, which heavy noise prevents.
_LONGEST_GAP_SLOTS = 4_000_000


class Session:
    """One run of a link. Start it with `with`, then call `poll` at least twice a second.

    Received data is held back until the sender has confirmed that it was sending properly at the
    time. If it was not, or if a board stopped because it heard nothing from the host, the boards
    are restarted and the stream shows a `StreamGap`. A fault of the instrument is therefore never
    counted as an error of the link.
    """

    def __init__(
        self, tx: Board | None, rx: Board | None, plan: RunPlan, setup: BoardSetup
    ) -> None:
        self.plan = plan
        boards = {tx, rx}
        tx = tx if plan.send is not None else None
        rx = rx if plan.receive != RxMode.OFF else None

        # A beacon that takes no part in the run would light up again unless it heard from us.
        self._beacons = [it for it in boards - {tx, rx} if it and it.identity.beacon]

        def run_on(board: Board | None, part: RunPlan) -> BoardRun | None:
            if board is None:
                return None
            return BoardRun(
                board, part.for_board(board.identity).on(board.identity.clock_hz), setup
            )

        self._tx = run_on(tx, plan if tx is rx else plan.sender)
        self._rx = self._tx if tx is rx else run_on(rx, plan.receiver)
        # A board that counts errors starts after the sender, so that it counts no darkness. Any
        # other receiver starts first, so that it misses nothing.
        runs = [self._tx, self._rx] if plan.receive == RxMode.COUNTERS else [self._rx, self._tx]
        self._meters = {run: Meter(run.plan.clock) for run in runs if run is not None}
        self.meter = self._meters[self._rx or next(iter(self._meters))]
        """The receiving board's meter, or the sender's if no board receives."""
        self.overruns = 0
        """The number of gaps so far."""
        self.board_overruns = 0
        """How often the receiving board's decoder has fallen behind since it was last started."""
        self.sender_delay_s = 0.0
        """An upper bound on how long the receiver ran before the pattern began, in this start."""
        self._downlink = Downlink(plan)
        self._since_status: list[Item] = []
        self._held: deque[tuple[int, list[Item]]] = deque()
        self._quick_restarts = 0
        self._restart_due = self._prepared = False

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        for run in self._meters:
            with contextlib.suppress(LinkError):
                run.board.send(Kind.STOP)

    def prepare(self) -> None:
        """Upload the tables in advance, so that `with` starts at once. A UART takes seconds."""
        for run in self._meters:
            run.prepare()
        self._prepared = True

    def _start(self) -> None:
        if not self._prepared:
            self.prepare()
        self._prepared = False
        for board in self._beacons:
            board.stop()
        for run, meter in self._meters.items():
            run.start()
            meter.restart()
        first, *others = self._meters
        if others and first is self._rx and isinstance(self.plan.send, BoardPattern):
            self.sender_delay_s = first.board.request(Kind.PING).time_us / 1e6
        self.board_overruns = 0
        self._downlink, self._since_status = Downlink(self.plan), []
        self._held.clear()
        self._restart_due = False

    def count_only(self, frames: int) -> None:
        """Set how many frames a counting board still has to count after its next restart."""
        if self._rx is not None:
            self._rx.plan = replace(self._rx.plan, frame_limit=frames)

    def poll(self) -> list[Item]:
        """Return what has been received since the last call, waiting a few milliseconds at most."""
        if self._restart_due:
            self._start()
        items: list[Item] = []
        for run in self._meters:
            for message in run.receive(wait=run is self._rx or self._rx is None):
                if message.kind != Kind.STATUS:
                    self._since_status += self._downlink.take(message) if run is self._rx else []
                    continue
                run.note(message)
                for board in self._beacons:
                    board.receive(wait=False)
                    board.send(Kind.PING)
                if run.halted or run.misfired or self._lost_the_pattern():
                    self.meter.add_unseen(message.body)
                    return [*self._counted(items), self._restart()]
                self._meters[run].add(message.body)
                items += self._confirmed(run)
        if self._tx is not None and not self._tx.board.backend.emulated:
            self._tx.feed()  # The caller may be busy with these items for a while.
        return self._counted(items)

    def _lost_the_pattern(self) -> bool:
        """Return True after a gap so long that it is better to restart the pattern."""
        if self.plan.receive != RxMode.SLOTS or not isinstance(self.plan.send, BoardPattern):
            return False
        gaps = (item.lost or 0 for item in self._since_status if isinstance(item, StreamGap))
        return max(gaps, default=0) > _LONGEST_GAP_SLOTS

    def _confirmed(self, run: BoardRun) -> list[Item]:
        """Return the held items that a good status from `run` releases.

        With two boards, each batch of items waits for the answer to a ping that the sender was sent
        after the batch had arrived.
        """
        sender = self._tx
        if run is self._rx:
            self.board_overruns = run.status.overruns
        if run is self._rx and self._since_status:
            apart = sender is not None and sender is not run
            self._held.append((sender.ping() if sender and apart else 0, self._since_status))
            self._since_status = []
        items: list[Item] = []
        while self._held and self._held[0][0] <= (sender.pings_answered if sender else 0):
            items += self._held.popleft()[1]
        if run.status.time_us > _STABLE_RUN_US:
            self._quick_restarts = 0
        return items

    def _counted(self, items: list[Item]) -> list[Item]:
        """Add the gaps among `items` to `overruns`, and return the items merged."""
        self.overruns += sum(isinstance(item, StreamGap) for item in items)
        return joined(items)

    def _restart(self) -> StreamGap:
        """Schedule a restart for the next poll, and return the gap that marks it."""
        self._quick_restarts += 1
        if self._quick_restarts > _MOST_QUICK_RESTARTS:
            raise LinkError(
                "the sender, or this computer, keeps falling behind; "
                f"lower {option('slot_rate_hz')}"
            )
        self.overruns += 1
        self._restart_due = True
        return StreamGap(None, restarted=True)

    @property
    def time_s(self) -> float:
        """How long the link has run, by a board's clock."""
        return self.meter.time_s

    @property
    def cpu_load(self) -> float | None:
        """The processor load of the busier board."""
        loads = [meter.cpu_load for meter in self._meters.values() if meter.cpu_load is not None]
        return max(loads, default=None)

    @property
    def underruns(self) -> int:
        """How often the sender's queue ran empty while there was more to send."""
        return self._tx.uplink.underruns if self._tx and self._tx.uplink else 0

    @property
    def losses(self) -> int:
        """How often data was lost inside the instrument, at either end."""
        # A gap shows only when later data arrives, so the board's own count may be higher.
        return max(self.overruns, self.board_overruns) + self.underruns

    @property
    def sent_everything(self) -> bool:
        """Whether all that the source has given so far has left the LED."""
        sender = self._tx
        if sender is None or sender.uplink is None or sender.status is None:
            return False
        left = sender.status.tx_slots - _SLOTS_IN_PIO >= sender.status.data_end_slot
        return bool(sender.uplink.drained and left)
