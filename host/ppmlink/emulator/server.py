"""Serves an emulated board to ordinary serial clients, one after another."""

import contextlib
import os
import select
import socket
import sys
import time
from typing import Protocol, Self

from ppmlink.emulator.chip.uart import Uart
from ppmlink.emulator.rig import Rig
from ppmlink.emulator.usb.host import UsbHost
from ppmlink.emulator.wiring import Wiring
from ppmlink.errors import InputError
from ppmlink.sockets import listen_on

_STEP_US = 500
_CHUNK_BYTES = 4096
_LONGEST_CATCH_UP_S = 0.05
# Even an idle board is costly to emulate. Once no byte has moved for longer than any of the
# firmware's timeouts, each step is followed by a rest.
_QUIET_S, _REST_S = 2.0, 0.02


class Endpoint(Protocol):
    """A socket or terminal at which clients connect. None of its methods blocks."""

    port: str
    """What a client gives as its --port."""

    def read(self) -> bytes: ...
    def write(self, data: bytes) -> int: ...
    def hang_up(self) -> None: ...
    def close(self) -> None: ...


class SocketEndpoint:
    """A TCP port. Further clients wait until the present one has gone."""

    def __init__(self, address: str) -> None:
        self._listener, name = listen_on(address)
        self.port = f"socket://{name}"
        self._client: socket.socket | None = None

    def read(self) -> bytes:
        if not select.select([self._client or self._listener], [], [], 0)[0]:
            return b""
        data = b""
        with contextlib.suppress(OSError):
            if self._client is None:
                self._client = self._listener.accept()[0]
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # The buffer is as small as a serial driver's, so a stalled client stalls the board.
                self._client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _CHUNK_BYTES)
                return b""
            data = self._client.recv(_CHUNK_BYTES)
        if not data:
            self.hang_up()
        return data

    def write(self, data: bytes) -> int:
        try:
            return len(data) if self._client is None else self._client.send(data)
        except BlockingIOError:
            return 0
        except OSError:
            self.hang_up()
            return len(data)

    def hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def close(self) -> None:
        self.hang_up()
        self._listener.close()


def next_address(address: str) -> str:
    """Return the address for a second board: the next port, or again any free one."""
    host, _, number = address.rpartition(":")
    return f"{host}:{int(number) and int(number) + 1}"


class PtyEndpoint:
    """A pseudo-terminal, which looks like any serial device."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals; use --listen 127.0.0.1:7777")
        import tty

        # Holding the client's end open too keeps the terminal alive between clients.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)

    def read(self) -> bytes:
        try:
            return os.read(self._ours, _CHUNK_BYTES)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._ours, data)
        except BlockingIOError:
            return 0

    def hang_up(self) -> None:
        """Do nothing. A terminal cannot hang up, so its client learns of a reset by asking."""

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class Server:
    """Runs one board for each endpoint. With two, light goes from the first to the second."""

    def __init__(self, wiring: Wiring, endpoints: list[Endpoint]) -> None:
        self._endpoints = endpoints
        self.rig = Rig(wiring, boards=len(endpoints))
        self.rig.await_ports()
        self._devices = [station.host.port for station in self.rig.stations]
        self._wall_offset_s = time.monotonic() - self.rig.time_s
        self._last_byte_s = self.rig.time_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for endpoint in self._endpoints:
            endpoint.close()

    def step(self) -> None:
        """Move bytes both ways, and run the boards a little, but no faster than real ones."""
        for number, (endpoint, station) in enumerate(
            zip(self._endpoints, self.rig.stations, strict=True)
        ):
            over_uart = self.rig.wiring.via == "uart"
            line: Uart | UsbHost = station.chip.uart if over_uart else station.host
            if not over_uart and station.host.port is not self._devices[number]:
                if self._devices[number] is not None:
                    endpoint.hang_up()
                self._devices[number] = station.host.port
            if station.chip.in_bootsel:  # There is no drive to flash, so it comes back as it was.
                station.chip.reset()
            waiting = (len(line.to_board), len(line.from_board))
            if len(line.to_board) < _CHUNK_BYTES and (over_uart or station.host.port):
                line.send(endpoint.read())
            if line.from_board:
                del line.from_board[: endpoint.write(bytes(line.from_board))]
            if waiting != (len(line.to_board), len(line.from_board)):
                self._last_byte_s = self.rig.time_s
        self.rig.run(_STEP_US)
        ahead_s = self.rig.time_s + self._wall_offset_s - time.monotonic()
        if self.rig.time_s - self._last_byte_s > _QUIET_S:
            time.sleep(_REST_S)
        elif ahead_s > 0:
            time.sleep(ahead_s + 4 * _STEP_US / 1e6)
        elif ahead_s < -_LONGEST_CATCH_UP_S:
            self._wall_offset_s -= ahead_s
