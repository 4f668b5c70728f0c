"""The few things for which MicroPython has no interface, on an RP2040 and on an RP2350."""

import sys

from machine import ADC, Pin, mem32
from ppm_protocol import LIMIT_ADC_CONVERSION_CYCLES, LIMIT_FIRST_ADC_PIN, LIMIT_MAX_DIVIDER

if "RP2350" in sys.implementation._machine:
    _IO, _PADS, _ADC, ADC_REQUEST, _OUT_SHIFT = 0x40028000, 0x40038000, 0x400A0000, 48, 12
else:
    _IO, _PADS, _ADC, ADC_REQUEST, _OUT_SHIFT = 0x40014000, 0x4001C000, 0x4004C000, 36, 8
_IN_SHIFT, _OVERRIDE_BITS = 16, 3
AS_IT_IS, INVERTED, HIGH = 0, 1, 3  # what `override` can do to a level
_STRONG_PAD = 3 << 4 | 1  # 12 mA, fast edges
_SET = 0x2000  # added to an address: a write sets bits

_PIO = 0x50200000
_PIO_DEBUG, _PIO_DIVIDER, _MACHINE_BYTES = _PIO + 0x08, _PIO + 0xC8, 0x18
_DIVIDER_RESTART_SHIFT, _TX_STALL_SHIFT = 8, 24
PIO_RX_REQUEST = 4  # of machine 0; a machine's number is its TX request

_ADC_FIFO_CONTROL, ADC_FIFO, _ADC_DIVIDER = _ADC + 0x08, _ADC + 0x0C, _ADC + 0x10
_ADC_ON, _ADC_RUN, _ADC_READY, _ADC_INPUT_SHIFT = 1, 1 << 3, 1 << 8, 12
_FIFO_FOR_DMA, _TOP_BYTE, _FIFO_EMPTY, _FIFO_OVER = 1 << 24 | 1 << 3 | 1, 1 << 1, 1 << 8, 1 << 11


def override(pin: int, *, reading: int = AS_IT_IS, driving: int = AS_IT_IS) -> None:
    """Until the pin is set up again."""
    control = _IO + 4 + 8 * pin
    others = mem32[control] & ~(_OVERRIDE_BITS << _IN_SHIFT | _OVERRIDE_BITS << _OUT_SHIFT)
    mem32[control] = others | reading << _IN_SHIFT | driving << _OUT_SHIFT


def drive_strongly(pin: int) -> None:
    mem32[_PADS + _SET + 4 + 4 * pin] = _STRONG_PAD


def set_divider(machine: int, divider: int, fraction: int = 0) -> None:
    """Set it exactly, with `fraction` in 256ths. `StateMachine` takes only whole hertz."""
    if not 1 <= divider <= LIMIT_MAX_DIVIDER:
        raise ValueError("divider")
    mem32[_PIO_DIVIDER + _MACHINE_BYTES * machine] = divider << 16 | fraction << 8


def stall_flags(emitter: int, sampler: int) -> int:
    return 1 << _TX_STALL_SHIFT + emitter | 1 << sampler


def start_machines(machines: int) -> None:
    """In one cycle, with their dividers in step. There is a bit for each."""
    mem32[_PIO + _SET] = machines | machines << _DIVIDER_RESTART_SHIFT


def take_stalls(flags: int) -> int:
    stalls = mem32[_PIO_DEBUG] & flags
    if stalls:
        mem32[_PIO_DEBUG] = stalls
    return stalls


def prepare_adc(pin: int, cycles: int, *, top_byte_only: bool) -> None:
    """Free-running conversions into the FIFO, `cycles` of 48 MHz apart."""
    if not LIMIT_ADC_CONVERSION_CYCLES <= cycles <= LIMIT_MAX_DIVIDER:
        raise ValueError("sample divider")
    ADC(Pin(pin))
    stop_adc()
    mem32[_ADC] = _ADC_ON | pin - LIMIT_FIRST_ADC_PIN << _ADC_INPUT_SHIFT
    # A divider of 95 would trigger just before each conversion ends, and be missed.
    mem32[_ADC_DIVIDER] = cycles - 1 << 8 if cycles > LIMIT_ADC_CONVERSION_CYCLES else 0
    mem32[_ADC_FIFO_CONTROL] = _FIFO_FOR_DMA | _TOP_BYTE * top_byte_only


def start_adc() -> None:
    mem32[_ADC + _SET] = _ADC_RUN


def take_adc_overflow() -> bool:
    control = mem32[_ADC_FIFO_CONTROL]
    if control & _FIFO_OVER:
        mem32[_ADC_FIFO_CONTROL] = control
    return bool(control & _FIFO_OVER)


def stop_adc() -> None:
    """Leave it as `machine.ADC` expects it."""
    mem32[_ADC] = _ADC_ON
    while not mem32[_ADC] & _ADC_READY:
        pass
    while not mem32[_ADC_FIFO_CONTROL] & _FIFO_EMPTY:
        mem32[ADC_FIFO]
    mem32[_ADC_FIFO_CONTROL] = _FIFO_OVER
    mem32[_ADC_DIVIDER] = 0
