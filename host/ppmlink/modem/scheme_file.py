"""Schemes are loaded here, from the built-in set or from TOML files in any common encoding."""

import codecs
import difflib
import os
import re
import tomllib
from functools import cache
from pathlib import Path

from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme
from ppmlink.text import printable

SchemeLike = str | os.PathLike[str] | Scheme
"""A built-in scheme's name, a scheme file's path, or a scheme."""

MAX_FILE_BYTES = 1 << 21

_BUILTIN_FOLDER = Path(__file__).with_name("builtin")
_FOREIGN_VALUE = re.compile(rb"(?m)^[^#\n]*[\x80-\xff]")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def builtin_names() -> list[str]:
    """Return the names of the built-in schemes, with numbers in numerical order."""
    names = (path.stem for path in _BUILTIN_FOLDER.glob("*.toml"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))


def list_builtins() -> list[dict[str, str | float]]:
    """Return the name and main figures of each built-in scheme."""
    return [
        {
            "name": name,
            "sync": scheme.sync_kind,
            "marker": scheme.marker_text,
            "modulation": scheme.modulation_kind,
            "alphabet": scheme.alphabet,
            "symbol_slots": scheme.symbol_slots,
            "min_distance": scheme.min_distance,
            "frame_slots": scheme.frame_slots,
            "symbols_per_frame": scheme.symbols_per_frame,
            "index": scheme.index,
            "payload_bits_per_slot": (
                scheme.payload_bits * scheme.symbols_per_frame / scheme.frame_slots
            ),
            "duty": scheme.duty,
        }
        for name in builtin_names()
        for scheme in [_builtin(name)]
    ]


def load_scheme(source: SchemeLike) -> Scheme:
    """Load the built-in scheme of that name, or else the scheme in that file.

    Args:
        source: One of `builtin_names()`, a path, or a `Scheme`, which is returned as it is. Write
            `./fast` for a file that has a built-in's name.

    Returns:
        The scheme, checked.

    Raises:
        InputError: There is no such scheme, or the file cannot be read or holds no valid one.

    Example:
        >>> scheme = load_scheme("paper-26")
        >>> scheme.frame_slots, scheme.alphabet, scheme.index
        (26, 32, 2)
    """
    if isinstance(source, Scheme):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{source!r:.60} is not a scheme; give a built-in's name or a file's path")
    if isinstance(source, str) and source.strip().lower() in builtin_names():
        return _builtin(source.strip().lower())
    return _read(Path(source))


def parse_scheme(text: str, *, name: str = "unnamed") -> Scheme:
    """Read the text of a scheme file.

    Args:
        text: The TOML.
        name: The scheme's name, if the text gives none.

    Returns:
        The scheme, checked.

    Raises:
        InputError: The text is not TOML, or holds no valid scheme.
    """
    text = _with_plain_newlines(text.lstrip("\ufeff"))
    try:
        data = tomllib.loads(text)
        if "name" not in (key.strip().lower() for key in data):
            data["name"] = name
        return Scheme.from_dict(data)
    except InputError:
        raise
    except RecursionError:
        raise InputError("not a scheme file: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_quoted_line(text, str(error))}") from None


def _quoted_line(text: str, message: str) -> str:
    """Return advice that quotes the line named in a TOML error message, if it names one."""
    match = re.search(r"at line (\d+)", message)
    return f"; correct {text.split(chr(10))[int(match[1]) - 1][:60]!r}" if match else ""


@cache
def _builtin(name: str) -> Scheme:
    return _read(_BUILTIN_FOLDER / f"{name}.toml")


def _read(path: Path) -> Scheme:
    shown = printable(str(path))
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        close = difflib.get_close_matches(str(path).lower(), builtin_names(), n=1)
        advice = f"did you mean {close[0]}? " if close else ""
        raise InputError(
            f"scheme '{shown}' is neither a file nor a built-in name; "
            f"{advice}`ppmlink schemes` lists the built-ins"
        ) from None
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{shown}: cannot read the scheme file: {cause}") from None
    try:
        return parse_scheme(_decoded(content), name=printable(path.stem))
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None


def _decoded(content: bytes) -> str:
    """Return the text of a scheme file, detecting its encoding from its first bytes."""
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"a scheme file has at most {MAX_FILE_BYTES} bytes; is this the right file?"
        )
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    # TOML begins with an ASCII character, so a zero byte gives unmarked UTF-16 away.
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")
    encoding = next(marked, unmarked)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if _only_comments_are_foreign(content):
            return content.decode("latin-1")
        legacy = ", and seems to be in a legacy code page such as Windows-1252, GBK or Shift JIS"
        cause = legacy if encoding == "utf-8" else ""
        foreign = _FOREIGN_VALUE.search(content)
        line = content.count(b"\n", 0, foreign.end() if foreign else error.start) + 1
        raise InputError(
            f"line {line} is not {encoding.upper()} text{cause}; save the scheme file as UTF-8"
        ) from None


def _only_comments_are_foreign(content: bytes) -> bool:
    """Return whether all the non-ASCII bytes of a file are in its comments.

    A legacy code page cannot be identified, but it does not matter if two different decodings give
    the same tables.
    """
    try:
        tables = [
            tomllib.loads(_with_plain_newlines(content.decode(code_page, errors="replace")))
            for code_page in ("latin-1", "ascii")
        ]
    except (ValueError, RecursionError):
        return False
    return tables[0] == tables[1]


def _with_plain_newlines(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text)
