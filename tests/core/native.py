"""The natively built core, reached through the wire protocol. driver.c is the other end."""

import struct
import subprocess
from enum import IntEnum

import numpy as np

from ppmlink.device import framing
from ppmlink.device.protocol import Kind, Limit, Refusal, Transport
from ppmlink.device.setup import BoardSetup
from ppmlink.units import DEFAULT_SLOT_RATE_HZ

Action = IntEnum(
    "Action", "RESET WRITE CLOCK LOOP WAIT LEAP STALL LISTEN HOST_LOST AGE FLASH SKIP", start=0
)
_REQUEST, _ANSWER = struct.Struct("<IIQ"), struct.Struct("<7I")
_PING_S = 0.4
_STATUS_MS = 100


def start_fields(plan, **changes):
    """Statuses are few by default, since parsing them would take most of a test's time."""
    return plan.start_fields(BoardSetup(), over_uart=False) | {"status_ms": _STATUS_MS} | changes


class NativeBoard:
    """Messages that nobody has taken collect in `inbox`, one list for each transport."""

    def __init__(self, driver):
        self._process = subprocess.Popen([driver], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._deframers = [framing.Deframer() for _ in Transport]
        self.inbox = [[] for _ in Transport]
        self._token = 0
        self._ping_words = int(_PING_S * DEFAULT_SLOT_RATE_HZ / 32)
        self.do(Action.RESET)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        assert self._process.returncode == 0

    def do(self, action, value=0, data=b""):
        """Returns the slots that were sent meanwhile."""
        self._process.stdin.write(_REQUEST.pack(action, len(data), value) + data)
        self._process.stdin.flush()
        head = self._process.stdout.read(_ANSWER.size)
        assert head, "the core crashed; its report is on stderr"
        *sizes, self.running, self.baud, self.threshold, self.bootsels = _ANSWER.unpack(head)
        *self.raw, sent = [self._process.stdout.read(size) for size in sizes]
        for inbox, deframer, heard in zip(self.inbox, self._deframers, self.raw, strict=True):
            inbox += deframer.feed(heard)
        return np.unpackbits(np.frombuffer(sent, np.uint8), bitorder="little")

    def write(self, data, transport=Transport.USB):
        self.do(Action.WRITE, transport, data)

    def take(self, kind=None, transport=Transport.USB):
        """Empty the inbox, and return the messages, or the bodies of those of one kind."""
        messages, self.inbox[transport] = self.inbox[transport], []
        return messages if kind is None else [m.body for m in messages if m.kind == kind]

    def ask(self, kind, transport=Transport.USB, **fields):
        """Returns the reply, or None."""
        self._token = self._token % 0xFFFF + 1
        seen = len(self.inbox[transport])
        self.write(framing.encode(kind, self._token, **fields), transport)
        for message in self.inbox[transport][seen:]:
            if message.token == self._token:
                return message
        return None

    def refusal(self, kind, transport=Transport.USB, **fields):
        reply = self.ask(kind, transport, **fields)
        if reply is None or reply.kind != Kind.ERROR:
            return Refusal.NONE
        assert reply.body.command == kind
        return Refusal(reply.body.refusal)

    def status(self):
        return self.ask(Kind.PING).body

    def counters(self):
        self.ask(Kind.PING)
        return self.take(Kind.COUNTERS)[-1]

    def store(self, data):
        pieces = range(0, len(data), Limit.DATA_BYTES)
        self.write(
            b"".join(
                framing.encode(Kind.TABLE, 0, offset=at, data=data[at : at + pieces.step])
                for at in pieces
            )
        )
        assert len(self.take(Kind.DONE)) >= len(pieces)

    def upload(self, tables):
        if self.refusal(Kind.SCHEME, **tables.fields):
            self.store(tables.data)
            assert not self.refusal(Kind.SCHEME, **tables.fields)

    def queue(self, data, position=0):
        for at in range(0, len(data), Limit.DATA_BYTES):
            piece = data[at : at + Limit.DATA_BYTES]
            assert not self.refusal(Kind.SYMBOLS, position=(position + at) % 2**32, data=piece)

    def start(self, plan, *, queued=b"", transport=Transport.USB, **changes):
        self.ask(Kind.STOP)
        if plan.tables is not None:
            self.upload(plan.tables)
        self.queue(queued)
        self.take()
        assert not self.refusal(Kind.START, transport, **start_fields(plan, **changes))
        self._ping_words = max(1, int(_PING_S * plan.clock.rate_hz / 32))

    def receive(self, slots, *, stride=16, action=Action.CLOCK):
        """Feed whole words of slots, with the host pinging. Returns the slots sent meanwhile.

        The processor gets a turn after every `stride` words.
        """
        assert len(slots) % 32 == 0
        data, step, sent = np.packbits(slots, bitorder="little").tobytes(), 4 * self._ping_words, []
        for at in range(0, len(data), step):
            sent.append(self.do(action, stride, data[at : at + step]))
            self.write(framing.encode(Kind.PING, 0))
        return np.concatenate([np.zeros(0, np.uint8), *sent])

    def run(self, slot_count, *, stride=4):
        """Let at least so many slots pass, with the board hearing itself. Returns them."""
        slots = np.zeros(-(-slot_count // 32) * 32, np.uint8)
        return self.receive(slots, stride=stride, action=Action.LOOP)

    def drain(self):
        """Let a status fall due, which makes the receiver finish its short batch."""
        self.do(Action.WAIT, 1000 * _STATUS_MS)


def whole_words(slots):
    return slots[: len(slots) - len(slots) % 32]
