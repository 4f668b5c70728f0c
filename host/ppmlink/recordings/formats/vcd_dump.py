"""Parsing a value change dump (VCD) into the times and values of each variable.

pyvcd's tokenizer refuses VHDL's levels and fractional times, so the words are read here.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ppmlink.arrays import Floats
from ppmlink.errors import InputError
from ppmlink.recordings.column import Column, Store, chained
from ppmlink.recordings.formats.quantities import parse_time_s
from ppmlink.recordings.formats.wires import WORD_BITS, bit_of, bits_of

# A variable buffers this many changes before it stores them. There may be thousands of variables.
_HELD_CHANGES = 4096
_UNDRIVEN = -math.inf
_LEVELS = {"0": 0.0, "l": 0.0, "1": 1.0, "h": 1.0, "z": _UNDRIVEN} | dict.fromkeys("xuw-", math.nan)
_LEVELS |= {letter.upper(): level for letter, level in _LEVELS.items()}
_STRONG = str.maketrans("lLhH", "0011")
_BRACKETS = {"$dumpvars", "$dumpall", "$dumpon", "$dumpoff", "$end"}
_RANGE = re.compile(r"\[(-?\d+):(-?\d+)\]$")


class _BackwardsError(Exception):
    """A time stamp is earlier than the one before it."""

    pass


@dataclass
class _Variable:
    """A declared variable and its changes. `numbers` names its bits, the lowest first."""

    name: str
    scope: str
    width: int
    numbers: range
    store: Store
    patterns: dict[str, int] = field(default_factory=dict)
    """The negative code that stands among the values for each vector that is not a number."""
    is_vector: bool = False
    _times: list[float] = field(default_factory=list)
    _values: list[float] = field(default_factory=list)
    _stored: list[tuple[Column, Column]] = field(default_factory=list)

    def take(self, time: float, word: str) -> None:
        value, times = _LEVELS.get(word[0]), self._times
        if value is None:
            value = _value(word)
            if word[0] in "bB":
                self.is_vector = True
                if math.isnan(value):
                    value = self.patterns.setdefault(word[1:], -1 - len(self.patterns))
        if times and times[-1] == time:
            # Of several values at one time, the last one stands.
            self._values[-1] = value
            return
        if len(times) == _HELD_CHANGES:
            self._store()
        times.append(time)
        self._values.append(value)

    def _store(self) -> None:
        self._stored.append((self.store.keep(self._times), self.store.keep(self._values)))
        self._times.clear()
        self._values.clear()

    def finish(self) -> tuple[Column, Column]:
        self._store()
        times, values = zip(*self._stored, strict=True)
        return chained(times), chained(values)


@dataclass
class Dump:
    """Each channel's times and values, with NaN where the level is unknown."""

    series: dict[str, tuple[Column, Column]] = field(default_factory=dict)
    comments: str = ""
    tick_s: float | None = None
    length: float = 0.0
    rows: int = 0
    """The number of time stamps at which something changes."""
    notes: list[str] = field(default_factory=list)


def parse_dump(path: Path, encoding: str) -> Dump:
    """Read a dump. Times count from its first value."""
    dump, line_number = Dump(), 0

    def words() -> Iterator[str]:
        nonlocal line_number
        with path.open(encoding=encoding, errors="replace") as file:
            for line in file:
                line_number += 1
                yield from line.split()

    try:
        variables = _parse_words(itertools.dropwhile(lambda word: word[0] != "$", words()), dump)
    except _BackwardsError:
        raise InputError(f"time runs backwards in line {line_number}") from None
    except InputError:
        raise  # The temporary folder's fault, and a ValueError too.
    except (ValueError, OverflowError, KeyError, StopIteration):
        raise InputError(
            f"it is truncated or damaged in line {line_number}; save it again"
        ) from None
    counts = Counter(variable.name for variable in variables)
    for variable in variables:
        name = variable.name if counts[variable.name] == 1 else f"{variable.scope}.{variable.name}"
        _add_channels(dump, name + "'" * (name in dump.series), variable)
    if not dump.series:
        raise InputError(
            "it is truncated, or no wire, vector or real in it ever has a level; dump one that has"
        )
    return dump


def _parse_words(words: Iterator[str], dump: Dump) -> list[_Variable]:
    """Read the declarations and the value changes. The header's fields go into `dump`."""
    variables: dict[str, _Variable] = {}
    scopes: list[str] = []
    now: float = 0
    store, start, counted = Store(), None, None
    for word in words:
        kind = word[0]
        if kind == "#":
            time = int(word[1:]) if word[1:].isdigit() else float(word[1:].replace(",", "."))
            if not now <= time < 1e30:
                raise _BackwardsError
            now = time
        elif kind != "$":
            code = next(words) if kind in "bBrRsS" else word[1:] or next(words)
            start = now if start is None else start
            if variable := variables.get(code):
                variable.take(now - start, word)
                if now != counted:
                    dump.rows, counted = dump.rows + 1, now
        elif word not in _BRACKETS:
            body = list(itertools.takewhile(lambda word: word != "$end", words))
            if word == "$var":
                _, width, code, *names = body
                declared = _declared("".join(names), ".".join(scopes), int(width), store)
                variables.setdefault(code, declared)
            elif word == "$timescale":
                dump.tick_s = parse_time_s("".join(body))
            elif word == "$comment":
                dump.comments += " ".join(body) + "\n"
            elif word in ("$scope", "$upscope"):
                scopes = scopes + body[-1:] if word == "$scope" else scopes[:-1]
    dump.length = float(now - (start or 0))
    return list(variables.values())


def _declared(name: str, scope: str, width: int, store: Store) -> _Variable:
    numbers = range(width)
    if match := _RANGE.search(name):
        step = 1 if int(match[1]) >= int(match[2]) else -1
        name, numbers = name[: match.start()], range(int(match[2]), int(match[1]) + step, step)
    return _Variable(name, scope, width, numbers, store)


def _value(word: str) -> float:
    """Return the value of a vector or a real, or NaN for a string or an unknown value."""
    if word[0] in "bB":
        digits = word[1:].translate(_STRONG)
        return int(digits, 2) if digits.isdigit() and len(digits) <= WORD_BITS else math.nan
    if word[0] in "rR":
        return value if abs(value := float(word[1:])) < 1e30 else math.nan
    if word[0] in "sS":
        return math.nan
    raise ValueError(word)


def _add_channels(dump: Dump, name: str, variable: _Variable) -> None:
    """Add a variable's channels to the dump: the variable itself, and a vector's changing bits."""
    times, values = variable.finish()
    channels = {name: values}
    if variable.is_vector and variable.width > 1:
        channels = _vector_channels(name, variable, values)
        dump.notes.append(f"{name} is a vector, whose changing bits are channels")
    elif variable.patterns:
        channels = {name: _bit(variable, values, 0)}
    for label, every in channels.items():
        levels = _resolve_undriven(dump, label, every) if every.summary.low == _UNDRIVEN else every
        if levels.summary.count:
            dump.series[label] = times, levels
        else:
            dump.notes.append(f"{label} never has a level")


def _resolve_undriven(dump: Dump, label: str, levels: Column) -> Column:
    """Replace z by the level that a pull resistor would give, or by NaN if there seems to be none.

    An open collector is driven one way only, or the other way just once or twice, at reset. Its z
    therefore stands for the level that it is seldom driven to.
    """
    undriven = levels.count(lambda v: v == _UNDRIVEN)
    rare, usual = sorted((levels.count(lambda v: v == level), level) for level in (0, 1))  # noqa: B023
    # A bus that is let go between bursts is driven both ways more often than it is let go.
    pulled = float(rare[1]) if usual[0] and 4 * rare[0] < undriven else math.nan
    meaning = f"{pulled:g}, which it is {'seldom' if rare[0] else 'never'} driven to"
    dump.notes.append(f"z on {label} is taken as {'no data' if math.isnan(pulled) else meaning}")
    return levels.mapped(lambda v: np.where(v == _UNDRIVEN, pulled, v))


def _vector_channels(name: str, variable: _Variable, values: Column) -> dict[str, Column]:
    """Split a vector into channels. An x or z bit voids the word, but not the other bits."""
    words = values.mapped(lambda v: np.where(v < 0, np.nan, v))
    if all(not pattern.strip("xXuU") for pattern in variable.patterns):
        return bits_of(name, words, variable.numbers) if words.summary.count else {}
    channels = {}
    # A wider vector is a memory, and no set of lines.
    for bit, number in enumerate(variable.numbers[:1024]):
        if (levels := _bit(variable, values, bit)).summary.low < levels.summary.high:
            channels[f"{name}[{number}]"] = levels
    return channels | {name: words}


def _bit(variable: _Variable, values: Column, bit: int) -> Column:
    """Return the levels of one bit of a vector, including the values that hold an x or a z."""
    by_code = np.array([_level(pattern, bit) for pattern in variable.patterns])
    plain = bit_of(values.mapped(lambda v: v.clip(0)), min(bit, WORD_BITS))

    def read(start: int, stop: int) -> Floats:
        codes, levels = values[start:stop], plain[start:stop]
        coded = np.isfinite(codes) & (codes < 0)
        levels[coded] = by_code[(-1 - codes[coded]).astype(int)]
        return levels

    return Column(len(values), read)


def _level(pattern: str, bit: int) -> float:
    """Return one bit of a pattern. A short one is padded on the left with 0, or with its x or z."""
    letter = pattern[-1 - bit] if bit < len(pattern) else pattern[:1].replace("1", "0")
    return _LEVELS.get(letter, math.nan)
