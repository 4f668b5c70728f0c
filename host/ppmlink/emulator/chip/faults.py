"""Raising the processor faults that rp2040py notices but only logs, at no cost in speed."""

from ppmlink.emulator.chip.block import ChipInterface, SiliconError

# Words in rp2040py's warnings, and what they mean.
_FAULTS = {
    "not 32 bit aligned": "an unaligned access",
    "invalid memory address": "an unmapped access",
    "undefined address": "an unmapped access",
    "Instruction at": "an undefined instruction",
}


class HardFaultError(SiliconError):
    """A real processor would enter its HardFault handler, for the instruction at `pc`."""

    def __init__(self, cause: str, pc: int) -> None:
        super().__init__(f"{cause} faults at {pc:#010x}")
        self.pc = pc


class NotEmulatedError(SiliconError):
    """The firmware read a register that the emulator lacks. A real chip may well run it."""

    def __init__(self, block: str) -> None:
        super().__init__(block)
        self.args = (
            f"the firmware relies on a register of {block} that the emulator lacks; "
            "this says nothing against it on a real chip",
        )


class FaultLog:
    """A replacement for rp2040py's logger, which turns its warnings into exceptions."""

    def __init__(self, chip: ChipInterface) -> None:
        self._chip = chip

    def warning(self, source: str, message: str) -> None:
        """Raise if the message tells of a fault, or of a made-up register value."""
        for words, cause in _FAULTS.items():
            if words in message:
                pc = self._chip.core.pc & ~1
                fetching = message.endswith(f": {pc & ~3:x}")  # so the counter has not moved on
                raise HardFaultError(cause, pc if fetching else pc - 2)
        if message.startswith("Unimplemented peripheral read") and not self._chip.in_rom:
            raise NotEmulatedError(source)

    def trap(self, code: int) -> None:
        """Raise the fault of a UDF instruction, or of a BKPT with no debugger."""
        raise HardFaultError("an undefined instruction", (self._chip.core.pc & ~1) - 2)

    def debug(self, source: str, message: str) -> None:
        """Ignore the message."""

    info = debug
    error = warning
