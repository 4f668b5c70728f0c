"""A scheme's lookup tables, in forms that other people's firmware can use."""

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink.design.library import write_library
from ppmlink.design.source_text import check_prefix, render
from ppmlink.errors import InputError, option
from ppmlink.files import write_atomically
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.modem.tables import MAX_TABLE_SYMBOL_SLOTS, TIE_BIT, decode_table

TABLES_FORMAT = 1
FORMAT_OF_SUFFIX = {".h": "c", ".py": "micropython", ".json": "json", ".npz": "npz"}

# A Pico compiles a module in RAM, where a larger decoding table does not fit.
_MOST_MICROPYTHON_TABLE_SLOTS = 12


def scheme_tables(
    scheme: str | os.PathLike[str] | Scheme, *, with_decode_table: bool = True
) -> dict[str, Any]:
    """Return the numbers and arrays that every export holds, by name.

    `decode_table` is left out if a symbol is too long for one.
    """
    scheme = load_scheme(scheme)
    tables: dict[str, Any] = {
        "format": TABLES_FORMAT,
        "name": scheme.name,
        "frame_slots": scheme.frame_slots,
        "symbols_per_frame": scheme.symbols_per_frame,
        "symbol_slots": scheme.symbol_slots,
        "alphabet": scheme.alphabet,
        "index": scheme.index,
        "min_distance": scheme.min_distance,
        "zeros": np.array(scheme.zeros, dtype=np.uint32),
        "ones": np.array(scheme.ones, dtype=np.uint32),
        "data_slots": scheme.data_slots.astype(np.uint32),
        "codewords": scheme.codewords,
    }
    fits = scheme.symbol_slots <= MAX_TABLE_SYMBOL_SLOTS and scheme.alphabet <= 1 << TIE_BIT
    if with_decode_table and fits:
        tables["decode_table"] = decode_table(scheme)
    return tables


def _source_text(template: str, tables: dict[str, Any], prefix: str) -> str:
    """Render one of the templates in `table_templates` with a scheme's tables."""
    path = Path(__file__).with_name("table_templates") / template
    derived = {
        "packed_codewords": np.packbits(tables["codewords"], axis=1, bitorder="little"),
        "position_bytes": 2 if tables["frame_slots"] <= 1 << 16 else 4,
        "p": prefix,
        "P": prefix.upper(),
    }
    return render(path.read_text(encoding="utf-8"), tables | derived)


def format_named(name: str) -> str:
    """Return the format that has this name or file extension, in any letter case."""
    key = name.strip().lower().lstrip(".")
    if key == "library":
        return key
    for suffix, file_format in FORMAT_OF_SUFFIX.items():
        if key in (suffix[1:], file_format):
            return file_format
    raise InputError(
        f"{name!r} is not a table format; end the file's name with .h, .py, .json or .npz, "
        f"or give {option('file_format')} c, micropython, json, npz or library"
    )


def export_tables(
    scheme: str | os.PathLike[str] | Scheme,
    file_format: str,
    *,
    prefix: str = "ppm",
    with_decode_table: bool = True,
) -> bytes:
    """Return the content of a `c`, `micropython`, `json` or `npz` file of the scheme's tables.

    The C header and the MicroPython module also hold functions that encode and decode a frame.
    `prefix` starts every name in the header.
    """
    file_format = format_named(file_format)
    if file_format == "library":
        raise InputError(f"a library is a folder, so it needs {option('output')}")
    check_prefix(prefix)
    scheme = load_scheme(scheme)
    if file_format == "micropython" and scheme.symbol_slots > _MOST_MICROPYTHON_TABLE_SLOTS:
        with_decode_table = False
    tables = scheme_tables(scheme, with_decode_table=with_decode_table)
    if file_format == "npz":
        archive = io.BytesIO()
        np.savez_compressed(archive, **tables)
        return archive.getvalue()
    if file_format == "json":
        return json.dumps(tables, default=np.ndarray.tolist).encode() + b"\n"
    template = "header.h.j2" if file_format == "c" else "module.py.j2"
    return _source_text(template, tables, prefix).encode()


def write_tables(
    scheme: str | os.PathLike[str] | Scheme,
    output: str | os.PathLike[str],
    *,
    file_format: str | None = None,
    prefix: str = "ppm",
    with_decode_table: bool = True,
) -> str:
    """Write a scheme's lookup tables to a file, or a whole modem to a folder, for another program.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        output: A `.h`, `.py`, `.json` or `.npz` file. The first two also get functions that encode
            and decode a frame. For a library it is a new folder, or one that holds an earlier one.
        file_format: `c`, `micropython`, `json` or `npz`; by default as the extension says. Or
            `library`, for a sender and a receiver of packets for Arduino, PlatformIO and CMake.
        prefix: The start of every name in a C header or a library.
        with_decode_table: Include the table that decodes a symbol, if it is short enough for one.

    Returns:
        The format that was written.

    Raises:
        InputError: The scheme, format or prefix cannot be used, or `output` cannot be written or is
            the scheme file itself.
    """
    path = Path(output)
    file_format = format_named(file_format or path.suffix or path.name)
    if file_format == "library":
        write_library(load_scheme(scheme), path, prefix)
        return file_format
    content = export_tables(scheme, file_format, prefix=prefix, with_decode_table=with_decode_table)
    source = None if isinstance(scheme, Scheme) else Path(scheme)
    if source and source.exists() and path.exists() and path.samefile(source):
        raise InputError(f"{path} is the scheme file itself; choose another output file")
    write_atomically(path, content)
    return file_format
