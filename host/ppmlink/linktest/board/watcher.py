"""What a live view needs from a link test, beyond its progress."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from ppmlink.arrays import Floats, Slots
from ppmlink.boards.boards import Link
from ppmlink.device.plan import RunPlan
from ppmlink.results.progress import Progress
from ppmlink.scoring.reference.alignment import Alignment


class Watcher(ABC):
    """An `on_progress` callback that is also shown the received signal, and can end the run.

    A run that has a watcher and no limit goes on until the watcher or Ctrl-C ends it. Every method
    is called in the thread that polls the board, so it must return quickly.
    """

    @abstractmethod
    def __call__(self, progress: Progress) -> None:
        """Take the latest progress."""

    @abstractmethod
    def begin(self, link: Link, plan: RunPlan, decode: str | None) -> None:
        """Take note of the run that is about to start."""

    @abstractmethod
    def see_slots(self, slots: Slots, end: int, alignment: Alignment | None) -> None:
        """Take the slots before slot `end`, and where the test pattern is believed to lie."""

    @abstractmethod
    def see_samples(self, samples: NDArray[Any], centres: Floats) -> None:
        """Take ADC samples, and the centres of the slots that `see_slots` will be given next.

        The centres count from the end of these samples, so they are negative.
        """

    @abstractmethod
    def step(self, *, locked: bool) -> bool:
        """Act between two polls of the board. Return False to end the run here."""
