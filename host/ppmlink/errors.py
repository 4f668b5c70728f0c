"""The errors that users see. Each message names the value, the limit and the next step.

The same setting is a flag on the command line and an argument in Python. A message, warning or
remedy therefore names a setting through `option`, never by a literal flag.
"""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = 130
"""The exit code after Ctrl-C."""

_IRREGULAR_FLAGS = {
    "carrier_hz": "carrier",
    "duration_s": "duration",
    "hold_s": "hold",
    "file_format": "format",
    "manual_step": "manual",
    "min_link_time_s": "min-link-time",
    "sample_rate_hz": "sample-rate",
    "slot_rate_hz": "slot-rate",
}
# This is a global rather than a context variable, so that a command's threads see it too.
_on_command_line = False


class PpmlinkError(Exception):
    """The base of ppmlink's errors. A command reports one without a traceback.

    Attributes:
        exit_code: The command's exit status: 2 for an `InputError`, and otherwise 1.
    """

    exit_code = 1

    def __reduce__(self) -> tuple[Any, ...]:
        # The default calls `__init__` with the message, which not every subclass takes.
        return _restored, (type(self), self.args), self.__dict__


def _restored(kind: type[PpmlinkError], args: tuple[Any, ...]) -> PpmlinkError:
    """Rebuild a pickled error without calling its `__init__`."""
    return kind.__new__(kind, *args)


class InputError(PpmlinkError, ValueError):
    """A setting or a file cannot be used."""

    exit_code = 2


class LinkError(PpmlinkError):
    """The link, the board or a check failed."""


class DesignError(LinkError):
    """No scheme or code that meets the request was found, though one may exist."""


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make `option` name command-line flags, rather than Python arguments, within the block."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def option_name(argument: str) -> str:
    """Return the flag for a Python argument, such as `--snr-db` for `snr_db`."""
    return "--" + _IRREGULAR_FLAGS.get(argument, argument.replace("_", "-"))


def option(argument: str, value: object = ..., *, typed: str | None = None) -> str:
    """Return a setting, with its value if one is given, as the user would write it.

    `typed` is the value on the command line, where that differs. Call this when the message is
    needed, not on import.

    >>> option("duration_s", -1.0), option("Channel.flip"), option("model", True)
    ('duration_s=-1', 'Channel(flip=...)', 'model=True')
    >>> with naming_flags():
    ...     option("duration_s", -1.0), option("Channel.flip"), option("model", True)
    ('--duration -1', '--flip', '--model')
    """
    owner, _, name = argument.rpartition(".")
    text = "..." if value is ... else f"{value:g}" if isinstance(value, float) else str(value)
    if _on_command_line:
        bare = value is ... or value is True
        return option_name(name) + ("" if bare else f" {typed or shlex.quote(text)}")
    setting = f"{name}={repr(text) if isinstance(value, str) else text}"
    return f"{owner}({setting})" if owner else f"`{name}`" if value is ... else setting
