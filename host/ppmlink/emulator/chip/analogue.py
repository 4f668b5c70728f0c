"""The ADC and the PWM. rp2040py's own are too slow to stream from, and differ from the chip."""

from collections import deque
from collections.abc import Callable
from typing import ClassVar

from ppmlink.emulator.chip.block import Block, ChipInterface, SiliconError
from ppmlink.voltages import ADC_FULL_SCALE, ADC_STEPS, SUPPLY_V

_CS, _FCS, _FIFO, _DIV = 0x00, 0x08, 0x0C, 0x10
_EN, _START_MANY, _READY = 1 << 0, 1 << 3, 1 << 8
_FIFO_EN, _SHIFT, _DREQ_EN, _EMPTY, _OVER = 1 << 0, 1 << 1, 1 << 3, 1 << 8, 1 << 11
_DREQ = 36
_FIFO_SAMPLES = 8
_CONVERSION_CYCLES = 96
_ADC_CYCLE_NS = 1e9 / 48e6
_FIRST_PIN = 26
_DIGITAL_PAD = 0b0100_1100  # input enable and both pulls


class Adc(Block):
    """The ADC, which converts `volts(pin, time_ns)` continuously with an ideal transfer curve."""

    def __init__(self, chip: ChipInterface) -> None:
        super().__init__(chip)
        self.volts: Callable[[int, float], float] = lambda pin, cycle: 0.0
        self._fifo: deque[int] = deque()
        self._overflowed = False
        self._alarm = chip.clock.create_alarm(self._convert)
        self._period_ns = 0.0

    def reset(self) -> None:
        super().reset()
        self._alarm.cancel()
        self._fifo.clear()
        self._overflowed = False
        self.chip.dma.clear_dreq(_DREQ)

    def read(self, offset: int) -> int:
        value = super().read(offset)
        if offset == _FIFO:
            value = self._fifo.popleft() if self._fifo else 0
            if not self._fifo:
                self.chip.dma.clear_dreq(_DREQ)
        elif offset == _CS and value & (_EN | _START_MANY) == _EN:
            value |= _READY
        elif offset == _FCS:
            value |= _OVER * self._overflowed | _EMPTY * (not self._fifo) | len(self._fifo) << 16
        return value

    def write(self, offset: int, value: int) -> None:
        if offset == _FCS and value & _OVER:
            value &= ~_OVER
            self._overflowed = False
        if offset == _CS:
            self._alarm.cancel()
            if value & _START_MANY:
                self._start(value)
        super().write(offset, value)

    def _start(self, control: int) -> None:
        if not self.registers.get(_CS, 0) & _EN:
            raise SiliconError("the ADC was started before it was enabled and READY")
        if self.chip.mcu.gpio[_FIRST_PIN + (control >> 12 & 3)].pad_value & _DIGITAL_PAD:
            raise SiliconError("the ADC's pin still has its digital input or a pull on")
        divider = self.registers.get(_DIV, 0) / 256
        if 0 < divider < _CONVERSION_CYCLES:
            raise SiliconError(f"an ADC divider of {divider:g} triggers during conversions")
        self._period_ns = max(divider + 1, _CONVERSION_CYCLES) * _ADC_CYCLE_NS
        self._alarm.schedule(self._period_ns)

    def _convert(self) -> None:
        self._alarm.schedule(self._period_ns)
        control = self.registers.get(_FCS, 0)
        pin = _FIRST_PIN + (self.registers[_CS] >> 12 & 3)
        volts = self.volts(pin, self.chip.clock.nanos)
        code = min(max(int(volts / SUPPLY_V * ADC_STEPS), 0), ADC_FULL_SCALE)
        if len(self._fifo) == _FIFO_SAMPLES:
            self._overflowed = True
        elif control & _FIFO_EN:
            self._fifo.append(code >> 4 if control & _SHIFT else code)
            if control & _DREQ_EN and control >> 24 & 15 == 1:
                self.chip.dma.set_dreq(_DREQ)


class Pwm(Block):
    """The PWM, modelled by the mean level of each output, since the front end filters it."""

    _SLICE_BYTES, _CSR, _CC, _TOP = 0x14, 0x00, 0x0C, 0x10
    _PWM_FUNCTION = 4
    RESET_VALUES: ClassVar[dict[int, int]] = {0x10 + 0x14 * number: 0xFFFF for number in range(8)}

    # rp2040py's pins ask for these.
    gpio_value = 0
    gpio_direction = 0xFFFFFFFF

    def gpio_on_input(self, pin: int) -> None:
        """Ignore a change of an input, which matters only to the counting modes."""

    def volts(self, pin: int) -> float:
        """Return the filtered voltage on a pin."""
        base = pin // 2 % 8 * self._SLICE_BYTES
        if self.chip.mcu.gpio[pin].function_select != self._PWM_FUNCTION:
            return 0.0
        compare = self.read(base + self._CC) >> 16 * (pin % 2) & 0xFFFF
        duty = min(1.0, compare / (self.read(base + self._TOP) + 1))
        return SUPPLY_V * duty * (self.read(base + self._CSR) & 1)
