"""What the USB controller sees of the bus's two wires, and whether it has left a bus reset."""

import math

from ppmlink.emulator.chip.block import ChipInterface, SiliconError

MUXING, PHY_DIRECT, PHY_OVERRIDE = 0x74, 0x7C, 0x80
_TO_PHY, _TO_DIGITAL_PAD = 1 << 0, 1 << 2
_DP_PULLUP, _DP_PULLUP_OVERRIDE = 1 << 1, 1 << 2
_LINE_J, _CONNECTED = 1 << 2, 1 << 16
_DP_PIN, _USB_FUNCTION, _FORCED_HIGH = 15, 8, 3
_SYSINFO_PAGE, _FIRST_FIXED_REVISION = 0x40000, 2
_IDLE_US = 800


class UsbLine:
    """The state of the bus's wires, which is modelled for the sake of erratum E5.

    Before revision B2, the chip leaves a bus reset only after 800 µs of idle bus, which a busy hub
    never gives it. The workaround switches the controller's input to a pin that is forced to the
    idle (J) state.
    """

    def __init__(self, chip: ChipInterface) -> None:
        self._chip, self._sysinfo = chip, chip.mcu.peripherals[_SYSINFO_PAGE]
        self._in_reset = self._busy = self._from_pins = self._connected = False
        self._idle_from_us = math.inf

    def drive(self, *, in_reset: bool, busy: bool = False) -> None:
        """The host starts or ends a reset. A `busy` bus carries other devices' packets after it."""
        self._update_connected()
        self._in_reset, self._busy = in_reset, busy
        if not self._from_pins:
            self._connected = False
            self._restart_idle_timer()

    def route(self, registers: dict[int, int]) -> None:
        """Take the controller's input from the transceiver or the pins, as its registers say."""
        from_pins = registers.get(MUXING, 0) & (_TO_PHY | _TO_DIGITAL_PAD) == _TO_DIGITAL_PAD
        forced = registers.get(PHY_OVERRIDE, 0) & _DP_PULLUP_OVERRIDE
        if from_pins and not (forced and registers.get(PHY_DIRECT, 0) & _DP_PULLUP):
            raise SiliconError("the USB transceiver was switched out without forcing its pull-up")
        if from_pins != self._from_pins:
            self._update_connected()
            self._from_pins = from_pins
            self._connected = self._connected and self._sees_j
            self._restart_idle_timer()

    @property
    def hears_host(self) -> bool:
        """Whether packets reach the controller."""
        if not self._connected:
            self._update_connected()
        return self._connected and not self._from_pins

    @property
    def status(self) -> int:
        """LINE_STATE and CONNECTED, as bits of SIE_STATUS."""
        self._update_connected()
        return _LINE_J * self._sees_j | _CONNECTED * self._connected

    @property
    def _sees_j(self) -> bool:
        if not self._from_pins:
            return not self._in_reset
        pin = self._chip.mcu.gpio[_DP_PIN]
        return (pin.function_select, pin.input_override) == (_USB_FUNCTION, _FORCED_HIGH)

    def _restart_idle_timer(self) -> None:
        fixed = self._sysinfo.read_uint32(0) >> 28 >= _FIRST_FIXED_REVISION
        idle = self._sees_j and (self._from_pins or fixed or not self._busy)
        self._idle_from_us = self._chip.clock.micros if idle else math.inf

    def _update_connected(self) -> None:
        self._connected |= self._chip.clock.micros - self._idle_from_us >= _IDLE_US
