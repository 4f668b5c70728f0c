"""The watchdog, its scratch registers, and the tick that it shares with the timer."""

from typing import ClassVar

from ppmlink.emulator.chip.block import Block, ChipInterface, SiliconError

TICK_HZ = 1e6
_CTRL, _LOAD, _REASON, _SCRATCH4, _TICK = 0x00, 0x04, 0x08, 0x1C, 0x2C
_ENABLE, _TRIGGER = 1 << 30, 1 << 31
_TIMED_OUT, _FORCED = 1, 2
_TICK_ENABLE = 1 << 9
_COUNT_NS = 500  # two counts to a tick: erratum RP2040-E1
_ALL_BUT_OSCILLATORS = 0x1FFFC
_ROM_RESTART_MAGIC = 0xB007C0D3


class Watchdog(Block):
    """The watchdog timer.

    Its expiry is an error, unless the ROM is restarting the chip or `chip.recovers` is set.
    """

    RESET_VALUES: ClassVar[dict[int, int]] = {_TICK: _TICK_ENABLE}

    def __init__(self, chip: ChipInterface) -> None:
        super().__init__(chip)
        self.fired = False
        self._deadline_ns = 0.0
        self._alarm = chip.clock.create_alarm(self._expire)

    @property
    def tick_hz(self) -> float:
        """The rate at which the watchdog and the timer count."""
        tick = self.read(_TICK)
        cycles = tick & 0x1FF
        return self.chip.clocks.hz("clk_ref") / cycles if tick & _TICK_ENABLE and cycles else 0

    @property
    def asks_for_bootsel(self) -> bool:
        """Whether the ROM has left itself a note to start as a USB drive."""
        return self.read(_SCRATCH4) == _ROM_RESTART_MAGIC

    def reset(self) -> None:
        super().reset()
        self.stop()

    def stop(self) -> None:
        """Disable the watchdog but keep its scratch registers, as a reset by the watchdog does."""
        self.registers[_CTRL] = 0
        self.fired = False
        self._alarm.cancel()

    def write(self, offset: int, value: int) -> None:
        self.registers[offset] = value
        if offset == _LOAD:
            deadline_ns = self._loaded_deadline_ns()
            sooner, self._deadline_ns = deadline_ns < self._deadline_ns, deadline_ns
            if sooner:  # Otherwise the alarm is left to ring early: feeding is frequent.
                self._schedule()
        elif offset == _TICK:
            self.chip.resets.update_gates()
        elif offset == _CTRL and value & _TRIGGER:
            self._fire(_FORCED)
        elif offset == _CTRL:
            if value & _ENABLE:
                self._check_ready()
            self._deadline_ns = self._loaded_deadline_ns()
            self._schedule()

    def _loaded_deadline_ns(self) -> float:
        return float(self.chip.clock.nanos + (self.registers.get(_LOAD, 0) & 0xFFFFFF) * _COUNT_NS)

    def _check_ready(self) -> None:
        self._check_wdsel()
        if self.tick_hz != TICK_HZ:
            self.chip.object_to(f"the watchdog's tick is {self.tick_hz / 1e6:g} MHz, not 1 MHz")

    def _check_wdsel(self) -> None:
        if self.chip.mcu.psm.wdsel != _ALL_BUT_OSCILLATORS:
            self.chip.object_to("PSM WDSEL must select everything but the oscillators")

    def _schedule(self) -> None:
        self._alarm.cancel()
        if self.read(_CTRL) & _ENABLE:
            self._alarm.schedule(max(0.0, self._deadline_ns - self.chip.clock.nanos))

    def _expire(self) -> None:
        if self._deadline_ns - self.chip.clock.nanos >= 1:
            self._schedule()
        elif self.chip.recovers or self.asks_for_bootsel:
            self._fire(_TIMED_OUT)
        else:
            raise SiliconError(f"the watchdog starved, at {self.chip.core.pc & ~1:#010x}")

    def _fire(self, reason: int) -> None:
        self._check_wdsel()
        self.registers[_REASON] = reason
        self.fired = True
