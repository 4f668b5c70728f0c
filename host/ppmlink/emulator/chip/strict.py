"""Strict mode (`emu://?strict=1`), in which each instruction is checked before it runs.

A full check of every instruction would be slow. Instead each instruction is decoded once into the
address that it will use, as a sum of registers and an offset, and a bit pattern that ordinary
addresses have, such as "aligned, and in SRAM". Only an address that lacks the pattern gets the full
check.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ppmlink.emulator.chip.block import ChipInterface, SiliconError
from ppmlink.emulator.chip.faults import HardFaultError
from ppmlink.emulator.chip.flash import Flash

STACK = range(0x2004_0000, 0x2004_2000)
"""Where the firmware keeps its stack: the two small banks at the top of SRAM."""
_FLASH = range(0x1000_0000, 0x1400_0000)
_SRAM, _SRAM_MASK = 0x2000_0000, 0xFFF8_0000  # rp2040py reports the unmapped part of this
_WORD = 0xFFFF_FFFF
_SP = 13
_NO_REGISTER = -1

# By an opcode's top bits: the size in bytes of a load or store, and whether it stores.
_REGISTER_OFFSET = dict(
    enumerate([(4, 1), (2, 1), (1, 1), (1, 0), (4, 0), (2, 0), (1, 0), (2, 0)], start=0x28)
)
_IMMEDIATE_OFFSET = {12: (4, 1), 13: (4, 0), 14: (1, 1), 15: (1, 0), 16: (2, 1), 17: (2, 0)}

Validator = Callable[[int], None]
Check = tuple[int, int, int, int, int, Validator]
"""The base register, index register, offset, mask, expected bits, and the full check."""


class StrictRunner(dict[int, Check | None]):
    """A runner that caches each executed instruction's check. Clear it when code is replaced."""

    def __init__(self, chip: ChipInterface, flash: Flash) -> None:
        super().__init__()
        self._chip, self._core, self._flash = chip, chip.core, flash
        registers: Any = chip.core.registers  # a list where rp2040py is not compiled
        self._registers = registers if isinstance(registers, list) else memoryview(registers)

    def execute(self, cycle: int) -> None:
        """Run the processor alone until `cycle`, or until it sleeps."""
        core, step, registers = self._core, self._core.execute_instruction, self._registers
        while core.cycles < cycle and not core.waiting:
            if check := self[registers[15]]:
                base, index, offset, mask, wanted, validate = check
                total = registers[base] + (offset if index < 0 else registers[index])
                if total & mask != wanted:
                    validate(total & _WORD)
            step()

    def __missing__(self, pc: int) -> Check | None:
        check = self._decode(self._chip.mcu.read_uint16(pc & ~1))
        if pc in _FLASH:  # not kept, so that every fetch comes here
            self._check_flash()
        else:
            self[pc] = check
        return check

    def _decode(self, opcode: int) -> Check | None:
        """Return the check for a Thumb instruction, or None if it needs none."""
        low, middle, high = opcode & 7, opcode >> 3 & 7, opcode >> 6 & 7
        if opcode >> 9 in _REGISTER_OFFSET:
            return self._access(middle, high, 0, *_REGISTER_OFFSET[opcode >> 9])
        if opcode >> 11 in _IMMEDIATE_OFFSET:
            size, stores = _IMMEDIATE_OFFSET[opcode >> 11]
            return self._access(middle, _NO_REGISTER, size * (opcode >> 6 & 31), size, stores)
        if opcode >> 12 == 0xC:  # STM and LDM
            return self._access(opcode >> 8 & 7, _NO_REGISTER, 0, 4, not opcode & 0x800)
        if opcode >> 8 == 0x47:  # BX and BLX
            return (opcode >> 3 & 15, _NO_REGISTER, 0, 1, 1, self._validate_jump)
        if opcode >> 9 == 0x5A:  # PUSH
            return self._stack(_SP, _NO_REGISTER, -4 * (opcode & 0x1FF).bit_count())
        if opcode >> 7 == 0x161:  # SUB SP, #n
            return self._stack(_SP, _NO_REGISTER, -4 * (opcode & 0x7F))
        if opcode >> 7 == 0x89 and low == _SP & 7:  # ADD SP, Rm
            return self._stack(_SP, opcode >> 3 & 15, 0)
        if opcode >> 7 == 0x8D and low == _SP & 7:  # MOV SP, Rm
            return self._stack(opcode >> 3 & 15, _NO_REGISTER, 0)
        return None

    def _access(self, base: int, index: int, offset: int, size: int, stores: int) -> Check:
        validate = partial(self._validate_access, size, stores)
        return (base, index, offset, _SRAM_MASK | size - 1, _SRAM, validate)

    def _stack(self, base: int, index: int, offset: int) -> Check:
        return (base, index, offset, -len(STACK) & _WORD, STACK.start, self._validate_stack)

    def _validate_access(self, size: int, stores: int, address: int) -> None:
        if address % size:
            raise HardFaultError("an unaligned access", self._core.pc & ~1)
        if address >= _FLASH.stop:
            return
        if stores:
            self._chip.caution(f"{self._core.pc & ~1:#010x} writes to ROM or flash: {address:#x}")
        elif address in _FLASH:
            self._check_flash()

    def _validate_jump(self, address: int) -> None:
        raise HardFaultError("a jump without the Thumb bit", self._core.pc & ~1)

    def _validate_stack(self, address: int) -> None:
        if address < STACK.start:
            self._chip.caution(f"the stack overflows at {self._core.pc & ~1:#010x}")

    def _check_flash(self) -> None:
        if why := self._flash.why_offline():
            raise SiliconError(f"{self._core.pc & ~1:#010x} reads flash while it is offline: {why}")
