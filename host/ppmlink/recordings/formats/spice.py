"""The `.raw` files of ngspice and LTspice, as text or binary.

A file holds one plot for each analysis. Each has a header that names the variables, and then the
values of all variables, point after point. The transient analysis is read.
"""

import re
from pathlib import Path

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recordings.column import Column
from ppmlink.recordings.formats.csv.reader import read_timed_columns
from ppmlink.recordings.recording import Recording

# The file is loaded whole.
_MOST_BYTES = 500_000_000
_HEADER = re.compile(
    r"Plotname: *(?P<plot>.*)\nFlags: *(?P<flags>.*)\nNo\. Variables: *(?P<width>\d+) *\n"
    r"No\. Points: *(?P<points>\d+) *\n(?:.*\n)*?Variables: *\n(?P<variables>(?:\s+\d+\s.*\n)+)"
)


def is_spice(head: bytes) -> bool:
    """True if a file's first bytes are those of a SPICE raw file. LTspice writes UTF-16."""
    text = head[:4096].replace(b"\0", b"")
    return b"Title:" in text[:10] and b"\nPlotname:" in text


def read_spice(path: Path) -> Recording:
    """Read each variable of the file's first transient analysis as a channel."""
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"it is too large: the limit is {_MOST_BYTES:,} bytes; save fewer nodes")
    data = path.read_bytes()
    encoding = "utf-16-le" if b"\0" in data[:8] else "latin-1"
    start = data.find("Plotname: Transient".encode(encoding))
    if start < 0:
        raise InputError("it holds no transient analysis; simulate with .tran")
    words = (f"\n{word}:{end}" for word in ("Binary", "Values") for end in ("\n", "\r\n"))
    marks = b"|".join(re.escape(word.encode(encoding)) for word in words)
    mark = re.compile(marks).search(data, start)
    text = data[start : mark.end() if mark else start].decode(encoding, "replace").replace("\r", "")
    header = _HEADER.match(text)
    names = re.findall(r"^\s+\d+\s+(\S+)", header["variables"], re.MULTILINE) if header else []
    if not (mark and header and 1 < len(names) == int(header["width"])):
        raise InputError("its header is truncated or damaged; simulate it again")
    points, flags = int(header["points"]), header["flags"].lower()
    if "complex" in flags or "fastaccess" in flags:
        raise InputError(f"its layout ({flags}) is not read; export the waveform as text")
    if text.endswith("Binary:\n"):
        # LTspice stores only the time as a double, unless its flags say otherwise.
        narrow = "ltspice" in text.lower() and "double" not in flags
        row = np.dtype([("time", "<f8"), ("rest", "<f4" if narrow else "<f8", (len(names) - 1,))])
        present = min(points, (len(data) - mark.end()) // row.itemsize)
        rows = np.frombuffer(data, row, present, mark.end())
        # LTspice marks some points by the sign of their time.
        table = np.column_stack([np.abs(rows["time"]), rows["rest"]])
    else:
        table = _text_rows(data[mark.end() :].decode(encoding, "replace"), len(names))
    if len(table) != points or not points:
        raise InputError(
            f"it is truncated or damaged: it states {points:,} points and holds {len(table):,}; "
            "simulate it again"
        )
    if not np.isfinite(table).all():
        raise InputError("some values are NaN or infinite; simulate it again")
    return read_timed_columns("spice", names, [Column.of(column) for column in table.T])


def _text_rows(text: str, width: int) -> Floats:
    """Return the whole points that the text lists. The number before each is dropped."""
    try:
        values = np.array(text.partition("Title:")[0].split(), float)
    except ValueError as error:
        raise InputError(f"it is damaged ({str(error)[:80]}); simulate it again") from None
    return values[: len(values) // (width + 1) * (width + 1)].reshape(-1, width + 1)[:, 1:]
