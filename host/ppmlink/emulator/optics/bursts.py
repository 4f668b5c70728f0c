"""This module finds the slots among the writes to the LED's pin.

With a carrier, a lit slot is a burst of cycles, so the pin is written many times in each slot.
"""

from typing import Any

from ppmlink.emulator.optics.detector import Detector
from ppmlink.emulator.optics.light import Light


class Bursts:
    """A slot begins at the first write after the state machine `emitter` has shifted out a bit."""

    def __init__(self, emitter: Any, light: Light, detector: Detector) -> None:
        self._emitter, self._light, self._detector = emitter, light, detector
        self._tuned = detector.tuned
        self._taken = -1
        self._first: tuple[float, bool] | None = None

    def write(self, time: float, high: bool) -> None:
        """Handle a write to the pin by the PIO."""
        taken = self._emitter.output_shift_count
        begins, self._taken = taken != self._taken, taken
        if not self._tuned:
            (self._light.slot if begins else self._light.chop)(time, high)
        elif begins:
            self._first = time, high
        elif self._first is not None:
            # A tuned receiver sees only changing light. It is far slower than this half cycle.
            (start, level), self._first = self._first, None
            self._detector.tune(0.5e9 / (time - start))
            self._light.slot(start, high != level)

    def steady(self, time: float, high: bool) -> None:
        """Handle a change of the pin's level, whether or not the PIO caused it."""
        if not self._tuned:
            self._light.steady(time, high)

    def idle(self, time: float) -> None:
        """Advance the light path to `time` while no slots are being sent."""
        self._taken, self._first = -1, None
        if self._tuned:
            self._light.steady(time, False)
        self._light.idle(time)
