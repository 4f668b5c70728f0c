"""The base class of the emulator's own peripherals, and their view of the rest of the chip."""

from typing import Any, ClassVar, Protocol

from rp2040py.cortex_m0_core import CortexM0Core
from rp2040py.peripherals.dma import RPDMA

from ppmlink.emulator.chip.timebase import Timebase
from ppmlink.errors import PpmlinkError

_XOR, _SET, _CLEAR = 1, 2, 3


class SiliconError(PpmlinkError):
    """The firmware did something that a real chip or host would not forgive.

    It is no LinkError, so that nothing takes it for a lost board and carries on.
    """

    def __init__(self, rule: str) -> None:
        super().__init__(f"the firmware would fail on a real chip: {rule}")


class ClockTree(Protocol):
    """What a block may know of the clocks. `Clocks` implements it."""

    system_hz: float
    timebase: Timebase

    def hz(self, name: str) -> float: ...
    def uses(self, pll: object) -> bool: ...
    def check(self) -> None: ...


class ResetController(Protocol):
    """What a block may know of the resets. `Resets` implements it."""

    def objection(self, name: str) -> str | None: ...
    def update_gates(self) -> None: ...


class ChipInterface(Protocol):
    """All that a block may know of the chip around it."""

    mcu: Any
    clock: Any
    core: CortexM0Core
    dma: RPDMA
    clocks: ClockTree
    resets: ResetController
    in_bootsel: bool
    recovers: bool

    @property
    def in_rom(self) -> bool: ...
    def object_to(self, rule: str) -> None: ...
    def caution(self, rule: str) -> None: ...
    def catch_up(self) -> None: ...


class Block:
    """Registers that hold what is written to them, with the chip's set, clear and XOR aliases."""

    RESET_VALUES: ClassVar[dict[int, int]] = {}
    WRITE_TO_CLEAR: ClassVar[frozenset[int]] = frozenset()

    def __init__(self, chip: ChipInterface) -> None:
        self.chip = chip
        self.registers = dict(self.RESET_VALUES)

    def reset(self) -> None:
        """Return to the power-on state."""
        self.registers = dict(self.RESET_VALUES)

    def read(self, offset: int) -> int:
        """Return the value that the processor reads."""
        return self.registers.get(offset, 0)

    def write(self, offset: int, value: int) -> None:
        """Take a register's new value, or for a write-to-clear register the bits to clear."""
        if offset in self.WRITE_TO_CLEAR:
            value = self.registers.get(offset, 0) & ~value
        self.registers[offset] = value

    def read_uint32(self, offset: int) -> int:
        return self.read(offset & 0xFFF)

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        value &= 0xFFFFFFFF
        if alias and offset not in self.WRITE_TO_CLEAR:
            held = self.registers.get(offset, 0)
            value = {_XOR: held ^ value, _SET: held | value, _CLEAR: held & ~value}[alias]
        self.write(offset, value)
