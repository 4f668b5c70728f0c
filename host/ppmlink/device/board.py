"""The client for one board: it sends commands, matches their replies, and queues the rest.

Every command carries a 16-bit token, which its reply repeats. A command whose reply does not come
is sent again. Messages that answer no pending command, such as received data, wait for `receive`.
"""

import contextlib
import dataclasses
import secrets
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

from ppmlink.device import framing
from ppmlink.device.backend import ALLOWANCES, Allowances, Backend
from ppmlink.device.beacon import Beacon
from ppmlink.device.connection import Connection
from ppmlink.device.framing import Message
from ppmlink.device.identity import Identity, can
from ppmlink.device.micropython import Repl, explain_silence
from ppmlink.device.ports import sharing_advice
from ppmlink.device.protocol import MAGIC, Feature, Kind, Limit, Refusal
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, LinkError, option

_ATTEMPTS = 6
_TOKENS = 0xFFFF  # Tokens run from 1 to 65535; 0 marks an unsolicited message.
_MIN_BAUD = 9600
# On a UART a reply may wait for the longest command and for a full buffer on the board.
_BITS_BEFORE_REPLY = 10 * 2600
_BAUD_TIMEOUT_S = Limit.HOST_TIMEOUT_MS / 1000


class RefusedError(LinkError):
    """The board answered a command with an error."""

    def __init__(self, command: Kind, refusal: Refusal, *, repeated: bool = False) -> None:
        reason = refusal.name.lower().replace("_", " ")
        super().__init__(f"the board refused {command.name}: {reason}; run `ppmlink flash`")
        self.refusal = refusal
        self.repeated = repeated
        """Whether the command was sent more than once, so that the first may have worked."""


class Board:
    """An open connection to one board.

    Make one with `Board.open`, and use it as a context manager. Closing it leaves the LED dark,
    until a beacon that the board holds resumes.
    """

    identity: Identity

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.baud: int = Limit.DEFAULT_BAUD
        self._attempts, self._resend_s = _ATTEMPTS, ALLOWANCES[Backend.BOARD].resend_s
        # The first token is random, so that a late reply to an earlier program is not taken for
        # ours.
        self._token = 0 if connection.in_process else secrets.randbelow(_TOKENS)
        self._unsolicited: deque[Message] = deque()
        self._needs_stop = False
        self._repl = Repl(connection)

    @classmethod
    def open(
        cls,
        port: str,
        *,
        baud: int | None = None,
        any_protocol: bool = False,
        micropython: bool = False,
    ) -> Self:
        """Open `port`, identify the board, and stop whatever it was doing.

        `baud` is the bit rate for a UART adapter. With `any_protocol` the board is only identified,
        so its protocol level does not matter. With `micropython`, a board that runs stock
        MicroPython is first given our program.
        """
        if baud is not None and not _MIN_BAUD <= baud <= Limit.MAX_BAUD:
            raise InputError(
                f"{option('BoardSetup.baud', baud)} is out of range; "
                f"give {_MIN_BAUD} to {Limit.MAX_BAUD}"
            )
        board = cls(Connection(port))
        try:
            if micropython:
                board._repl.load()
            board._identify()
            if not any_protocol:
                board._take_over(baud)
        except BaseException:
            board._release()
            raise
        return board

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def backend(self) -> Backend:
        """Whether this is a real board, an emulator in another process, or one in this process."""
        return Backend.of(self.connection.name, self.identity.board_id)

    @property
    def allowances(self) -> Allowances:
        """The waiting times and trial lengths that suit this board's backend."""
        return ALLOWANCES[self.backend]

    def _identify(self) -> None:
        try:
            body = self.request(Kind.IDENTIFY)
        except LinkError as error:
            body, failure = None, error
        if body is None and (advice := sharing_advice(self.connection.name, failure)):
            raise LinkError(f"no answer came from {self.connection.name}; {advice}")
        if body is None or body.get("magic") != MAGIC:
            raise LinkError(
                f"the device on {self.connection.name} does not answer as a ppmlink board, or is "
                "serving another program; `ppmlink devices` lists the boards, and `ppmlink flash` "
                "sets up a Pico"
            )
        self.identity = Identity.from_message(body)
        self._resend_s = max(self._resend_s, self.allowances.resend_s)
        if self.identity.protocol_level == Limit.PROTOCOL_LEVEL:
            self.identity = self.identity.with_description(self.request(Kind.DESCRIBE))
        if can(self.identity, Feature.BEACON):
            beacon = Beacon.from_message(self.request(Kind.ASK_BEACON))
            self.identity = dataclasses.replace(self.identity, beacon=beacon)

    def identify(self) -> Identity:
        """Ask the board for its identity again, for example to learn why it was reset."""
        self._identify()
        return self.identity

    def _take_over(self, baud: int | None) -> None:
        """Check the protocol level, stop any run, and switch a UART to `baud`."""
        if self.identity.protocol_level != Limit.PROTOCOL_LEVEL:
            raise LinkError(
                f"the board on {self.connection.name} speaks protocol level "
                f"{self.identity.protocol_level}, and this ppmlink level {Limit.PROTOCOL_LEVEL}; "
                "run `ppmlink flash` to install the matching firmware"
            )
        self.stop()
        self._needs_stop = True
        if baud is not None and self.identity.transport == "uart":
            self._change_baud(baud)

    def _change_baud(self, baud: int) -> None:
        if baud != self.baud:
            self.request(Kind.BAUD, baud=baud)
            self.connection.set_baud(baud)
            self.baud = baud
            self._resend_s = max(self._resend_s, _BITS_BEFORE_REPLY / baud)
            self.pause(0.005)

    def unheard_for(self, duration_s: float) -> bool:
        """Return True if a real board has been sent nothing for `duration_s` on the wall clock.

        An emulator's time-outs run on emulated time, so for one the answer is always False.
        """
        return self.backend is Backend.BOARD and self.connection.unwritten_s > duration_s

    def send(self, kind: Kind, **fields: Any) -> int:
        """Send a command without waiting, and return the token that its reply will carry."""
        self._token = self._token % _TOKENS + 1
        self.connection.write(framing.encode(kind, self._token, **fields))
        return self._token

    def request(self, kind: Kind, **fields: Any) -> Any:
        """Send a command and return the body of its reply."""
        return self.request_all(kind, [fields])[0]

    def request_all(self, kind: Kind, commands: Sequence[dict[str, Any]]) -> list[Any]:
        """Send several commands at once, repeat any that go unanswered, and return the replies."""
        replies: dict[int, Message] = {}
        asked: dict[int, int] = {}
        for attempt in range(self._attempts):
            if self.baud != Limit.DEFAULT_BAUD and (attempt or self.unheard_for(_BAUD_TIMEOUT_S)):
                self._restore_baud()
            for index, fields in enumerate(commands):
                if index not in replies:
                    asked[self.send(kind, **fields)] = index
            if self._collect(kind, asked, replies, len(commands)):
                return [_body(kind, replies[index], attempt > 0) for index in range(len(commands))]
            explain_silence(self.connection)
        self._needs_stop = False
        advice = sharing_advice(self.connection.name) or "check its cable and power, and run again"
        raise LinkError(
            f"the board on {self.connection.name} has not answered for "
            f"{self._attempts * self._resend_s:g} s; {advice}"
        )

    def _collect(
        self, kind: Kind, asked: dict[int, int], replies: dict[int, Message], count: int
    ) -> bool:
        """Fill `replies` until all `count` have come or they stop; return True if all came.

        `asked` maps each token to its command's index, and `replies` is keyed by that index.
        """
        deadline_s = self.connection.waited_s + self._resend_s
        while len(replies) < count and self.connection.waited_s < deadline_s:
            for message in self.connection.receive():
                if message.token not in asked or message.kind < Kind.IDENTITY:
                    self._unsolicited.append(message)
                    continue
                if kind in (Kind.START, Kind.STOP) and not replies:
                    self._unsolicited.clear()  # These messages belong to the previous run.
                replies.setdefault(asked[message.token], message)
                deadline_s = self.connection.waited_s + self._resend_s
        return len(replies) == count

    def _restore_baud(self) -> None:
        """Agree the bit rate again: after a second of silence a board returns to its default."""
        self.connection.set_baud(Limit.DEFAULT_BAUD)
        self.send(Kind.BAUD, baud=self.baud)
        self.pause(0.05)
        self.connection.set_baud(self.baud)

    def receive(self, *, wait: bool = True) -> list[Message]:
        """Return the messages that have arrived, other than the replies that `request` took."""
        messages = [
            *self._unsolicited,
            *self.connection.receive(wait=wait and not self._unsolicited),
        ]
        self._unsolicited.clear()
        return messages

    def pause(self, duration_s: float) -> None:
        """Let `duration_s` of the board's time pass between runs, and queue what it sends."""
        deadline_s = self.connection.waited_s + duration_s
        while self.connection.waited_s < deadline_s:
            self._unsolicited += self.connection.receive()

    def stop(self) -> Any:
        """End any run, discard its unread data, and return the board's last status."""
        self.connection.backlog.clear()
        return self.request(Kind.STOP)

    def rest(self, setup: BoardSetup) -> None:
        """Set what the pins do between runs: the LED dark, and the regulator's mode."""
        if can(self.identity, Feature.REST):
            levels = {"invert_led": int(setup.invert_led), "low_ripple": int(setup.low_ripple)}
            self.request(Kind.REST, led_pin=setup.led_pin, **levels)
        elif setup.low_ripple:
            raise InputError(
                f"the firmware on {self.connection.name} has no "
                f"{option('BoardSetup.low_ripple', True)}; leave it out, or run `ppmlink flash`"
            )

    def enter_bootsel(self) -> None:
        """Restart the board as the RPI-RP2 drive."""
        self.request(Kind.BOOTSEL)
        self._needs_stop = False

    def close(self) -> None:
        """Stop the board if it still answers, and release the port."""
        try:
            with contextlib.suppress(LinkError):
                if self._needs_stop:
                    self._needs_stop, self._attempts = False, 2
                    self.stop()
                    self._change_baud(Limit.DEFAULT_BAUD)
        finally:
            self._release()

    def _release(self) -> None:
        try:
            self._repl.leave()
        finally:
            self.connection.close()


def _body(command: Kind, reply: Message, repeated: bool) -> Any:
    """Return the body of a reply, or raise `RefusedError` if the reply is a refusal."""
    if reply.kind == Kind.ERROR:
        raise RefusedError(command, Refusal(reply.body.refusal), repeated=repeated)
    return reply.body
