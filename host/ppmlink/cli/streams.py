"""Standard streams that cannot hold up or end the work when a terminal is paused or closed.

Text for stderr, and for a stdout that is a terminal, goes through one thread. A stdout that is a
file or a pipe holds the result, so it is written directly, and its failure is reported.
"""

import contextlib
import io
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TextIO, cast

# A write waits this long for its stream, so that its text stays in order with a redirected stdout.
_WAIT_S = 0.05
# At exit, progress text that is still queued gets this long to be written.
_LAST_WAIT_S = 0.5
# When this many writes wait for a paused terminal, further progress text is dropped.
_MOST_WAITING = 2000


class StdoutError(Exception):
    """The result cannot be written to stdout.

    This is not an OSError, because a caller would blame that on the file that it is working on.
    """

    def __init__(self, cause: OSError) -> None:
        super().__init__(f"cannot write to stdout: {cause.strerror or cause}")
        self.reader_left = isinstance(cause, BrokenPipeError)


class _Text(NamedTuple):
    stream: TextIO
    text: str
    progress: bool


class _Queue:
    """A queue whose thread writes text in order. Text that a stream refuses is dropped."""

    def __init__(self) -> None:
        self._waiting: deque[_Text] = deque()
        self._changed = threading.Condition()
        threading.Thread(target=self._write_forever, daemon=True).start()

    def put(self, item: _Text) -> None:
        with self._changed:
            if not (item.progress and len(self._waiting) > _MOST_WAITING):
                self._waiting.append(item)
                self._changed.notify_all()
            if len(self._waiting) == 1:
                self._changed.wait_for(lambda: not self._waiting, _WAIT_S)

    def drain(self) -> bool:
        """Wait until all text but progress is written. Return True if nothing at all is left."""
        with self._changed, contextlib.suppress(KeyboardInterrupt):
            self._changed.wait_for(lambda: all(item.progress for item in self._waiting))
            self._changed.wait_for(lambda: not self._waiting, _LAST_WAIT_S)
        return not self._waiting

    def _write_forever(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                stream, text, _ = self._waiting[0]
            try:
                stream.write(text)
                stream.flush()
            except OSError:
                _discard(stream)
            with self._changed:
                self._waiting.popleft()
                self._changed.notify_all()


class _Guarded:
    """A text stream whose writes go through a queue, or else fail with `StdoutError`."""

    def __init__(self, stream: TextIO, queue: _Queue | None, *, progress: bool = False) -> None:
        self.stream, self.queue, self._progress = stream, queue, progress
        self.postponed: list[StdoutError] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    @property
    def buffer(self) -> "_GuardedBytes":
        return _GuardedBytes(self)

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError("write() takes text")
        if self.queue:
            self.queue.put(_Text(self.stream, text, self._progress))
        else:
            with self.writing_result():
                self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        if not self.queue:
            with self.writing_result():
                self.stream.flush()

    @contextlib.contextmanager
    def writing_result(self) -> Iterator[None]:
        """Report a failure once, and keep the flush at Python's exit from repeating it."""
        try:
            yield
        except OSError as error:
            _discard(self.stream)
            if self.postponed is None:
                raise StdoutError(error) from None
            self.postponed.append(StdoutError(error))


class _GuardedBytes:
    """The binary stream beneath a `_Guarded`, which fails in the same way."""

    def __init__(self, text: _Guarded) -> None:
        self._text = text

    def __getattr__(self, name: str) -> Any:
        return getattr(self._text.stream.buffer, name)

    def write(self, data: bytes) -> int:
        with self._text.writing_result():
            self._text.stream.buffer.write(data)
        return len(data)

    def flush(self) -> None:
        self._text.flush()


@contextlib.contextmanager
def also_writing(*files: object) -> Iterator[None]:
    """If any of `files` is given, the work in this block goes on when stdout fails."""
    stdout = sys.stdout
    if not (any(files) and isinstance(stdout, _Guarded)):
        yield
        return
    failures = stdout.postponed = []
    try:
        yield
    finally:
        stdout.postponed = None
    if failures:
        raise failures[0]


def _discard(stream: TextIO) -> None:
    """Point a failed stream at the null device, so that later writes to it succeed."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def for_progress(stream: TextIO) -> TextIO:
    """Return a view of the stream for progress text, which may be dropped if it has to wait."""
    if isinstance(stream, _Guarded) and stream.queue:
        return cast("TextIO", _Guarded(stream.stream, stream.queue, progress=True))
    return stream


def with_guarded_streams(program: Callable[[], int]) -> int:
    """Run the program with the process's streams replaced, and give its exit code."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            # Fill a closed descriptor, or the next file opened would take it and get our text.
            access = os.O_WRONLY if name == "stderr" else os.O_RDONLY
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), mode, encoding="utf-8"))
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack letters of a user's text.
        sys.stdout.reconfigure(errors="backslashreplace")
    queue = _Queue()
    sys.stdout = _Guarded(sys.stdout, queue if sys.stdout.isatty() else None)
    sys.stderr = _Guarded(sys.stderr, queue)
    code = program()
    if not queue.drain():
        os._exit(code)  # Python's own exit would wait for the stream that the thread holds.
    sys.stdout, sys.stderr = sys.stdout.stream, sys.stderr.stream
    return code
