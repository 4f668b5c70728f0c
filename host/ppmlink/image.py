"""Locating the firmware image, which a wheel bundles and a checkout builds from its sources."""

import hashlib
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from ppmlink.errors import PpmlinkError

_PACKAGE = Path(__file__).resolve().parent
_BUNDLED = _PACKAGE / "_firmware"
_CHECKOUT = _PACKAGE.parent.parent
_INPUTS = (
    *("core/*.[ch]", "rp2040/*.[ch]", "rp2040/*.ld", "rp2040/*.pio"),
    *("micropython/*.py", "tools/*.py"),
)
FILE_NAME = "ppmlink.uf2"
HASH_FILE = "source-hash.txt"
# These are the modules of the MicroPython firmware, each listed after those that it imports.
# The build generates the first two.
_GENERATED = ("protocol", "programs")
_MODULES: tuple[str, ...] = (*_GENERATED, "wire", "rings", "symbols", "instrument")
_MODULES += ("chip", "dma", "board", "main")
_SYNCHRONIZER: tuple[str, ...] = ("sync.c", "sync.h", "hunt.c", "hunt.h", "window.c", "window.h")
_SYNCHRONIZER += ("gather.h", "tables.h", "bits.h")


def pinned_tools() -> dict[str, str]:
    """Return the exact version of each pinned build tool, since the image depends on them."""
    project = tomllib.loads((_CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))
    return dict(pin.split("==") for pin in project["build-system"]["requires"] if "==" in pin)


def source_files(sources: Path, *patterns: str) -> list[Path]:
    """Return the matching files, except hidden ones, in the same order on every system."""
    found = {path for pattern in patterns for path in sources.glob(pattern)}
    return sorted((path for path in found if not path.name.startswith(".")), key=Path.as_posix)


def source_hash(sources: Path = _CHECKOUT / "firmware") -> str:
    """Return sixteen hex digits that identify all the sources and tools of the image."""
    files = source_files(sources, *_INPUTS)
    digest = hashlib.sha256(repr(pinned_tools()).encode())
    for path in (*files, _PACKAGE / "device" / "protocol.py", _PACKAGE / "uf2.py"):
        digest.update(path.name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def firmware_hash() -> str:
    """Return the source hash that a board running this package's firmware reports."""
    if _BUNDLED.is_dir():
        return (_BUNDLED / HASH_FILE).read_text(encoding="ascii").strip()
    return source_hash()


def firmware_path() -> Path:
    """Return the path of the UF2 file, building it first if a checkout needs that.

    A checkout keeps each build in a folder named after its source hash, so none can go stale.
    """
    if _BUNDLED.is_dir():
        return _BUNDLED / FILE_NAME
    while not (path := _CHECKOUT / "build" / "firmware" / source_hash() / FILE_NAME).is_file():
        _build(path.parent)
    return path


def micropython_paths(*, example: bool = False) -> list[Path]:
    """Return the MicroPython firmware's files, in an order in which they can be imported.

    `example` adds the two modules that work with no host: the text example and the beacon.
    """
    names = (*_MODULES, "text", "beacon") if example else _MODULES
    built = firmware_path().parent
    written = built if _BUNDLED.is_dir() else _CHECKOUT / "firmware" / "micropython"
    return [(built if name in _GENERATED else written) / f"ppm_{name}.py" for name in names]


def library_sources() -> dict[str, Path]:
    """Return the sources of the exported library, each under the path that it has in the library.

    The synchronizer's files are the very ones from which the firmware is built.
    """
    sources = _BUNDLED if _BUNDLED.is_dir() else _CHECKOUT / "firmware"
    paths = filter(Path.is_file, source_files(sources / "library", "**/*"))
    files = {path.relative_to(sources / "library").as_posix(): path for path in paths}
    if not _BUNDLED.is_dir():
        files |= {f"src/core/{name}": sources / "core" / name for name in _SYNCHRONIZER}
        files["LICENSE"] = _CHECKOUT / "LICENSE"
    return files


def _build(folder: Path) -> None:
    """Build the firmware into `folder`, whose name is the source hash that is expected."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    # pip's isolated build environment is on this process's path, and on no other's.
    search_path = os.pathsep.join([os.fspath(_PACKAGE.parent), *filter(None, sys.path)])
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        done = subprocess.run(
            [sys.executable, "-m", "firmware.tools", "--output", scratch],
            cwd=_CHECKOUT,
            env={**os.environ, "PYTHONPATH": search_path},
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode:
            raise PpmlinkError(f"the firmware does not build:\n{done.stderr.strip()}")
        if source_hash() != folder.name:
            return  # A source was saved during the build, so the result belongs to no one hash.
        folder.mkdir(exist_ok=True)
        # The UF2 moves last: to other processes it is the sign that the folder is complete.
        for path in sorted(Path(scratch).iterdir(), key=lambda path: path.name == FILE_NAME):
            path.replace(folder / path.name)
