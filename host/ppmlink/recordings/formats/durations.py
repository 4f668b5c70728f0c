"""Lists of pulse and space durations, as the programs for infrared receivers print them.

LIRC, Arduino-IRremote, ESPHome and others each have their own notation, often mixed with log
messages. The parser splits the text into signals, one for each transmission. The signals then
become one channel, with a gap between each and the next.
"""

import array
import itertools
import re
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.recordings.formats.duration_lines import ARRAY, DUMP, split_lists, stripped
from ppmlink.recordings.formats.quantities import time_unit_s
from ppmlink.recordings.formats.wires import joined, runs
from ppmlink.recordings.recording import Recording, Transitions, taking_time_unit, together

# This is LIRC's largest value, which stands for a space too long to time.
_ENDLESS = 0xFFFFFF
# Older LIRC prints a timeout as a second pulse. A driver splits a real one into shorter pieces.
_LEAST_TIMEOUT = 10_000
# A Pronto code counts cycles of the carrier, whose period it states in units of this many µs.
_PRONTO_US = 0.241246
# The lists are held in memory, so their size is limited. The limit is days of infrared traffic.
_MOST_BYTES = 200_000_000
# Arduino-IRremote counts time in ticks of this many µs.
_TICK_US = 50
_WORDED = re.compile(r"(pulse|mark|space|timeout)\b[\s:,;]*(.*)", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?)\s*(\d+(?:\.\d+)?)")
_NUMBERS = re.compile(r"[\s,;\[{\"]*+(?:[+-]?\s*+\d++(?:\.\d++)?+[\s,;\"]*+)++[\]});,\s]*+")
# Runs of lines that hold nothing but durations are converted by NumPy, which is far quicker.
_PLAIN_LINES = re.compile(
    r"^((?:(?:pulse \d{1,7}\nspace \d{1,7}\n){4,}+)"
    r"|(?:[ \t]*+(?:[+-]?+[1-9]\d{0,6}+(?:[ \t,]++|(?=\n)))++\n){4,}+)",
    re.MULTILINE,
)
_PRONTO = re.compile(r"\b0000 (00[0-9A-F]{2}) ([0-9A-F]{4}) ([0-9A-F]{4})\b")
_HEX_WORDS = re.compile(r"(\s*[0-9A-F]{4}\b)*")
# A row of samples holds only numbers, and among them a zero or a fraction.
_SAMPLE_ROW = re.compile(r"(?=.*(\d\.\d|\b0\b))[\d\s,;.eE+-]+")
_DATA = re.compile(r"(raw_)?data:", re.IGNORECASE)
_NAME = re.compile(r"name[:\s]\s*(.+)")
_TITLE = re.compile(
    r"Filetype: (IR |Flipper SubGhz RAW)|type: raw$|begin raw_codes|Using driver \S+ on|;pulse data"
)
# A heading stands over one column of durations, or over a column of pulses and one of spaces.
_HEADING = re.compile(
    r"(?i)[^,;\t\d]*duration[^,;\t\d]*[,;]*|\W*(pulse|mark|on)(?![a-z]).*\b(space|gap|off)(?![a-z]).*"
    r"|\W*(?P<dark>space|gap|off)(?![a-z]).*\b(pulse|mark|on)(?![a-z]).*"
)
# The table of mode2 names a duration's kind only at the end of a signal, where pulses and spaces
# stop alternating.
_TABLE_END = re.compile(rf"(^|\s)(\d+-(pulse|space)|{_ENDLESS})$")


class Form(StrEnum):
    """The notations for a signal, the most exact first. A program may print it in several."""

    DURATIONS = "durations"
    ARRAY = "an array"
    DUMP = "a dump"
    PRONTO = "Pronto"
    TICK_ARRAY = "an array of ticks"
    TICK_DUMP = "a dump of ticks"


@dataclass
class Signal:
    """One transmission. `stated` is the number of durations that its heading gives."""

    form: Form = Form.DURATIONS
    name: str = ""
    stated: int = 0
    lengths: "array.array[float]" = field(default_factory=lambda: array.array("d"))
    """Pulses and spaces alternately, starting with a pulse whose length may be zero."""

    def add(self, length: float, lit: bool | None) -> None:
        """Append a duration, or merge it with a last one of its kind. `lit=None` alternates."""
        if lit is None or lit == (len(self.lengths) % 2 == 0):
            self.lengths.append(length)
        elif self.lengths:
            self.lengths[-1] += length
        else:
            self.lengths.extend([0, length])


class Listing(NamedTuple):
    """The signals, how many lines held other text, warnings, and the unit that a heading names."""

    signals: list[Signal]
    skipped: int
    warnings: list[str]
    unit_s: float | None


def lists_durations(text: str, *, unit_is_given: bool) -> bool:
    """True if a file that starts with this text is a list of durations.

    Bare positive numbers could also be samples, so they count only with a unit or a heading.
    """
    # Any program's banner is shorter than this, and a table's rows then outnumber its headings.
    lines = [
        part for line in text.splitlines()[:400] for part in split_lists(stripped(line)[0]) if part
    ]
    worded = [m for line in lines if (m := _WORDED.fullmatch(line)) and m[2].strip('"').isdigit()]
    if len(worded) > max(3, len(lines) // 2) or any(map(_TITLE.match, lines)):
        return True
    # A table of samples may have a list among its settings.
    is_table = 2 * sum(bool(_SAMPLE_ROW.fullmatch(line)) for line in lines) > len(lines)
    if any(DUMP.match(line) or _PRONTO.search(line) for line in lines):
        return True
    if (
        any((m := ARRAY.search(line[:200])) and m[0][-1] in "{[=" for line in lines)
        and not is_table
    ):
        return bool(re.search(r"[{\[]\s*([+-]?\d+\s*,\s*){4}", " ".join(lines)))
    trimmed = [line.removesuffix("timeout").rstrip("+- ") for line in lines]
    rows = [_NUMBER.findall(line) for line in trimmed if _NUMBERS.fullmatch(line)]
    numbers = [number for row in rows for number in row]
    headed = any(map(_HEADING.fullmatch, lines[:3]))
    # The signs of fewer numbers could alternate by chance. Zeros and fractions indicate samples.
    if len(numbers) < 16 or any(("." in n and not headed) or not float(n) for _, n in numbers):
        return False
    if len(lines) == 1 and not unit_is_given and not any(sign for sign, _ in numbers):
        raise InputError(
            f"it is one row of numbers; give {option('time_unit', 'us')} if they are durations, "
            "or save one row for each sample"
        )
    widths = {len(row) for row in rows}
    sign_changes = sum((a[0] == "-") != (b[0] == "-") for a, b in itertools.pairwise(numbers))
    # The signs may fail to alternate where signals meet. Few tables have over seven columns.
    if sign_changes > 0.9 * len(numbers):
        return widths == {1} or max(widths) > 7 or any(sign == "+" for sign, _ in numbers)
    counts_up = len(rows) > 2 and all(
        float(a[0][1]) < float(b[0][1]) for a, b in itertools.pairwise(rows)
    )
    one_list = (widths == {1} or max(widths) > 5) and not counts_up
    return not sign_changes and (
        (unit_is_given and one_list) or (headed and max(widths) <= 2 and not counts_up)
    )


def read_durations(path: Path, encoding: str, unit_s: float | None) -> Recording:
    """Read every signal in order. Each one that has a name is also a channel by itself."""
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"it is too large: the limit is {_MOST_BYTES:,} bytes; split it")
    with path.open(encoding=encoding, errors="replace") as file:
        found, skipped, warnings, stated_s = parse_signals(file)
    if not found:
        raise InputError("it holds no raw durations, at most decoded keys; record the signal raw")
    counts = {f: sum(len(s.lengths) for s in found if s.form == f) for f in Form}
    # Two forms of the same signals differ by a leading or trailing space at most.
    form = next(f for f in Form if counts[f] >= 0.8 * max(counts.values()))
    signals = [signal for signal in found if signal.form == form]
    for signal in signals:
        if len(signal.lengths) < signal.stated - 1:
            warnings.append(
                f"{signal.name or 'a signal'} states {signal.stated} durations and holds "
                f"{len(signal.lengths)}; it may be truncated"
            )
    unit_s = unit_s or stated_s or 1e-6 * (_TICK_US if "ticks" in form else 1)
    notes = [
        f"pulses and spaces in units of {unit_s * 1e6:g} µs; {option('time_unit')} changes that"
    ]
    if len(signals) > 1:
        notes.append(f"{len(signals)} signals, in order, with a gap between them")
    if len(found) > len(signals):
        notes.append(
            f"signals listed as {form} are read, and {len(found) - len(signals)} others not"
        )
    if skipped:
        notes.append(f"lines of other text: {skipped}")
    names = [signal.name for signal in signals]
    apart = len(signals) > 1 and all(names) and len(set(names)) == len(names)
    pieces = [_transitions(signal) for signal in signals]
    whole = [replace(pieces[0], name="all" if apart else names[0] or "IR"), *pieces[1:]]
    parts = [joined("durations", whole, [0.0] * len(pieces), 1 / unit_s)]
    parts += [joined("durations", [piece], [], 1 / unit_s) for piece in pieces if apart]
    return taking_time_unit(together(parts, notes, warnings))


class _Parser:
    """Collects signals line by line. Any text that is not a duration ends the current signal."""

    def __init__(self) -> None:
        self.signals, self.skipped = [Signal()], 0
        self.warnings: list[str] = []
        self.unit_s: float | None = None
        self._name = self._previous = ""
        self._signed = self._in_array = False
        self._cycle_us = 0.0

    def take_lines(self, first_number: int, lines: list[str]) -> None:
        for number, text in enumerate(lines, first_number):
            bare, tagged = stripped(text) if text else ("", False)
            for line in split_lists(bare):
                if line.strip('{,;"'):
                    self._take(number, line, tagged=tagged)

    def _take(self, number: int, line: str, *, tagged: bool) -> None:
        if self._pronto(line):
            return
        if (heading := _HEADING.fullmatch(line)) and not any(s.lengths for s in self.signals[-2:]):
            self.unit_s = time_unit_s(line)
            self.signals.append(Signal())
            self.signals[-1].lengths.extend([0] if heading["dark"] else [])
        elif worded := _WORDED.fullmatch(line):
            if not re.fullmatch(r"\d{1,12}", value := worded[2].strip('",; ')):
                raise InputError(_no_duration(number, line))
            self._worded(worded[1].lower(), int(value))
        elif ending := _TABLE_END.search(line):
            if ending.start():
                self._other(number, line[: ending.start()], tagged)
            self.signals.append(Signal())
        else:
            self._other(number, line, tagged)

    def take_plain(self, text: str) -> bool:
        """Take many plain durations at once, unless they break the alternation; return which."""
        last, worded = self.signals[-1], text.startswith("pulse")
        digits = text.replace("pulse", "").replace("space", "").replace(",", " ")
        values = np.fromstring(digits, np.int64, sep=" ")
        dark = (np.arange(len(values)) + len(last.lengths)) % 2 == 1
        if worded:
            alternates = not dark[0]
        elif self._signed:
            alternates = np.array_equal(values < 0, dark)
        else:
            alternates = "+" not in text and "-" not in text
        if not alternates or last.form == Form.PRONTO:
            return False
        last.lengths.frombytes(np.abs(values).astype(float).tobytes())
        self._previous = self._previous if worded else text[-20:].strip()
        return True

    def _pronto(self, line: str) -> bool:
        """Take the line if it begins or continues a Pronto code, and return whether it did."""
        if start := _PRONTO.search(line):
            self._cycle_us = int(start[1], 16) * _PRONTO_US
            self.signals.append(
                Signal(Form.PRONTO, "", 2 * (int(start[2], 16) + int(start[3], 16)))
            )
        elif self.signals[-1].form != Form.PRONTO or not _HEX_WORDS.fullmatch(line):
            return False
        words = _HEX_WORDS.match(line, start.end() if start else 0)
        for word in words[0].split() if words else ():
            self.signals[-1].add(int(word, 16) * self._cycle_us, None)
        return True

    def _other(self, number: int, line: str, tagged: bool) -> None:
        """Take a line that is a list of numbers, the opening of one, or unrelated text."""
        opening = self._opening(line)
        body = line[opening.end() :] if opening else line
        expected = self._in_array or opening or re.match(r"[+-]\s*\d+[\s,]+[+-]?\s*\d", line)
        if _NUMBERS.fullmatch(body.removesuffix("timeout")):
            self._numbers(body, continues=not opening)
        elif (expected and re.search(r"\d", body) and "0x" not in body) or (
            self._in_array and self.signals[-1].lengths and re.fullmatch(r"[\w\"/]+,", body)
        ):
            raise InputError(_no_duration(number, body))
        elif not opening and tagged and self._previous.endswith(","):
            # Another component's message, in the middle of a list that is still to be continued.
            self.skipped += 1
            return
        elif not opening and not re.match(r"carrier|freq", line):
            named, self._in_array = _NAME.fullmatch(line), False
            self._name = named[1] if named else self._name
            form = self.signals[-1].form if self._previous.endswith(",") else Form.DURATIONS
            self.signals.append(Signal(form, self._name if named else ""))
            self.skipped += 1
            if re.match(r"type:\s*parsed|overflow", line):
                self.warnings.append(f"line {number} ({line}) stands for light that is not listed")
        self._previous = line

    def _worded(self, kind: str, length: int) -> None:
        """Take a duration that is named by a word, as in `pulse 560`."""
        lit, last = kind in ("pulse", "mark"), self.signals[-1]
        if lit and len(last.lengths) % 2 and length >= _LEAST_TIMEOUT:
            kind, lit = "timeout", False
        if length != _ENDLESS:
            last.add(length, lit)
        if kind == "timeout" or length == _ENDLESS:
            self.signals.append(Signal())

    def _opening(self, line: str) -> re.Match[str] | None:
        """Match the text that opens a list, such as `rawData[67] = {`, and begin its signal."""
        if match := DUMP.match(line):
            self.signals.append(Signal(Form.TICK_DUMP if "ticks" in self._previous else Form.DUMP))
        elif match := ARRAY.search(line[:200]):
            form = Form.TICK_ARRAY if "tick" in match[1].lower() else Form.ARRAY
            self.signals.append(Signal(form, match[1], int(match[2] or 0)))
            self._in_array = "0x" not in line
        elif (match := _DATA.match(line)) and not (match[1] and self.signals[-1].lengths):
            self.signals.append(Signal(name=self._name))
        return match

    def _numbers(self, text: str, *, continues: bool) -> None:
        """Take a row of durations. Where they have signs, a negative one is a space."""
        values, last = _NUMBER.findall(text), self.signals[-1]
        self._signed = any(sign for sign, _ in values) or (self._signed and continues)
        two_pulses = len(last.lengths) % 2 and values[0][0] != "-"
        if self._signed and continues and two_pulses and not self._in_array:
            self.signals.append(Signal(last.form))
        for sign, digits in values:
            self.signals[-1].add(float(digits), sign != "-" if self._signed else None)
        if text.endswith("timeout") or re.search(r"[}\]]", text):
            self.signals.append(Signal())
            self._in_array = False


def parse_signals(file: TextIO) -> Listing:
    """Parse all the lines, and keep the signals that contain a pulse."""
    parser, number = _Parser(), 1
    while batch := file.read(1 << 20) + file.readline():
        for place, text in enumerate(_PLAIN_LINES.split(batch)):
            # The first lines of a plain run settle which signal it belongs to, and its signs.
            *lines, rest = text.split("\n", 2) if place % 2 else [text]
            parser.take_lines(number, lines)
            if not (place % 2 and parser.take_plain(rest)):
                parser.take_lines(number + len(lines), rest.split("\n"))
            number += text.count("\n")
    signals = [signal for signal in parser.signals if any(signal.lengths[::2])]
    return Listing(signals, parser.skipped, parser.warnings, parser.unit_s)


def _no_duration(number: int, text: str) -> str:
    word = next((w for w in re.split(r"[\s,]+", text)[1:] if w and not _NUMBERS.fullmatch(w)), text)
    return f"line {number} has {word[:40]!r} where a duration belongs; correct or remove it"


def _transitions(signal: Signal) -> Transitions:
    """Convert a signal to transitions.

    A list ends because the light stayed off, so it omits the last frame's dark slots. The longest
    ordinary space is appended to stand for them.
    """
    lengths, implied = np.array(signal.lengths), 0.0
    if len(lengths) % 2 and len(lengths) > 3:
        spaces = lengths[3::2]
        # Spaces far beyond the usual ones are pauses, and no part of a frame.
        implied = float(spaces[spaces < 50 * np.median(spaces) + 1].max())
        lengths = np.append(lengths, implied)
    lit = bool(lengths[0])
    return replace(runs(signal.name, lengths[0 if lit else 1 :], starts_high=lit), implied=implied)
