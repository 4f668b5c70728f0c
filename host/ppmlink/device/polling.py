"""The loop that polls a running link, and keeps the results so far when it is cut short."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

from ppmlink.errors import LinkError

T = TypeVar("T")


@dataclass
class Polling:
    """A context manager that records a link's failure in `error` instead of raising it.

    If `interrupt` is given, Ctrl-C also ends the `with` block quietly, and sets that event. Outside
    such a block, `until` lets a failure through.
    """

    interrupt: threading.Event | None = None
    error: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, raised: BaseException | None, _trace: object) -> bool:
        if isinstance(raised, KeyboardInterrupt) and self.interrupt:
            self.interrupt.set()
            return True
        if isinstance(raised, LinkError):
            self.error = str(raised)
        return isinstance(raised, LinkError)

    def until(self, done: Callable[[], bool], poll: Callable[[], T]) -> Iterator[T]:
        """Yield the result of each call of `poll`, until `done()` is true or Ctrl-C is pressed."""
        while not (done() or (self.interrupt and self.interrupt.is_set())):
            yield poll()
