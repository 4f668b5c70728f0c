"""One board's part in a run: starting it, keeping it alive, and following its status.

A board stops by itself after a second without a command, so the host pings it throughout a run. The
pings are numbered, and the status that answers one shows the board's state after everything that
the host had sent before it.
"""

from typing import Any

from ppmlink.device.board import Board, RefusedError
from ppmlink.device.framing import Message
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Kind, Limit, Refusal, TxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.device.tables import BoardTables
from ppmlink.device.uplink import Uplink
from ppmlink.errors import LinkError, option

# This many table messages are in flight over USB. A UART has no flow control, so it gets one at a
# time.
_UPLOAD_MESSAGES = 32
# The threshold is a filtered PWM signal, which needs this long to settle.
_THRESHOLD_SETTLES_S = 0.012
_KEEP_ALIVE_S = 0.1
# After this long without a message, the host checks that the board is still there.
_SUSPICIOUS_SILENCE_S = 0.5
_MOST_PINGS = 64


class BoardRun:
    """Runs `plan`, which holds only this board's part of the link, on one board."""

    def __init__(self, board: Board, plan: RunPlan, setup: BoardSetup) -> None:
        self.board, self.plan, self._setup = board, plan, setup
        self.uplink: Uplink | None = None
        self.status: Any = None
        """The latest status since the start, or None before the first."""
        self.pings_sent = self.pings_answered = 0
        # This maps each pending ping's token to its number and the stream bytes sent before it.
        self._pings: dict[int, tuple[int, int]] = {}
        self._pinged_us = self._runs = 0

    def prepare(self) -> None:
        """Set the threshold, upload the tables and fill the queue, so that `start` is quick."""
        board = self.board
        self._runs = board.stop().runs
        board.request(
            Kind.THRESHOLD, level=self._setup.threshold_level, pin=self._setup.threshold_pin
        )
        if self.plan.tables is not None:
            self._upload(self.plan.tables)
        board.pause(_THRESHOLD_SETTLES_S)
        if self.plan.tx_mode == TxMode.STREAM:
            self._preload()

    def _upload(self, tables: BoardTables) -> None:
        """Upload the tables, unless the board already holds them."""
        try:
            # The board accepts this if its table memory already has the right CRC.
            self.board.request(Kind.SCHEME, **tables.fields)
        except RefusedError:
            offsets = range(0, len(tables.data), Limit.DATA_BYTES)
            pieces = [{"offset": at, "data": tables.data[at : at + offsets.step]} for at in offsets]
            batch = 1 if self.board.identity.transport == "uart" else _UPLOAD_MESSAGES
            for first in range(0, len(pieces), batch):
                self.board.request_all(Kind.TABLE, pieces[first : first + batch])
            self.board.request(Kind.SCHEME, **tables.fields)

    def _preload(self) -> None:
        """Fill the board's symbol queue before the start."""
        if self.uplink is None or isinstance(self.plan.send, BoardPattern):
            self.uplink = Uplink(self.board, self.plan)
        self.uplink.restart()
        while self.uplink.top_up():
            self.uplink.resend(self.board.request(Kind.PING), self.uplink.sent)

    def start(self, *, again: bool = False) -> None:
        """Start sending and receiving. `again` marks a second attempt, which is the last."""
        over_uart = self.board.identity.transport == "uart"
        try:
            if self.board.identity.beacon:
                # If it has resumed since the link was opened, it has set the pins its own way.
                self.board.rest(self._setup)
            self.board.request(
                Kind.START, **self.plan.start_fields(self._setup, over_uart=over_uart)
            )
        except RefusedError as error:
            if error.refusal == Refusal.NO_SCHEME and self.board.identity.beacon and not again:
                # The host has paused since `prepare`, so a beacon has replaced the tables.
                self.prepare()
                self.start(again=True)
                return
            if error.refusal != Refusal.RUNNING:
                raise
            # A repeated START is refused because the first one worked and only its reply was lost.
            if not error.repeated:
                raise LinkError(
                    f"the board on {self.board.connection.name} was started through its other "
                    f"port; if {option('port')} and {option('rx_port')} are one board, leave out "
                    f"{option('rx_port')}"
                ) from error
        self._runs += 1
        self.status, self._pinged_us = None, 0
        self._pings.clear()

    def ping(self) -> int:
        """Ask for a status, and return the number that `pings_answered` reaches when it comes."""
        self.pings_sent += 1
        sent = self.uplink.sent if self.uplink else 0
        self._pings[self.board.send(Kind.PING)] = (self.pings_sent, sent)
        if len(self._pings) > _MOST_PINGS:
            del self._pings[next(iter(self._pings))]
        return self.pings_sent

    def receive(self, *, wait: bool) -> list[Message]:
        """Keep the run alive, and return the board's messages.

        The caller must pass each status among them to `note`, in order.
        """
        if self.board.connection.silent_s > _SUSPICIOUS_SILENCE_S:
            # The request raises if the board is gone. Its status is dropped, because it would
            # overtake messages that are still queued.
            self.board.request(Kind.PING)
            self.ping()
        elif self.board.unheard_for(_KEEP_ALIVE_S):
            self.ping()  # The statuses that normally prompt a ping may be stuck in a backlog.
        self.feed()
        return self.board.receive(wait=wait)

    def feed(self) -> None:
        """Fill the board's queue, if it sends the host's symbols."""
        # An emulator consumes bytes only while its port is read, so it gets one batch at a time.
        while self.uplink is not None and self.uplink.top_up() and not self.board.backend.emulated:
            pass

    def note(self, message: Message) -> None:
        """Record a status, resend any symbols that it shows to be lost, and ping if one is due."""
        status = message.body
        if status.runs != self._runs:
            warning = self.board.identify().reset_warning
            raise LinkError(
                f"the board on {self.board.connection.name} was reset, or taken over by another "
                f"program, in mid-run; {warning or 'check its power, and run again'}"
            )
        self.status = status
        number, sent = self._pings.pop(message.token, (self.pings_answered, 0))
        self.pings_answered = max(self.pings_answered, number)
        if self.uplink is not None and status.running:
            self.uplink.resend(status, sent)
        if status.time_us >= self._pinged_us + 1e6 * _KEEP_ALIVE_S:
            self._pinged_us = status.time_us
            self.ping()

    @property
    def halted(self) -> bool:
        """True if the board stopped because it had heard nothing from the host."""
        return self.status is not None and not self.status.running

    @property
    def misfired(self) -> bool:
        """True if the test pattern was interrupted, because the host or the board fell behind."""
        status = self.status
        if status is None or not isinstance(self.plan.send, BoardPattern):
            return False
        return bool(status.fault_end_slot or status.tx_slots > status.data_end_slot)
