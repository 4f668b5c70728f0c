"""The pyserial handler for `emu://`. pyserial finds it by this module's name.

Emulated time passes only inside `read`, so a seeded run repeats exactly however busy the
computer is. `timeout` is emulated time too.
"""

import math
from typing import Any
from weakref import WeakValueDictionary

from serial import PortNotOpenError, SerialBase, SerialException

from ppmlink.channel.options import Channel, url_settings
from ppmlink.emulator.chip.uart import Uart
from ppmlink.emulator.rig import STEP_US, Rig
from ppmlink.emulator.usb.host import UsbHost
from ppmlink.emulator.usb.systems import SET_LINE_CODING, control_lines, line_coding
from ppmlink.emulator.wiring import Wiring
from ppmlink.errors import InputError

_pairs: WeakValueDictionary[str, Rig] = WeakValueDictionary()
# Each end of a pair has its own port, pins and pattern. All other settings describe the bench.
_OF_ONE_END = ("pair", "role", "via", "seed", "led_pin", "rx_pin", "threshold_pin", "adc_pin")


def _check_joins(url: str, wanted: Wiring, bench: Wiring) -> None:
    """Refuse a URL whose settings differ from those of the open pair of boards that it joins."""
    asked, actual = (vars(wiring) | vars(wiring.channel) for wiring in (wanted, bench))
    if wanted.role == "rx" and wanted.firmware == bench.rx_firmware:
        actual["firmware"] = bench.rx_firmware
    for name in url_settings(url):
        if name not in _OF_ONE_END and asked[name] != actual[name]:
            raise InputError(
                f"the emulated pair {bench.pair!r} is already open with {name}={actual[name]}, "
                f"so {name}={asked[name]} cannot apply; give it to the end that is opened first"
            )


class Serial(SerialBase):
    """A serial port on an emulated board. `rig` is the whole emulated bench."""

    rig: Rig

    def open(self) -> None:
        wiring = Wiring.from_url(self.port or "")
        rig = _pairs.get(wiring.pair or "") or Rig(wiring, boards=2 if wiring.pair else 1)
        if wiring.pair:
            _check_joins(self.port or "", wiring, rig.wiring)
            _pairs[wiring.pair] = rig
        self.attach(rig, -1 if wiring.role == "rx" else 0, via=wiring.via)

    @property
    def channel(self) -> Channel:
        """The channel between the emulated LED and detector."""
        return self.rig.wiring.channel

    def attach(self, rig: Rig, station: int = 0, *, via: str = "usb") -> None:
        """Open the port of a board that exists already."""
        self.rig = rig
        rig.await_ports()
        self._host = rig.stations[station].host
        self._device = self._host.port
        self._line: UsbHost | Uart = (
            rig.stations[station].chip.uart if via == "uart" else self._host
        )
        self._baud = 115_200
        self.is_open = True
        self._reconfigure_port()

    def close(self) -> None:
        self.is_open = False

    def _check(self) -> None:
        if not self.is_open:
            raise PortNotOpenError
        if self._line is self._host and self._host.port is not self._device:
            raise SerialException("the device was disconnected")

    def _reconfigure_port(self, *_: Any, **__: Any) -> None:
        if isinstance(self._line, Uart):
            self._line.host_baud = self.baudrate
        elif self.baudrate != self._baud:
            self._baud = self.baudrate
            self._host.submit(self._host.bus.control(SET_LINE_CODING, line_coding(self.baudrate)))

    def _update_dtr_state(self) -> None:
        self._host.submit(self._host.bus.control(control_lines(raised=self.dtr)))

    def _update_rts_state(self) -> None:
        """Do nothing, since no firmware takes notice of this line, or of a break."""

    _update_break_state = _update_rts_state

    @property
    def in_waiting(self) -> int:
        return len(self._line.from_board)

    def read(self, size: int = 1) -> bytes:
        waiting = self._line.from_board
        left_us = math.inf if self.timeout is None else self.timeout * 1e6
        while len(waiting) < size:
            self._check()
            self.rig.run()
            if (left_us := left_us - STEP_US) <= 0:
                break
        data = bytes(waiting[:size])
        del waiting[:size]
        self._host.wake()
        return data

    def write(self, data: Any, /) -> int:
        self._check()
        self._line.send(bytes(data))
        return len(data)

    def reset_input_buffer(self) -> None:
        self._line.from_board.clear()

    def reset_output_buffer(self) -> None:
        """Do nothing, since whatever was written is already on its way."""
