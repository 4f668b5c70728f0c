"""Sends the test pattern with no computer. `ppmlink firmware --beacon` writes a main.py for it."""

import machine
import micropython
import ppm_protocol as p
from ppm_board import Board
from ppm_chip import set_divider
from ppm_rings import Sender
from ppm_symbols import Symbols
from utime import sleep_ms, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from viper import ptr8

_EMITTER = 0  # The number of the state machine that `Board` sends with.
_GROUPS = 64  # Labels are drawn in groups of eight, since those fill whole bytes.
_QUEUED_BYTES = 16 * 1024
_BLINK_MS, _REST_MS = 128, 2


@micropython.viper
def _draw(bits: int, out: ptr8, size: int, width: int, alphabet: int, order: int, tap: int) -> int:
    """Fill `out` with the pattern's next labels, of `width` bits each, lowest bit first.

    `bits` holds the next `order` bits of the sequence b[i] = b[i - order] ^ b[i - tap], and its new
    value is returned. One step can extend the sequence by `tap` bits at most. A label outside the
    alphabet is drawn again.
    """
    packed = 0
    held = 0
    at = 0
    while at < size:
        label = 0
        have = 0
        while have < width:
            step = width - have
            if step > tap:
                step = tap
            mask = (1 << step) - 1
            label |= (bits & mask) << have
            bits = bits >> step | ((bits ^ bits >> order - tap) & mask) << order - step
            have += step
        if label < alphabet:
            packed |= label << held
            held += width
            while held >= 8:
                out[at] = packed & 255
                packed >>= 8
                held -= 8
                at += 1
    return bits


def _status_led() -> "Callable[[int], object]":
    """Return a function that sets the board's own LED, or does nothing on a board without one."""
    try:
        led = machine.Pin("LED", machine.Pin.OUT)
        led.value(0)  # On a Pico W this starts the radio chip, which takes a while.
    except (ValueError, TypeError, OSError):
        return lambda _: None
    return led.value


def _fit_clock(start: "Any", clock_hz: int) -> int:
    """Adapt `start` to this board's clock, and return the state machine's divider in 256ths.

    The host timed `start` for the C firmware's clock, and MicroPython's differs between chips and
    versions. A whole divider is preferred, but a fractional one delays edges by one cycle at most.
    """
    slot = 256 * clock_hz * start.slot_cycles * start.divider // p.LIMIT_CLOCK_HZ
    periods = start.carrier_periods or 1
    most = p.LIMIT_CARRIER_STEPS if start.carrier_periods else p.LIMIT_MAX_SLOT_CYCLES
    fits = []
    for cycles in range(p.LIMIT_MIN_SLOT_CYCLES, most + 1):
        divider = (2 * slot // (cycles * periods) + 1) // 2
        fits.append((abs(divider * cycles * periods - slot), divider % 256, cycles, divider))
    _, _, start.slot_cycles, divider = min(fits)
    start.divider = divider // 256 * periods
    return int(divider)


def run(tables: bytes, scheme: "Any", start: "Any") -> None:
    """Send until Ctrl-C. `scheme` and `start` have the fields of the host's two messages."""
    board, symbols = Board(), Symbols()
    divider = _fit_clock(start, board.clock_hz)
    board.rest(start.led_pin, start.invert_led)
    if symbols.store(0, memoryview(tables)) or symbols.describe(scheme):
        raise ValueError("main.py is damaged; write it again with `ppmlink firmware --beacon`")
    sender = Sender(board.tx_ring, board.tx_bytes, symbols)
    state = start.prbs_state
    labels = memoryview(bytearray(_GROUPS * scheme.label_bits))
    pattern = (scheme.label_bits, scheme.alphabet, start.prbs_order, start.prbs_tap)

    def top_up() -> bool:
        nonlocal state
        if symbols.received - symbols.consumed() >= _QUEUED_BYTES:
            return False
        state = _draw(state, labels, len(labels), *pattern)
        symbols.queue(symbols.received & 0xFFFFFFFF, labels)
        return True

    show = _status_led()
    try:
        board.set_low_ripple(start.low_ripple)
        while top_up():
            pass
        sender.prepare(board.clock_hz // 1000 // (start.slot_cycles * start.divider) + 1)
        board.start(start)
        set_divider(_EMITTER, *divmod(divider, 256))
        shown = 0
        while True:
            if not sender.fill() and not top_up():
                sleep_ms(_REST_MS)
            # A steady light says that frames were left out, which a receiver counts as lost.
            if (lit := 1 if sender.fault_end else ticks_ms() // _BLINK_MS % 2) != shown:
                show(shown := lit)
    finally:
        board.close()
        show(0)
