"""What a bridge joins to the light: two files, a pseudo-terminal, a TCP connection or a TUN device.

Each is reduced to blocking calls. A `Pump` makes those in threads of its own, so that the board is
attended to however long a read or a write takes.
"""

import contextlib
import os
import queue
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from cobs import cobs

from ppmlink.errors import InputError, LinkError, option
from ppmlink.sockets import listen_on, split_address

_CHUNK_BYTES = 4096
_WAKE_S = 0.1
_CONNECT_TIMEOUT_S = 10
_LONGEST_IP_PACKET = 1 << 16
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _LONGEST_NAME = 0x400454CA, 0x0001, 0x1000, 15


@dataclass(frozen=True)
class Endpoint:
    """A source and a sink of bytes."""

    name: str
    read: Callable[[], bytes | None]
    """Waits for bytes. It gives no bytes at the end of the input, and None to be called again."""
    write: Callable[[bytes], object]
    """Writes all the bytes."""
    end: Callable[[], object] = lambda: None
    """Tells the reader of the output that nothing more will come."""


def files(source: IO[bytes], sink: IO[bytes]) -> Endpoint:
    """Return an endpoint that reads one open file and writes another."""
    read = getattr(source, "read1", source.read)  # `read1` does not wait for a whole chunk.

    def write(data: bytes) -> None:
        while data:
            data = data[sink.write(data) or 0 :]
        sink.flush()

    return Endpoint("stdin and stdout", lambda: read(_CHUNK_BYTES), write)


@contextlib.contextmanager
def pseudo_terminal() -> Iterator[Endpoint]:
    """Open a terminal that programs may use like a serial port, one after another."""
    if sys.platform == "win32":
        raise InputError(f"Windows has no pseudo-terminals; use {option('listen')}")
    import tty

    ours, theirs = os.openpty()
    # Holding the other side open too keeps the terminal alive between its clients.
    with os.fdopen(ours, "r+b", buffering=0) as file, os.fdopen(theirs, "rb", buffering=0):
        tty.setraw(theirs)
        write = files(file, file).write
        yield Endpoint(os.ttyname(theirs), lambda: _read_soon(file, _CHUNK_BYTES), write)


@contextlib.contextmanager
def listening(address: str) -> Iterator[Endpoint]:
    """Listen on a TCP port, and serve the first client."""
    listener, name = listen_on(address)
    clients: list[socket.socket] = []
    accepted = threading.Event()

    def read() -> bytes | None:
        if clients:
            return clients[0].recv(_CHUNK_BYTES)
        if select.select([listener], [], [], _WAKE_S)[0]:
            clients.append(stack.enter_context(_connection(listener.accept()[0])))
            listener.close()
            accepted.set()
        return None

    def client() -> socket.socket:
        accepted.wait()
        return clients[0]

    with listener, contextlib.ExitStack() as stack:
        yield Endpoint(
            name,
            read,
            lambda data: client().sendall(data),
            lambda: client().shutdown(socket.SHUT_WR),
        )


@contextlib.contextmanager
def connected(address: str) -> Iterator[Endpoint]:
    """Connect to a TCP server."""
    try:
        server = socket.create_connection(split_address(address, "connect"), _CONNECT_TIMEOUT_S)
    except OSError as error:
        raise LinkError(
            f"cannot connect to {address}: {error.strerror or error}; start that server first"
        ) from None
    with _connection(server):
        yield Endpoint(
            address,
            lambda: server.recv(_CHUNK_BYTES),
            server.sendall,
            lambda: server.shutdown(socket.SHUT_WR),
        )


@contextlib.contextmanager
def _connection(peer: socket.socket) -> Iterator[socket.socket]:
    """Set a connection up for small, prompt writes, and wake its waiting threads at the end."""
    with peer:
        peer.settimeout(None)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            yield peer
        finally:
            with contextlib.suppress(OSError):
                peer.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def tun_device(name: str) -> Iterator[Endpoint]:
    """Open a Linux TUN device. Each IP packet crosses the stream COBS-encoded, between zeros."""
    if sys.platform != "linux":
        raise InputError(f"{option('tun')} needs Linux; use {option('listen')} here")
    import fcntl

    if not 0 < len(name.encode()) <= _LONGEST_NAME:
        raise InputError(f"{option('tun', name)} must have 1 to {_LONGEST_NAME} characters")
    with contextlib.ExitStack() as stack:
        try:
            device = stack.enter_context(open("/dev/net/tun", "r+b", buffering=0))  # noqa: PTH123
            request = struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(device, _TUNSETIFF, request)
        except OSError as error:
            raise InputError(
                f"cannot open the TUN device {name}: {error.strerror}; make one that you may use "
                f"with `sudo ip tuntap add {name} mode tun user $USER`"
            ) from None
        unfinished = b""

        def read() -> bytes | None:
            packet = _read_soon(device, _LONGEST_IP_PACKET)
            return packet and b"\0" + cobs.encode(packet) + b"\0"

        def write(data: bytes) -> None:
            nonlocal unfinished
            *frames, unfinished = (unfinished[-2 * _LONGEST_IP_PACKET :] + data).split(b"\0")
            for frame in filter(None, frames):
                # IP may lose a packet: one that a restart has cut, or any while the device is down.
                with contextlib.suppress(cobs.DecodeError, OSError):
                    device.write(cobs.decode(frame))

        yield Endpoint(name, read, write)


def _read_soon(file: IO[bytes], size: int) -> bytes | None:
    """Read from a device, or return None after a short wait, so that it can be closed."""
    return file.read(size) if select.select([file], [], [], _WAKE_S)[0] else None


class Pump:
    """Reads and writes an endpoint in two threads, and holds little more than a chunk each way."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._input: queue.Queue[bytes] = queue.Queue(maxsize=2)
        self._output: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._failure: Exception | None = None
        self.written = 0
        """How many bytes have been written. It rises by a chunk at the most."""
        self.idle = threading.Event()
        """This is set while all that was given to `write` has been written."""
        self.idle.set()
        for work in (self._read_all, self._write_all):
            threading.Thread(target=self._guarded, args=[work], daemon=True).start()

    def read(self) -> bytes | None:
        """Return the next chunk, no bytes at the end of the input, or None if none is ready."""
        return None if self._input.empty() else self._input.get()

    def write(self, data: bytes) -> None:
        """Start to write bytes, or to end the output if there are none. It must be `idle`."""
        self.idle.clear()
        self._output.put(data)

    def check(self) -> None:
        """Raise if a read or a write has failed."""
        if error := self._failure:
            reason = getattr(error, "strerror", None) or error
            raise LinkError(f"the bridge lost {self._endpoint.name}: {reason}") from error

    def close(self) -> None:
        """Let the threads end once their present calls return."""
        self._closed.set()
        self._output.put(None)
        while self.read() is not None:
            pass

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:  # `check` raises it, in the caller's thread.
            self._failure = error

    def _read_all(self) -> None:
        chunk = None
        while chunk != b"" and not self._closed.is_set():
            if (chunk := self._endpoint.read()) is not None:
                self._input.put(chunk)

    def _write_all(self) -> None:
        while (data := self._output.get()) is not None:
            for at in range(0, len(data), _CHUNK_BYTES):
                if not self._closed.is_set():
                    self._endpoint.write(chunk := data[at : at + _CHUNK_BYTES])
                    self.written += len(chunk)
            if not data:
                with contextlib.suppress(OSError):  # A client that has left needs no telling.
                    self._endpoint.end()
            self.idle.set()
