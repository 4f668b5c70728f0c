"""Runs a beacon's main.py under MicroPython, on a board that prints the slots it would send.

The arguments are the path of main.py the bytes of slots after which to press Ctrl-C, and the
board's clock in hertz.
"""

import sys
from binascii import hexlify

WANTED_BYTES, STEP_BYTES = int(sys.argv[2]), 32


class Board:
    clock_hz, steps = int(sys.argv[3]), 0

    def __init__(self):
        self.tx_ring, self.moved = memoryview(bytearray(16384)), 0

    def rest(self, pin, inverted):
        pass

    def set_low_ripple(self, wanted):
        pass

    def start(self, start):
        Board.steps = 8 * start.carrier_periods or start.slot_cycles
        assert start.slot_cycles * start.divider % Board.steps == 0

    def tx_bytes(self):
        return self.moved

    def pass_time(self, _):
        at = self.moved % len(self.tx_ring)
        print(hexlify(self.tx_ring[at : at + STEP_BYTES]).decode(), end="")
        self.moved += STEP_BYTES
        if self.moved >= WANTED_BYTES:
            raise KeyboardInterrupt

    def close(self):
        print("\nclosed")


class Machine:
    class Pin:
        OUT = 1

        def __init__(self, name, mode):
            raise ValueError("this board has no LED of its own")


def set_divider(machine, divider, fraction):
    print(Board.clock_hz / Board.steps / (divider + fraction / 256))


board = Board()


class Time:
    sleep_ms, ticks_ms = board.pass_time, int


board_module = type("ppm_board", (), {"Board": lambda: board})
sys.modules["ppm_chip"] = type("ppm_chip", (), {"set_divider": set_divider})
sys.modules.update(ppm_board=board_module, machine=Machine, utime=Time)
sys.path.insert(0, sys.argv[1].rpartition("/")[0])
try:
    __import__("main")
except KeyboardInterrupt:
    print("stopped")
