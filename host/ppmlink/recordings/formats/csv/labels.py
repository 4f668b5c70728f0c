"""What the text around an exported table says: names, units and the sample interval."""

import re
from dataclasses import dataclass

from ppmlink.recordings.formats.csv.table import Table
from ppmlink.recordings.formats.quantities import parse_quantity, parse_time_s, time_unit_s
from ppmlink.recordings.formats.time_axis import INDEX_NAME, TIME_NAME

_INTERVAL = re.compile(
    r"(sampl\w* ?(interval|period|time)|(x|time|h)? ?(increment|inc|interval)|delta ?[xt]|dt"
    r"|time ?step|h ?resolution|t ?inc|signal ?resolution|clock)"
)
_RATE = re.compile(r"(meta )?sampl\w* ?(rate|freq\w*)|rate|fs|clock")
_LENGTH = re.compile(r"record ?length|points|memory ?length|size")
_HORIZONTAL_UNIT = re.compile(r"(horizontal|time|x|h) ?units?")
_UNIT = re.compile(
    r"[(\[]?\s*([munµμk]?(?:v|volts?|a)|[munpµμ]?s|seconds?|sequence|logic)(?: [ad]c)?\s*[)\]]?",
    re.IGNORECASE,
)
_NO_UNIT = re.compile(r"[(\[]?(-*|[–—1%]|n/?a|none|a\.?u\.?|arb\.?|counts?|bool|bits?)[)\]]?", re.I)
_TIME_SYMBOL = re.compile(r"[munpµμ]?s(ec)?")
_STATED = re.compile(r"\W*(channel|units?)\s*[:=]\s*(.+)", re.IGNORECASE)
_FRACTION = re.compile(r"[+-]?\d*\.\d+([eE][+-]?\d+)?")
_SOURCE = re.compile(r"(ch|c|d|math|ref) ?\d{1,2}|ref ?[a-d]|math", re.IGNORECASE)
_SOURCE_KEYS = ("source", "tracename", "trace name")
_SIGROK_CHANNELS = re.compile(r";? ?Channels \(\d+/\d+\):(.+)")
_NO_NAMES = re.compile(r";? ?Channels \(\d|Radix - ")
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}((,\d{3}){2,}|(,\d{3})+(?=\.\d))")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_BRACKETED = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")


@dataclass(frozen=True)
class Labels:
    """A name and a unit for each column, either of which may be empty, and the settings."""

    names: list[str]
    units: list[str]
    interval_s: float | None
    horizontal_unit_s: float | None
    record_length: float | None
    sources: list[str]
    """The inputs that the settings name, for tables whose columns do not."""
    channel: str
    """The input that a header of its own names, as in `#CHANNEL:CH1`."""
    strays: list[str]
    """Rows between the heading and the table that hold samples, but whose time is text."""


def read_labels(table: Table) -> Labels:
    """Gather the labels from the rows above the table and the cells beside it."""
    rows = [
        [row[column].translate(_WIDE_BRACKETS) for column in table.columns]
        for row in table.above
        if not _is_setting(row) and len(row) > table.columns[-1]
    ]
    strays: list[str] = []
    while any(map(_heads_an_axis, rows[:-1])) and _is_stray(rows[-1]):
        strays.insert(0, ", ".join(rows.pop()))
    names = units = [""] * len(table.columns)
    # A row of types may follow the units, and the names may too.
    if len(rows) > 1 and _TIME_SYMBOL.fullmatch(rows[-2][0].strip("()[] ")):
        rows = rows[:-1] if len(rows) > 2 and all(rows[-3]) else [rows[-1], rows[-2]]
    if rows and _is_units(rows[-1], under_names=len(rows) > 1 and all(rows[-2])):
        units = ["" if _NO_UNIT.fullmatch(cell) else cell.strip("()[] ") for cell in rows.pop()]
    # A row that holds a fraction is a setting, and no row of names.
    if rows and all(rows[-1][1:]) and not any(map(_FRACTION.fullmatch, rows[-1])):
        units = [unit or _bracketed(name) for unit, name in zip(units, rows[-1], strict=True)]
        names = [_without_unit(name) for name in rows[-1]]
    stated = {m[1].lower(): m[2] for row in table.above if (m := _STATED.fullmatch(" ".join(row)))}
    if len(names) == 1:
        units = [units[0] or stated.get("units", "").strip()]
    settings = _settings(table)
    interval_s = _setting_value(settings, _INTERVAL, is_time=True)
    if interval_s is None and (rate_hz := _setting_value(settings, _RATE)):
        interval_s = 1 / rate_hz
    horizontal = (
        time_unit_s(v) for k, v in settings if _HORIZONTAL_UNIT.fullmatch(_normalized_key(k))
    )
    length = _setting_value(settings, _LENGTH)
    channel = stated.get("channel", "").strip()
    return Labels(
        names, units, interval_s, next(horizontal, None), length, _sources(table), channel, strays
    )


def _heads_an_axis(row: list[str]) -> bool:
    """True if a cell names a time, an index or a unit of time. `about 0 ms` is a value instead."""
    names = (cell for cell in row if not re.search(r"(?<!\w)\d", _BRACKETED.sub("", cell)))
    return any(TIME_NAME.search(n) or INDEX_NAME.search(n) or time_unit_s(n) for n in names)


def _is_stray(row: list[str]) -> bool:
    """True for a damaged row of samples, such as `about 0, 0.61`, which is not the heading."""
    numbers = any(parse_quantity(cell.replace(",", ".")) is not None for cell in row)
    return numbers and not _heads_an_axis(row)


def _is_units(row: list[str], *, under_names: bool) -> bool:
    """True if the row gives the columns' units.

    One known unit in brackets, or a unit of time under a row of names, is enough. Otherwise every
    cell must be a unit or a placeholder for none.
    """
    known = [cell for cell in row if _UNIT.fullmatch(cell)]
    if any(map(_BRACKETED.fullmatch, known)) or all(map(_BRACKETED.fullmatch, row)):
        return True
    if under_names and (any(map(_TIME_SYMBOL.fullmatch, row)) or _is_time_unit(row[0])):
        return True
    return all(cell in known or _NO_UNIT.fullmatch(cell) for cell in row) and (
        bool(known) or not any(map(str.isalnum, row))
    )


def _is_time_unit(cell: str) -> bool:
    return cell.isalpha() and time_unit_s(cell) is not None


def _sources(table: Table) -> list[str]:
    """Return the instrument's inputs, such as CH1, that the settings name."""
    for row in table.above:
        if match := _SIGROK_CHANNELS.fullmatch(",".join(row)):
            return [name.strip() for name in match[1].split(",")]
    rows = (
        row for row in table.above + table.beside if row and _normalized_key(row[0]) in _SOURCE_KEYS
    )
    row = next(rows, [""])
    # Yokogawa lists one name for each trace, which may be a label that the user chose.
    if _normalized_key(row[0]) != "source":
        return [cell for cell in row[1:] if cell]
    return [cell for cell in row if _SOURCE.fullmatch(cell)]


def _bracketed(label: str) -> str:
    return match[1].strip() if (match := _BRACKETED.search(label)) else ""


def _without_unit(name: str) -> str:
    name = name.lstrip("#% ")
    return _BRACKETED.sub("", name) if _UNIT.fullmatch(_bracketed(name)) else name


def _normalized_key(key: str) -> str:
    """Return a setting's name as lower-case words, without the unit in brackets."""
    return " ".join(re.findall(r"[a-z]+", _BRACKETED.sub("", key).lower()))


def _is_setting(row: list[str]) -> bool:
    """True if the row states a setting, and so is not a row of names or units."""
    key = _normalized_key(re.split("[:=]", row[0] or "".join(row[1:2]))[0])
    if _STATED.fullmatch(row[0]) or _NO_NAMES.match(row[0]):
        return True
    if key in ("clock", "size") and not re.search("[:=]", row[0]):
        return False
    return any(kind.fullmatch(key) for kind in (_INTERVAL, _RATE, _LENGTH, _HORIZONTAL_UNIT))


def _settings(table: Table) -> list[tuple[str, str]]:
    """Pair every cell that might name a setting with each cell that might hold its value."""
    pairs = []
    for number, row in enumerate(table.above + table.beside):
        below = (table.above[number + 1 :] + table.beside)[0]
        for text in (" ".join(row), *row):
            if match := re.match(r"([^:=]+)[:=](.+)", text):
                pairs.append((match[1], match[2]))
        for column, key in enumerate(row):
            pairs.append((key, " ".join(row[column + 1 : column + 3])))
            pairs += [(key, value) for value in row[column + 1 : column + 2]]
            if column not in table.columns:
                pairs += [(key, value) for value in below[column : column + 1]]
    return pairs


def _setting_value(
    settings: list[tuple[str, str]], kind: re.Pattern[str], *, is_time: bool = False
) -> float | None:
    """Return the first positive value, in its base unit, of a setting whose name matches `kind`."""
    for key, text in settings:
        if not kind.fullmatch(_normalized_key(key)):
            continue
        # The value may follow a channel's name, as in "CH1:0.0000002".
        number = text.rpartition(":")[2].strip()
        number = number.replace(",", "" if _GROUPED_DIGITS.match(number) else ".")
        time_s = parse_time_s(number) if is_time else None
        # A clock is stated by its period or by its rate, and only the unit tells which.
        if _normalized_key(key) == "clock" and not (
            time_s if is_time else re.search("(?i)hz$|/s$", number)
        ):
            continue
        if (value := time_s or parse_quantity(number)) and value > 0:
            unit = "" if time_s else _bracketed(key)
            return value * ((time_unit_s(unit) if is_time else parse_quantity("1" + unit)) or 1)
    return None
