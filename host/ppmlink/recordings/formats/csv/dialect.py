"""How a text export spells its numbers: encoding, separator and decimal mark."""

import codecs
import contextlib
import csv
import dataclasses
import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

from ppmlink.errors import InputError, option
from ppmlink.recordings.formats.quantities import parse_quantity

BLANK = ' \t\r\n\f,;|"\x1a\xa0'
# This value stands for a cell that says that nothing was recorded, as Saleae's X does.
NO_DATA = -8e37
# This many rows are examined, so that rows of numbers outvote a footer or a repeated heading.
_SNIFFED_ROWS = 200
# This many characters leave room for hundreds of channels. A longer row holds a whole waveform.
_LONGEST_ROW = 4096
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_MISSING = {"", "nan", "n/a", "na", "null", "-", "--", "---", "#n/a"}
_WORDS = {"false": 0.0, "true": 1.0, "x": NO_DATA, "l": 0.0, "h": 1.0, "low": 0.0, "high": 1.0}
# A word may have the prefix of C or of Verilog, or the bare letter that WaveForms writes. With
# fewer than five digits, a cell such as b01 is read as hexadecimal.
_HEX_WORD = r"^(0[xX]|\d*'[hH]|h)[0-9a-fA-F]+$"
_BINARY_WORD = r"^((0|\d*')[bB][01]{2,}|b[01]{5,})$"
_PREFIXES = {16: re.compile(r"^(\d*')?[hH]"), 2: re.compile(r"^(\d*')?[bB]")}
_RADIX_LABEL = re.compile(r"(?<![a-z])(?:(hex)(?:adecimal)?|bin(?:ary)?)(?![a-z])", re.IGNORECASE)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CLOCK_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:?\d\d)?")


@dataclass(frozen=True)
class Dialect:
    """The rules for splitting a line into cells and reading the cells as numbers.

    A separator of None stands for white space. Dates are read as seconds since `epoch_s`.
    """

    separator: str | None
    decimal_comma: bool
    epoch_s: float = 0.0
    radixes: dict[int, int] = dataclasses.field(default_factory=dict)
    """The base, 16 or 2, of each column that holds hexadecimal or binary words."""

    def cells(self, line: str) -> list[str]:
        """Split a line into cells, keeping together the halves of a number with a decimal comma."""
        if '"' in line and len(line) < csv.field_size_limit():
            rows = csv.reader(
                [line.strip(" \r\n")], delimiter=self.separator or " ", skipinitialspace=True
            )
            cells = next(rows)
        else:
            cells = line.split(self.separator)
        cells = [cell.strip().lstrip("'") for cell in cells]
        if self.separator == "," and self.decimal_comma and '"' not in line:
            pairs = itertools.zip_longest(cells[::2], cells[1::2], fillvalue="")
            joined = [",".join(pair) for pair in pairs]
            if all(pair == "," or self.number(pair) is not None for pair in joined):
                return [pair.rstrip(",") for pair in joined]
        return cells

    def number(self, cell: str, column: int | None = None) -> float | None:
        """Return the cell's value, which is NaN if the cell is empty and None if it holds text."""
        if column in self.radixes:
            with contextlib.suppress(ValueError, OverflowError):
                radix = self.radixes[column]
                return float(
                    int(_PREFIXES[radix].sub("", cell.replace(" ", "").rstrip("hH")), radix)
                )
        if cell.lower() in _MISSING:
            return math.nan
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()]
        if cell.lstrip("+-").lower() in ("inf", "infinity", "∞"):
            return -math.inf if cell[0] == "-" else math.inf
        if match := CLOCK_TIME.fullmatch(cell):
            try:
                whole = datetime.fromisoformat(match[1]).replace(tzinfo=UTC).timestamp()
            except ValueError:
                return None
            return whole - self.epoch_s + float(match[2] or 0)
        cell = re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3})", "", cell.replace("−", "-"))
        if match := _ACCOUNTING_NEGATIVE.fullmatch(cell):
            cell = "-" + (match[1] or match[2])
        if "," in cell and "." in cell:
            cell = cell.replace("," if cell.rindex(",") < cell.rindex(".") else ".", "")
            return parse_quantity(cell.replace(",", "."))
        return parse_quantity(cell.replace(",", "." if self.decimal_comma else ""))

    def numeric(self, line: str) -> tuple[int, ...]:
        """Return the indexes of the line's cells that hold numbers."""
        numbers = (self.number(cell, i) for i, cell in enumerate(self.cells(line)))
        # An X in the first column is the name of the time axis.
        return tuple(
            i
            for i, n in enumerate(numbers)
            if n is not None and not math.isnan(n) and (i or n != NO_DATA)
        )


def text_encoding(head: bytes) -> str:
    """Infer a file's encoding from its first bytes."""
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 0.4 * len(head) < high_bytes.count(0) >= 0.99 * head.count(0):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def find_dialect(lines: list[str], decimal: str | None) -> tuple[Dialect, tuple[int, ...]]:
    """Return the dialect of a file's first lines, and the columns in which they hold numbers."""
    whole_rows = [line for line in lines[-_SNIFFED_ROWS:] if re.search(r"\d", line)]
    rows = [row.strip() for row in whole_rows]
    if rows and min(map(len, rows[-2:])) > _LONGEST_ROW:
        raise InputError(
            f"its rows have over {_LONGEST_ROW:,} characters; save one row for each sample"
        )
    separator = next((s for s in ";\t|" if 2 * sum(s in row for row in rows) > len(rows)), None)
    if separator is None and _mostly(",", rows):
        spaced = _mostly(r"\d,\d+([eE][+-]?\d+)? +[+-]?\d", rows)
        separator = None if spaced else ","
    elif separator is None and not _mostly(r"\s", rows):
        # One column has no separator of its own, but the settings above it may.
        separator = next((s for s in ";\t," if any(s in line for line in lines)), None)
    if separator == ",":
        comma = decimal == "comma" or (decimal is None and _commas_are_decimal(lines, rows))
    else:
        comma = decimal == "comma" or (decimal is None and not any(_has_point(r) for r in rows))
    # A leading tab is an empty cell, so the columns are counted with it.
    dialect, rows = Dialect(separator, comma), whole_rows
    if comma and decimal is None:
        _refuse_grouped_thousands(lines, dialect)
    dialect = dataclasses.replace(dialect, radixes=_radixes(lines, rows, dialect))
    layouts = Counter(dialect.numeric(row) for row in rows)
    if not layouts or not (columns := layouts.most_common(1)[0][0]):
        raise InputError(
            "it holds no table of numbers or list of durations; export the waveform's samples"
        )
    return dialect, columns


def _refuse_grouped_thousands(lines: list[str], dialect: Dialect) -> None:
    """Refuse a first column such as 900, 1,000, 1,100, whose commas may not be decimal marks."""
    firsts = (cell for line in lines for cell in dialect.cells(line)[:1])
    cells = [cell for cell in firsts if re.fullmatch(r"-?\d[\d,]*", cell)]
    grouped = [cell for cell in cells if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", cell)]
    others = set(cells) - set(grouped)
    # A spreadsheet that writes decimal commas seldom puts quotes around them.
    suspect = grouped and (others or f'"{grouped[0]}"' in "".join(lines))
    if suspect and not any(re.search(r",\d\d", cell) for cell in others):
        raise InputError(
            f"it is ambiguous: the comma in {grouped[0]!r} may be a decimal comma or mark "
            f"thousands; give {option('decimal', 'comma')} or {option('decimal', 'point')}"
        )


def _radixes(lines: list[str], rows: list[str], dialect: Dialect) -> dict[int, int]:
    """Find the columns of words, by a label, a prefix, or digits that only hexadecimal has."""
    radixes, table = {}, [dialect.cells(row) for row in rows[len(rows) // 4 :]]
    labels = [dialect.cells(line) for line in lines[:50] if _RADIX_LABEL.search(line)]
    for column, all_cells in enumerate(itertools.zip_longest(*table, fillvalue="")):
        cells = [cell for cell in all_cells if cell.lower() not in ("", "x")]
        named = [_RADIX_LABEL.search(row[column]) for row in labels if column < len(row)]
        if not cells or 2 * len(cells) < len(table):
            continue
        digits = [cell for cell in cells if re.fullmatch(r"[0-9a-fA-F ]{1,52}[hH]?", cell)]
        label = next(filter(None, named), None)
        if (is_hex := _mostly(_HEX_WORD, cells)) or _mostly(_BINARY_WORD, cells):
            radixes[column] = 16 if is_hex else 2
        elif label and 2 * len(digits) > len(cells):
            radixes[column] = 16 if label[1] else 2
        # A column whose every cell ends in A holds amperes.
        elif digits == cells and not all(cell.endswith("A") for cell in cells):
            lettered = any(dialect.number(cell) is None or cell[-1] in "aAfF" for cell in cells)
            if lettered and len(set(cells)) > 1:
                radixes[column] = 16
    return radixes


def _mostly(pattern: str, rows: list[str]) -> bool:
    """True if the pattern occurs in more than half of the rows."""
    return 2 * sum(bool(re.search(pattern, row)) for row in rows) > len(rows)


def _has_point(row: str) -> bool:
    return bool(re.search(r"\d\.\d+(?![\d.]*,\d)", row))


def _commas_are_decimal(lines: list[str], rows: list[str]) -> bool:
    """True if `0,647` is one number and not two, in a file with no other separator."""
    if any("." in row for row in rows):
        return False
    if _mostly(r'"[+-]?\d+,\d+([eE][+-]?\d+)?"', rows):
        return True
    if not _mostly(r"^([+-]?\d+,\d+([eE][+-]?\d+)?,?)+$", rows) or _mostly(
        r"^[01](,[01])*,?$", rows
    ):
        return False
    fields = rows[len(rows) // 2].rstrip(",").count(",") + 1
    headers = [line for line in lines if re.search(r"[^\W\deE]", line)]
    names = headers[-1].strip(BLANK).count(",") + 1 if headers else None
    firsts = [int(match[0]) for row in rows if (match := re.match(r"[+-]?\d+", row))]
    counts_up = len(firsts) > 2 and all(a < b for a, b in itertools.pairwise(firsts))
    if names == fields or counts_up:
        return False
    if names is not None and 2 * names == fields:
        return True
    like_tags = all(re.fullmatch(r"\d\d?,\d{4,}|\d{4,},\d\d?", row) for row in rows)
    tags = f", or {option('tags', True)} if these are photons' detectors and times" * like_tags
    raise InputError(
        f"it is ambiguous: in {rows[len(rows) // 2]!r} a comma may be a decimal comma or a "
        f"separator; give {option('decimal', 'comma')} or {option('decimal', 'point')}{tags}"
    )
