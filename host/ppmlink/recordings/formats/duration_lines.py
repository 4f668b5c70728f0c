"""Bringing a line of a list of durations into a plain form, whichever program printed it."""

import re

from ppmlink.errors import InputError

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# Serial monitors and loggers put the time before each line, and then perhaps tags.
_PREFIX = re.compile(
    r"\s*(\[?([\d/.-]{8,10}[ T])?\d\d:\d\d:\d\d[.\d]*(\]|\s+-?>|(?=\s)))?"
    r"(?P<tags>(\[[A-Za-z][^\]]*\])+:)?"
)
_UNIT = re.compile(r"(?<=\d) ?([uµμ]s|usec)\b")
ARRAY = re.compile(r"(\w+)\s*(?:\[\s*(\d*)\s*\]\s*(?:PROGMEM\s*)?=\s*\{?|=\s*[\[{])")
# A list in JSON, YAML or a program's output: five numbers or more, or else a line to each.
_LIST = re.compile(r"(?:\b(\w+)[\"':, ]*)?[\[{]((?:\s*[+-]?\d+\s*,){4}[^\]}]*[\]}]?|(?<=: \[)$)")
DUMP = re.compile(
    r"(?:raw ?\w*|timing) ?[\[(]\d+[\])]:|received raw:|raw, \d+ samples:", re.IGNORECASE
)
_COMPACT = re.compile(r'RawData"?: ?"(\+\d[\dA-Za-z+-]*)("?)')


def stripped(line: str) -> tuple[str, bool]:
    """Return the line without its prefix, units and comments, and whether a logger tagged it."""
    line = _COLOUR.sub("", line).replace("−", "-").replace("\xa0", " ")
    prefix = _PREFIX.match(line)
    assert prefix
    line = re.sub(r"#\s*timeout\s+(\d+)", r"-\1 timeout", line[prefix.end() :])
    return _UNIT.sub("", re.sub(r"/\*.*?\*/|(//|#).*", "", line)).strip(), bool(prefix["tags"])


def split_lists(line: str) -> list[str]:
    """Rewrite each list in the line as an assignment. A line with no list is left as it is."""
    if compact := _COMPACT.search(line):
        return [f"IR = [{_expanded(compact[1])}{']' * len(compact[2])}"]
    if ("[" not in line and "{" not in line) or DUMP.match(line):
        return [line]
    if (declared := ARRAY.search(line[:200])) and '"' not in line[declared.end() :]:
        return [line]
    return [f"{match[1] or 'IR'} = [{match[2]}" for match in _LIST.finditer(line)] or [line]


def _expanded(compact: str) -> str:
    """Turn Tasmota's compact form into a list.

    It prints a duration in full the first time, and then as a letter: A or a stands for the first
    that it printed, B or b for the second, and so on. A capital or a plus marks a pulse.
    """
    known: list[str] = []
    durations = []
    for sign, digits, letter in re.findall(r"([+-])(\d+)|([A-Za-z])", compact):
        if letter:
            if (place := ord(letter.upper()) - ord("A")) >= len(known):
                raise InputError(
                    f"its RawData uses {letter} before any such duration; copy it whole"
                )
            sign, digits = "+" if letter.isupper() else "-", known[place]
        elif digits not in known:
            known.append(digits)
        durations.append(sign + digits)
    return ",".join(durations)
