"""An open port that yields messages, and measures how long it has been silent.

A real port has two background threads. One reads all the time, because a board can buffer only
about 20 ms of its stream. The other writes, because on Windows a write returns only once the board
has every byte, which at the highest rates would leave the caller no time for decoding.

An emulator in this process needs neither thread, since it runs only while it is read.
"""

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import serial

from ppmlink.device.backend import is_emulator
from ppmlink.device.framing import Deframer, Message
from ppmlink.device.ports import open_port, sharing_advice
from ppmlink.errors import InputError, LinkError, option

_READ_BYTES = 1 << 14
_MOST_UNREAD_BYTES = 1 << 20  # This is about one second of USB traffic.
# After each read of a few kilobytes, the reading thread waits up to this long for a busy
# interpreter. Python's default of 5 ms would hold the port below USB's rate.
_SWITCH_INTERVAL_S = 0.0005
_WRITE_BYTES = 1 << 13  # A write has one time-out whatever its length, so writes are kept short.
_WAIT_S = 0.005
# Any wait beyond this is blamed on this computer and not on the board.
_LONGEST_WAIT_S = 10 * _WAIT_S
_WRITE_TIMEOUT_S = 5
_LAST_BYTES = 2048


class Backlog:
    """A queue of bytes that have been read but not yet parsed. Two threads may share it.

    Once it is full, it drops all new bytes until it is empty. That makes one long gap, whereas
    dropping only the excess would cut the stream into pieces too short to count errors in.
    """

    def __init__(self) -> None:
        self.overflows = 0
        self._chunks: deque[bytes] = deque()
        self.size = 0
        self._dropping = False
        self._changed = threading.Condition()

    def put(self, data: bytes) -> None:
        """Add bytes at the end."""
        with self._changed:
            full = self.size >= _MOST_UNREAD_BYTES
            self.overflows += full and not self._dropping
            self._dropping = full or (self._dropping and self.size > 0)
            if not self._dropping:
                self._chunks.append(data)
                self.size += len(data)
                self._changed.notify()

    def take(self, wait_s: float) -> bytes:
        """Remove and return the oldest bytes, waiting up to `wait_s` if there are none.

        It returns about 16 KiB at most, so that the caller is soon free to send its keep-alives.
        """
        data = bytearray()
        with self._changed:
            if wait_s and not self._chunks:
                self._changed.wait(wait_s)
            while self._chunks and len(data) < _READ_BYTES:
                data += self._chunks.popleft()
            self.size -= len(data)
        return bytes(data)

    def clear(self) -> None:
        """Discard all queued bytes."""
        with self._changed:
            self._chunks.clear()
            self.size = 0


class Reader:
    """A thread that fills `backlog`. `read` must return within a few milliseconds."""

    def __init__(self, read: Callable[[int], bytes], backlog: Backlog) -> None:
        self.failure: Exception | None = None
        self._read, self._backlog = read, backlog
        self._stopping = False
        self._usual_interval_s = sys.getswitchinterval()
        sys.setswitchinterval(min(self._usual_interval_s, _SWITCH_INTERVAL_S))
        self._thread = threading.Thread(target=self._read_on, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Return once no read is pending."""
        self._stopping = True
        self._thread.join()
        sys.setswitchinterval(self._usual_interval_s)

    def _read_on(self) -> None:
        try:
            while not self._stopping:
                if data := self._read(_READ_BYTES):
                    self._backlog.put(data)
        except Exception as error:  # The connection raises it, in the caller's thread.
            self.failure = error


class Writer:
    """A thread that writes bytes in order. The board's flow control bounds its queue."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self.failure: Exception | None = None
        self._write = write
        self._pending = bytearray()
        self._stopping = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._write_on, daemon=True)
        self._thread.start()

    def put(self, data: bytes) -> None:
        """Add bytes at the end."""
        with self._changed:
            self._pending += data
            self._changed.notify()

    def stop(self) -> None:
        """Return once everything has been written, or writing has failed."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _take(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._pending or self._stopping)
            data = bytes(self._pending[:_WRITE_BYTES])
            del self._pending[:_WRITE_BYTES]
        return data

    def _write_on(self) -> None:
        timed_out = False
        while data := self._take():
            try:
                self._write(data)
                timed_out = False
            except Exception as error:  # The connection raises it, in the caller's thread.
                if timed_out or not isinstance(error, serial.SerialTimeoutException):
                    self.failure = error
                    return
                # A write also times out if the computer is suspended during it, so a single
                # time-out is tolerated. Any command that it lost is repeated.
                timed_out = True


class Connection:
    """A port to one board, with a clock that counts only the time spent waiting for it.

    Time-outs use that clock, `waited_s`, so that neither a slow emulator nor a suspended computer
    makes a board look dead.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.port: Any = open_port(name)  # Each kind of port has attributes of its own.
        # An emulated board runs only while it is read. A real one must be read all the time.
        self.in_process = is_emulator(name)
        self.waited_s = 0.0
        self.silent_s = 0.0
        """The time spent waiting since the last message."""
        self.has_answered = False
        self.last_bytes = b""
        """The last bytes that `receive` saw, which may explain why no message came."""
        self.backlog = Backlog()
        self._deframer = Deframer()
        self._reader: Reader | None = None
        self._writer: Writer | None = None
        self._written_at = self._looked_at = time.perf_counter()
        try:
            with self._reporting_loss():
                self._configure()
        except BaseException:
            self.close()
            raise

    def _configure(self) -> None:
        self.port.timeout = _WAIT_S
        try:
            self.port.write_timeout = _WRITE_TIMEOUT_S
        except NotImplementedError:  # rfc2217://
            self.port.write_timeout = None
        if hasattr(self.port, "set_buffer_size"):  # Windows would keep only 4 kB.
            self.port.set_buffer_size(rx_size=1 << 18)
        self._start_threads()

    def _start_threads(self) -> None:
        if not self.in_process:
            self._reader = Reader(self.port.read, self.backlog)
            self._writer = Writer(self.port.write)

    def _stop_threads(self) -> None:
        for thread in (self._writer, self._reader):
            if thread is not None:
                thread.stop()

    @property
    def unwritten_s(self) -> float:
        """The time since the last write, on the wall clock."""
        return time.perf_counter() - self._written_at

    def write(self, data: bytes) -> None:
        """Send bytes to the board."""
        with self._reporting_loss():
            if self._writer is None:
                self.port.write(data)
            elif self._writer.failure is not None:
                raise self._writer.failure
            else:
                self._writer.put(data)
        self._written_at = time.perf_counter()

    def set_baud(self, baud: int) -> None:
        """Change the bit rate of the host's end of a UART."""
        self._stop_threads()  # pyserial does not promise that a pending read survives this.
        try:
            with self._reporting_loss():
                self.port.baudrate = baud
        except (ValueError, NotImplementedError) as error:
            raise InputError(
                f"{self.name} cannot run at {option('BoardSetup.baud', baud)}; "
                "try 230400, 460800 or 921600"
            ) from error
        finally:
            self._start_threads()

    def receive(self, *, wait: bool = True) -> list[Message]:
        """Return the messages that have arrived. With `wait`, wait a few milliseconds for some."""
        started, before_s = time.perf_counter(), self.waited_s
        data = self.read(wait=wait)
        messages = self._deframer.feed(data)
        self.has_answered |= bool(messages)
        self.last_bytes = (self.last_bytes + data)[-_LAST_BYTES:]
        waited_s = self.waited_s - before_s
        # The second board of a link is never waited for, yet its silence must be noticed.
        away_s = 0.0 if self.in_process else min(started - self._looked_at, _LONGEST_WAIT_S)
        self.silent_s = 0.0 if messages else self.silent_s + away_s + waited_s
        self._looked_at = time.perf_counter()
        return messages

    def read(self, *, wait: bool = True) -> bytes:
        """Return the raw bytes that have arrived, as from MicroPython's prompt."""
        with self._reporting_loss():
            data, waited_s = self._step(wait) if self.in_process else self._collect(wait)
        self.waited_s += waited_s
        return data

    def raise_dtr(self) -> None:
        """Tell the board that a program has the port open, if the port has such a line."""
        with contextlib.suppress(OSError):
            self.port.dtr = True

    def close(self) -> None:
        """Release the port."""
        self._stop_threads()
        with contextlib.suppress(OSError):
            self.port.close()

    def _step(self, wait: bool) -> tuple[bytes, float]:
        """Run an emulator by reading from it, and return its bytes and the time waited."""
        if self.port.in_waiting or not wait:
            return self.port.read(self.port.in_waiting), 0.0
        first = self.port.read(1)
        return first + self.port.read(self.port.in_waiting), 0.0 if first else _WAIT_S

    def _collect(self, wait: bool) -> tuple[bytes, float]:
        """Return bytes from the reading thread, and the time waited for them."""
        assert self._reader is not None
        started, failure = time.perf_counter(), self._reader.failure
        data = self.backlog.take(_WAIT_S if wait else 0)
        if failure is not None and not data:
            raise failure
        return data, min(time.perf_counter() - started, _LONGEST_WAIT_S)

    @contextlib.contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        """Turn a failure of the port into a `LinkError` that says what to do."""
        try:
            yield
        except (serial.SerialException, OSError) as error:
            unplugged = "it was unplugged or reset, so check the cable and run again"
            advice = sharing_advice(self.name, error) or unplugged
            raise LinkError(f"lost the board on {self.name} ({error}); {advice}") from error
