"""Handling of Ctrl-C and other signals, so that a run never stops with its counts half updated."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator

# `timeout` and service managers send SIGTERM, a terminal that closes sends SIGHUP, and Windows
# sends SIGBREAK for Ctrl-Break.
_TERMINATION_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


def end_as_on_ctrl_c() -> None:
    """Treat every termination signal as Ctrl-C, which stops the board and keeps the work."""

    def forward(number: int, _frame: object) -> None:
        # A hang-up comes from both the kernel and the shell, and must not count as a second Ctrl-C.
        if number == getattr(signal, "SIGHUP", None):
            signal.signal(number, signal.SIG_IGN)
        signal.raise_signal(signal.SIGINT)

    for number in _TERMINATION_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, forward)
    # A shell starts background jobs with Ctrl-C ignored, which would make the others do nothing.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def leave_endings_to_parent() -> None:
    """Make a worker process ignore the terminal's signals.

    A terminal signals every process of a job, but only the parent should end the work.
    """
    for number in {signal.SIGINT, *_TERMINATION_SIGNALS} - {signal.SIGTERM}:
        signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def starting_children() -> Iterator[None]:
    """Block the terminal's signals, so that a process started in the block inherits the mask.

    This protects the child even while it starts, before it can set handlers of its own.
    """
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Yield an event that the first Ctrl-C sets. A second Ctrl-C interrupts as usual."""
    pressed = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
