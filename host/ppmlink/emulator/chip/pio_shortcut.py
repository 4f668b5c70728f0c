"""A quicker way to run the PIO through the instructions that lie between two FIFO accesses.

Nearly all that the PIO does on a link is to shift one bit out to the LED, test the detector's pin,
and shift one bit in. Nothing else on the chip can see these instructions until a word is finished,
and rp2040py takes several times as long over each as a short loop does. That loop is here. It runs
whatever program is loaded, cycle for cycle, and stops before the first instruction that it does not
know or that would use a FIFO. rp2040py then carries on from the same state.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

from ppmlink.emulator.chip.timebase import Timebase

SUBCYCLE_BITS = 8  # rp2040py counts PIO time in 256ths of a cycle
SYNCHRONIZER_CYCLES = 2

Edges = deque[tuple[float, bool]]
"""Edges in time order, each as its time in nanoseconds and the level after it."""

# The loop compares kinds by their order: the last two look at the pin, and three shift a bit in.
_OTHER, _OUT_PIN, _DELAY, _IN_NULL, _IN_X, _IN_PIN, _JMP_PIN = range(7)
# These are opcodes without their delay. The shifts move one bit, and 0xA042 is `nop`.
_KINDS = {0xA042: _DELAY, 0x4061: _IN_NULL, 0x4021: _IN_X, 0x4001: _IN_PIN, 0x6001: _OUT_PIN}
_DELAY_BITS, _ADDRESS_BITS, _JMP_ALWAYS, _JMP_ON_PIN = 0x1F00, 0x1F, 0x0000, 0x00C0
_SHIFTS_IN_RIGHT, _SHIFTS_OUT_RIGHT = 1 << 18, 1 << 19
_WAITS_FOR_PIN = 1
# In GPIOn_CTRL, the first mask covers the pin's function and the override that forces its output.
_PLAIN_CONTROL, _DRIVEN_BY_PIO = 0x21F, 6
_OUTPUT_INVERTED, _INPUT_INVERTED, _INPUT_FORCED = 1 << 8, 1 << 16, 1 << 17
_NEVER = 1 << 62

Instruction = tuple[int, int, int, int]
"""An instruction's kind, its duration in subcycles, the next address, and a jump's target."""


def _decode(machine: Any, opcodes: list[int], input_pin: int) -> list[Instruction]:
    """Return the instruction at each address, as this machine's settings make it behave."""
    program = []
    for address, opcode in enumerate(opcodes):
        following = machine.wrap_bottom if address == machine.wrap_top else (address + 1) % 32
        kind, target = _KINDS.get(opcode & ~_DELAY_BITS, _OTHER), opcode & _ADDRESS_BITS
        jump = opcode & ~(_DELAY_BITS | _ADDRESS_BITS)
        if jump == _JMP_ALWAYS:
            kind, following = _DELAY, target
        elif jump == _JMP_ON_PIN and machine.jmp_pin == input_pin:
            kind = _JMP_PIN
        elif kind == _IN_PIN and machine.in_base != input_pin:
            kind = _OTHER
        cycles = 1 + ((opcode & _DELAY_BITS) >> 8)
        program.append((kind, cycles * machine.div_fp, following, target))
    return program


class Shortcut:
    """The loop for a `writer` machine that drives the LED and a `reader` of the detector.

    Either machine may be absent. It holds for the settings that the PIO had when it was made.
    """

    def __init__(self, pio: Any, timebase: Timebase, led: Any, detector: Any) -> None:
        self._pio, self._timebase, self._led, self._detector = pio, timebase, led, detector
        running = [machine for machine in pio.machines if machine.enabled]
        writers = [
            machine
            for machine in running
            if (machine.out_count, machine.out_base) == (1, led.index)
            and machine.shift_ctrl & _SHIFTS_OUT_RIGHT
        ][:1]
        readers = [m for m in running if not m.out_count and m.shift_ctrl & _SHIFTS_IN_RIGHT][:1]
        self._running = running
        self._writer: Any = writers[0] if writers else None
        self._reader: Any = readers[0] if readers else None
        self._writes, self._reads = (
            _decode(found[0], pio.instructions, detector.index) if found else []
            for found in (writers, readers)
        )
        self.applies = (
            bool(writers or readers)
            and pio.echo_pin is None
            and not any(machine.sideset_count for machine in running)
        )
        """Whether the running machines are of the kinds that the loop knows."""

    def _is_undisturbed(self) -> bool:
        """Return whether the two pins only pass levels on, and no other machine needs to run.

        The LED's pin has one listener, the light path, which hears of each slot in another way. A
        machine that waits for a FIFO stays as it is, but one that waits for a pin needs each edge.
        """
        led, detector = self._led, self._detector
        if self._writer and not (
            led.ctrl & _PLAIN_CONTROL == _DRIVEN_BY_PIO
            and led.output_enable
            and len(led._listeners) <= 1
        ):
            return False
        for machine in self._running:
            runs_here = machine is self._writer or machine is self._reader
            if machine.wait_type == _WAITS_FOR_PIN if machine.waiting else not runs_here:
                return False
        return detector.input_enable and not (
            detector.irq_enable_mask or detector.ctrl & _INPUT_FORCED
        )

    def run(self, limit: int, edges: Edges, on_slot: Callable[[float, bool], None]) -> None:  # noqa: C901
        """Run both machines in the order of time, at most until the subcycle `limit`.

        This is one long function because a call for each instruction would cost all that it saves.
        """
        if not self._is_undisturbed():
            return
        pio, timebase, writer, reader = self._pio, self._timebase, self._writer, self._reader
        writes, reads, detector = self._writes, self._reads, self._detector
        origin_ns, cycle_ns = timebase.origin_ns, timebase.cycle_ns
        per_ns, lag = timebase.cycles_per_ns, timebase.first_cycle + SYNCHRONIZER_CYCLES
        write_due = read_due = _NEVER
        if writer and not writer.waiting:
            write_due, write_pc, word = writer.next_due_fp, writer.pc, writer.output_shift_reg
            sent, word_bits = writer.output_shift_count, writer.pull_threshold
            levels = (True, False) if self._led.ctrl & _OUTPUT_INVERTED else (False, True)
        if reader and not reader.waiting:
            read_due, read_pc, samples = reader.next_due_fp, reader.pc, reader.input_shift_reg
            taken, last_sample = reader.input_shift_count, reader.push_threshold - 1
            x_bit = (reader.x & 1) << 31
        inverted = bool(detector.ctrl & _INPUT_INVERTED)
        level, bit, passed = detector.input_value != inverted, -1, 0

        while True:
            if write_due <= read_due:
                if write_due > limit:
                    break
                kind, duration, following, _ = writes[write_pc]
                if kind == _OUT_PIN and sent < word_bits:
                    bit, word = word & 1, word >> 1
                    writer.output_shift_count = sent
                    on_slot(origin_ns + (write_due >> SUBCYCLE_BITS) * cycle_ns, levels[bit])
                    sent += 1
                elif kind != _DELAY:
                    break
                write_pc = following
                write_due += duration
                continue
            if read_due > limit:
                break
            kind, duration, following, target = reads[read_pc]
            if kind >= _IN_PIN:
                while edges and edges[0][0] * per_ns + lag <= read_due >> SUBCYCLE_BITS:
                    level = edges.popleft()[1]
                    passed += 1
            if kind == _JMP_PIN:
                if level != inverted:
                    following = target
            elif kind >= _IN_NULL and taken < last_sample:
                samples >>= 1
                taken += 1
                if kind != _IN_NULL:
                    samples |= x_bit if kind == _IN_X else (level != inverted) << 31
            elif kind != _DELAY:
                break
            read_pc = following
            read_due += duration

        reached = min(write_due, read_due, limit) >> SUBCYCLE_BITS
        while edges and edges[0][0] * per_ns + lag <= reached:
            level = edges.popleft()[1]
            passed += 1
        if passed > 1:  # The pin's interrupt status remembers edges of both directions.
            detector.set_input_value(not level)
        if passed:
            detector.set_input_value(level)
        if reader and read_due != _NEVER:
            reader.next_due_fp, reader.pc, reader.input_shift_reg = read_due, read_pc, samples
            reader.input_shift_count = taken
        if writer and write_due != _NEVER:
            writer.next_due_fp, writer.pc, writer.output_shift_reg = write_due, write_pc, word
            writer.output_shift_count = sent
        if bit >= 0:
            pio.pin_values = pio.pin_values & ~(1 << self._led.index) | bit << self._led.index
            pio.check_changed_pins()
        pio.next_due_fp = min(write_due, read_due)
