"""UART0 with real timing and 32-byte FIFOs, and the serial adapter at the other end of it."""

from collections import deque

from ppmlink.emulator.chip.block import Block, ChipInterface, SiliconError

_DR, _FR, _IBRD, _FBRD, _LCR_H, _CR = 0x00, 0x18, 0x24, 0x28, 0x2C, 0x30
_BUSY, _RXFE, _TXFF = 1 << 3, 1 << 4, 1 << 5
_ENABLED, _TXE, _RXE = 1 << 0, 1 << 8, 1 << 9
_FIFO_8N1 = 0x70
_FIFO_BYTES = 32
_TX_PIN, _RX_PIN, _UART_FUNCTION = 0, 1, 2
_BAUD_TOLERANCE = 0.03
_GARBLED = 0xF8


class Uart(Block):
    """The UART and its adapter. A program calls `send`, reads `from_board` and sets `host_baud`."""

    def __init__(self, chip: ChipInterface) -> None:
        super().__init__(chip)
        self.host_baud = 115_200
        self.to_board = bytearray()
        self.from_board = bytearray()
        self._divisor = 0.0
        self._rx: deque[int] = deque()
        self._tx: deque[int] = deque()  # the first is on the wire
        self._tx_alarm = chip.clock.create_alarm(self._sent)
        self._rx_alarm = chip.clock.create_alarm(self._arrived)

    def reset(self) -> None:
        super().reset()
        self._divisor = 0.0
        self._rx.clear()
        self._tx.clear()
        self._tx_alarm.cancel()

    def send(self, data: bytes) -> None:
        """Start these bytes on their way to the board."""
        if data and not self.to_board:
            self._rx_alarm.schedule(10e9 / self.host_baud)
        self.to_board += data

    def read(self, offset: int) -> int:
        if offset == _DR:
            return self._rx.popleft() if self._rx else 0
        if offset == _FR:
            full = len(self._tx) > _FIFO_BYTES
            return _BUSY * bool(self._tx) | _RXFE * (not self._rx) | _TXFF * full
        return super().read(offset)

    def write(self, offset: int, value: int) -> None:
        super().write(offset, value)
        if offset == _LCR_H:
            if self._tx or self.read(_CR) & _ENABLED:
                raise SiliconError("the UART's format was changed while it was enabled or busy")
            self._divisor = self.read(_IBRD) + self.read(_FBRD) / 64
        elif offset == _DR:
            if not self._works(_TXE, _TX_PIN) or len(self._tx) > _FIFO_BYTES:
                raise SiliconError("a byte was written to a UART that is full or not set up")
            if not self._tx:
                self._tx_alarm.schedule(10e9 / self._baud)
            self._tx.append(value & 0xFF)

    @property
    def _baud(self) -> float:
        return self.chip.clocks.hz("clk_peri") / 16 / self._divisor if self._divisor else 0.0

    def _works(self, direction: int, pin: int) -> bool:
        """True if the UART and its pin are set up to move bytes in this direction."""
        return (
            self._baud > 0
            and self.read(_LCR_H) == _FIFO_8N1
            and self.read(_CR) & (_ENABLED | direction) == _ENABLED | direction
            and self.chip.mcu.gpio[pin].function_select == _UART_FUNCTION
        )

    def _as_received(self, byte: int) -> int:
        """Return the byte as it arrives, which is garbled if the two baud rates differ too much."""
        return byte if abs(self._baud / self.host_baud - 1) < _BAUD_TOLERANCE else _GARBLED

    def _sent(self) -> None:
        self.from_board.append(self._as_received(self._tx.popleft()))
        if self._tx:
            self._tx_alarm.schedule(10e9 / self._baud)

    def _arrived(self) -> None:
        byte = self.to_board.pop(0)
        if self._works(_RXE, _RX_PIN) and len(self._rx) < _FIFO_BYTES:
            self._rx.append(self._as_received(byte))
        if self.to_board:
            self._rx_alarm.schedule(10e9 / self.host_baud)
