"""Appending to a log that other processes may be appending to as well."""

import contextlib
import errno
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.results.log_format import LINE_LIMIT, check_first_line

if sys.platform == "win32":
    import msvcrt

    # Windows locks keep readers out too, so lock a byte that no log will ever reach.
    _LOCK_OFFSET = 1 << 42

    def _set_lock(descriptor: int, held: bool) -> None:
        os.lseek(descriptor, _LOCK_OFFSET, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_LOCK if held else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(descriptor: int, held: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX if held else fcntl.LOCK_UN)


def _plain(value: Any) -> Any:
    """Convert a value to strict JSON types. Anything else, such as infinity, becomes text."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, int | str):
        return value
    return value if isinstance(value, float) and math.isfinite(value) else str(value)


class LogWriter:
    """An open log. Records are appended whole, under a lock, and nothing is ever rewritten."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise InputError(
                f"cannot append to the log {self.path}: {error.strerror or error}; "
                f"give {option('log')} a file in a folder that exists and can be written"
            ) from None
        try:
            self._check_contents()
        except BaseException:
            self.close()
            raise

    def append(self, records: Sequence[Mapping[str, Any]]) -> None:
        """Write records to the disk. After an OSError, the last line may be incomplete."""
        lines = (json.dumps(_plain(record), separators=(",", ":")) for record in records)
        data = "".join(f"{line}\n" for line in lines).encode()
        with self._locked():
            if self._is_torn():
                data = b"\n" + data
            while data:
                data = data[self._file.write(data) :]
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            # Pipes and some network file systems take the data but have nothing to synchronize.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise

    def close(self) -> None:
        """Release the file."""
        with contextlib.suppress(OSError):
            self._file.close()

    def _check_contents(self) -> None:
        """Refuse a file that already holds something other than a log of this format."""
        if self._size():
            with self.path.open("rb") as file:
                start = file.read(4096).lstrip()
                if b"\n" not in start:
                    start += file.readline(LINE_LIMIT)
            first_line = start.partition(b"\n")[0]
            check_first_line(
                first_line, self.path, f"give {option('log')} a new file or an earlier log"
            )

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size if self._file.seekable() else 0

    def _is_torn(self) -> bool:
        """Whether the file ends in the middle of a line, as after a crash or on a full disk."""
        if not self._size():
            return False
        self._file.seek(-1, os.SEEK_END)
        return self._file.read(1) != b"\n"

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        # Some network file systems have no locks; there, appending in one write has to do.
        with contextlib.suppress(OSError):
            _set_lock(self._file.fileno(), True)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                _set_lock(self._file.fileno(), False)
