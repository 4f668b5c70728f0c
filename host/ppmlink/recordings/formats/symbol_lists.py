"""Lists of symbols, as people type them and as NumPy, pandas and spreadsheets save them."""

import re

from ppmlink.errors import InputError

_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|%|//|```).*")
# A row with many such cells is data, so that a flaw in it is reported and no symbol is skipped.
_LIKE_A_NUMBER = re.compile(r"[+-]?(\d[\w.+-]*|nan|inf|n/?a|#.*)", re.IGNORECASE)
_CELL = re.compile(r"[^\s,;|\[\]\"'\x1a]+")
_SEPARATOR = re.compile(r"[,;\t|]")
_NUMBER = re.compile(r"\+?\d{1,9}(\.\d*)?([eE][+-]?\d{1,2})?")
# A spreadsheet may write whole numbers as 19,00. With a single zero, that would be two symbols.
_DECIMAL_COMMA = re.compile(r"(?<=\d),00+\b")
_INDEX_NAME = re.compile(r"|index|idx|i|n|no\.?|row|frame|unnamed.*", re.IGNORECASE)
_SYMBOL_NAME = re.compile(r"(sym|s\d|value|data).*|\d+", re.IGNORECASE)


def parse_symbols(text: str, alphabet: int) -> list[int]:
    """Return the symbols, row by row, without comments, a header or a column of row numbers."""
    lines = [_DECIMAL_COMMA.sub("", _COMMENT.sub("", line)) for line in text.splitlines()]
    if '""' in lines[1:]:
        raise InputError("a row of the table lacks its symbol; fill or remove it")
    lines = [line for line in lines if _CELL.search(line)]
    rows = [_CELL.findall(line) for line in lines]
    start = next((i for i, row in enumerate(rows) if _is_data(lines[i], row)), 0)
    table = rows[start:]
    header, widths = lines[start - 1] if start else "", set(map(len, table))
    names = _names(header)
    # A title may have commas too, but does not name a column of symbols or of row numbers.
    known = any(_INDEX_NAME.fullmatch(name) or _SYMBOL_NAME.fullmatch(name) for name in names)
    if known and _SEPARATOR.search(header) and (len(widths) > 1 or min(widths) < len(names)):
        raise InputError("the rows of the table are incomplete; fill or remove those that are")
    if len(widths) == 1 and (width := widths.pop()) > 1:
        columns = _symbol_columns(names, table, width, alphabet)
        table = [[row[column] for column in columns] for row in table]
    return [_symbol(word) for row in table for word in row]


def _symbol(word: str) -> int:
    if not _NUMBER.fullmatch(word) or not float(word).is_integer() or float(word) > 1e9:
        raise InputError(f"{word[:40]!r} is not a symbol; give whole numbers from 0")
    return int(float(word))


def _is_data(line: str, cells: list[str]) -> bool:
    """False for a title or a header. pandas numbers its columns, but leaves the index unnamed."""
    if line.lstrip('"').startswith((",", ";", "\t")) and cells == [*map(str, range(len(cells)))]:
        return False
    return 2 * sum(bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells)


def _names(header: str) -> list[str]:
    header = header.rstrip(" ,;\t|")
    cells = _SEPARATOR.split(header) if _SEPARATOR.search(header) else header.split()
    return [cell.strip(" \"'") for cell in cells]


def _symbol_columns(
    names: list[str], table: list[list[str]], width: int, alphabet: int
) -> list[int]:
    """Return the columns of a table that hold symbols."""
    if len(names) == width and not all(map(_SYMBOL_NAME.fullmatch, names)):
        others = [c for c, name in enumerate(names) if not _INDEX_NAME.fullmatch(name)]
        named = [c for c in others if _SYMBOL_NAME.fullmatch(names[c])]
        if not named and len(others) != 1:
            raise InputError("the table has several columns; head the one to be sent `symbol`")
        return named or others
    firsts = [_symbol(row[0]) for row in table]
    counts = firsts[0] <= 1 and firsts == list(range(firsts[0], firsts[0] + len(firsts)))
    if len(names) == width or len(table) < 4 or not counts:
        return list(range(width))
    if firsts[-1] < alphabet and len(names) != width - 1:
        raise InputError(
            "the first column counts up, and may be row numbers or symbols; remove it or head it "
            "`index`, or else put all the symbols on one line"
        )
    return list(range(1, width))
