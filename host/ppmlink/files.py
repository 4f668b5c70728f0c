"""Safe file output: a write that fails leaves the old contents in place."""

import io
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ppmlink.errors import InputError

_RETRY_PAUSES_S = (0.05, 0.15, 0.3)


@contextmanager
def drafts(
    targets: Sequence[str | os.PathLike[str]], *, devices: bool = False
) -> Iterator[list[Path]]:
    """Yield an empty draft beside each target, and move all into place if the block succeeds.

    If `devices` is true, a target that is a device or a pipe is yielded itself, so that it is
    written to directly and never replaced.
    """
    paths: list[Path] = []
    moves: dict[Path, Path] = {}
    try:
        with ExitStack() as cleanup:
            for path in map(Path, targets):
                if path.is_file() or not path.exists():
                    # A sibling inherits the folder's permissions; a file from a private
                    # temporary folder would stay private on Windows.
                    target = Path(os.path.realpath(path))
                    paths.append(draft := target.parent / f".ppmlink-{secrets.token_hex(6)}.part")
                    draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
                    cleanup.callback(draft.unlink, missing_ok=True)
                    moves[draft] = target
                elif devices:
                    paths.append(path)
                else:
                    raise InputError(f"cannot write {path}: it is not a regular file; name a file")
            yield paths
            try:
                _move_all(moves)
            except OSError as error:
                cleanup.pop_all()
                raise InputError(
                    f"cannot replace {targets[-1]}: {error.strerror or error}; if another program "
                    f"has it open, close that. The new one is kept as {_keep_drafts(moves)}"
                ) from None
    except OSError as error:
        raise InputError(
            f"cannot write {targets[0]}: {error.strerror or error}; "
            "give a file in a folder that exists, can be written and has room"
        ) from None


def _move_all(moves: dict[Path, Path]) -> None:
    """Move every draft onto its target, or else restore the targets already replaced."""
    replaced = []
    with ExitStack() as undo:
        for number, (draft, target) in enumerate(moves.items(), 1):
            if target.exists():
                with suppress(OSError):  # Some file systems have no modes.
                    shutil.copymode(target, draft)
                if number < len(moves):
                    replaced.append(_move(target, draft.with_suffix(".old")))
                    undo.callback(replaced[-1].replace, target)
            undo.callback(_move(draft, target).replace, draft)
        undo.pop_all()
    for old in replaced:
        with suppress(OSError):
            old.unlink()


def _move(source: Path, target: Path) -> Path:
    """Rename `source` onto `target`, retrying briefly if permission is refused.

    Windows refuses while either file is open, and a virus scanner opens new files for a moment.
    """
    for pause_s in _RETRY_PAUSES_S:
        with suppress(PermissionError):
            return source.replace(target)
        time.sleep(pause_s)
    return source.replace(target)


def _keep_drafts(moves: dict[Path, Path]) -> Path:
    """Rename finished drafts from hidden names to visible ones, and return the last path."""
    mark = secrets.token_hex(2)
    for kept, target in moves.items():
        with suppress(OSError):
            kept = kept.rename(target.with_stem(f"{target.stem}-new-{mark}"))
    return kept


class _ScratchFile(io.FileIO):
    """A temporary file whose write errors are reported as faults of the temporary folder."""

    def write(self, data: Any, /) -> int:
        with _temporary_folder_errors():
            return super().write(data)

    def truncate(self, size: int | None = None, /) -> int:
        with _temporary_folder_errors():
            return super().truncate(size)


@contextmanager
def _temporary_folder_errors() -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names the temporary folder."""
    try:
        yield
    except OSError as error:
        folder = tempfile.tempdir or "that the system gives"
        raise InputError(
            f"cannot write to the temporary folder {folder}: {error.strerror or error}; "
            "make room there, or set TMPDIR to another folder"
        ) from None


@contextmanager
def scratch_file() -> Iterator[IO[bytes]]:
    """Yield a temporary file whose errors name the temporary folder, not the user's output."""
    with ExitStack() as stack:
        with _temporary_folder_errors():
            file = stack.enter_context(tempfile.TemporaryFile(prefix="ppmlink-", buffering=0))
        yield stack.enter_context(
            io.BufferedRandom(_ScratchFile(file.fileno(), "r+", closefd=False))
        )


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file in one step, or raise `InputError` and leave it as it was."""
    with drafts([path], devices=True) as (draft,):
        draft.write_bytes(content)


class _DiscardError(Exception):
    """This error is raised to leave a `drafts` block, so that the drafts are removed."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an unwritable path before the work, as `write_atomically` would after it."""
    with suppress(_DiscardError), drafts([path], devices=not Path(path).is_dir()):
        raise _DiscardError


def check_distinct(output: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> None:
    """Refuse an output that is also one of the inputs."""
    for name in inputs:
        if Path(output).exists() and Path(name).exists() and Path(output).samefile(name):
            raise InputError(f"{output} is also an input; write to another file")
