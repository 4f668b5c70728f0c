"""What a port that does not wait needs: a bounded backlog, and patience with a paused computer."""

import itertools
import queue
from types import SimpleNamespace

import pytest
import serial

from ppmlink.device import connection
from ppmlink.device.connection import Backlog, Connection, Writer
from ppmlink.errors import InputError

CHUNK = 1 << 14


def drain(backlog):
    return b"".join(iter(lambda: backlog.take(0), b""))


def test_a_full_backlog_makes_one_gap(monkeypatch):
    monkeypatch.setattr(connection, "_MOST_UNREAD_BYTES", 3 * CHUNK)
    backlog = Backlog()
    for number in range(5):
        backlog.put(bytes([number]) * CHUNK)
    assert backlog.take(0) == bytes(CHUNK)
    backlog.put(b"room, but not yet empty")
    assert drain(backlog) == b"\1" * CHUNK + b"\2" * CHUNK
    backlog.put(b"again")
    assert (drain(backlog), backlog.overflows) == (b"again", 1)


class Port:
    """Silent, and at odds with all but two baud rates."""

    def __setattr__(self, name, value):
        if name == "baudrate" and value not in (115_200, 921_600):
            raise ValueError(value)
        super().__setattr__(name, value)

    def write(self, _):
        pass

    def read(self, _):
        return b""


@pytest.fixture
def opened(monkeypatch):
    idle = SimpleNamespace(failure=None, stop=lambda: None)
    monkeypatch.setattr(connection, "open_port", lambda _: Port())
    monkeypatch.setattr(connection, "Reader", lambda *_: idle)
    monkeypatch.setattr(connection, "Writer", lambda *_: idle)
    return Connection("COM5")


@pytest.mark.parametrize(("timeouts", "lost"), [("x.x.", False), (".xx", True)])
def test_one_write_timeout_is_a_pause_and_two_are_a_loss(timeouts, lost):
    written = queue.SimpleQueue()

    def write(data):
        written.put(data)
        if data == b"x":
            raise serial.SerialTimeoutException("Write timeout")

    writer = Writer(write)
    for letter in timeouts:
        writer.put(letter.encode())
        assert written.get(timeout=60) == letter.encode()
    writer.stop()
    assert (writer.failure is not None) == lost


def test_stopping_writes_what_is_left_in_order():
    written = []
    writer = Writer(written.append)
    for number in range(256):
        writer.put(bytes([number]))
    writer.stop()
    assert b"".join(written) == bytes(range(256))


def test_a_rate_that_the_adapter_lacks_is_named(opened):
    with pytest.raises(InputError, match=r"COM5 cannot run at BoardSetup\(baud=777777"):
        opened.set_baud(777_777)


def test_silence_shows_without_waiting_but_a_pause_is_not_silence(opened, monkeypatch):
    hours = itertools.count(1e9, 3600)
    monkeypatch.setattr(connection, "time", SimpleNamespace(perf_counter=lambda: next(hours)))
    opened.receive(wait=False)
    assert 0.05 < opened.silent_s < 0.2
