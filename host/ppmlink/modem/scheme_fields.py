"""These models check the keys and types of a scheme file.

Whether the values make a valid scheme is checked in layout.py and codewords.py, which use them.
"""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from ppmlink.errors import InputError
from ppmlink.units import as_whole

FORMAT = 1
MAX_FRAME_SLOTS = 1 << 17
MAX_SYMBOL_SLOTS = 1 << 13
MAX_ALPHABET = 1 << 16

_Position = Annotated[int, Field(strict=True, ge=0, lt=MAX_FRAME_SLOTS)]


class _TomlTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @field_validator(
        "n",
        "zeros",
        "ones",
        "sequence",
        "every",
        "slots",
        "symbols",
        "pulses",
        "guard_slots",
        "blocks",
        mode="before",
        check_fields=False,
    )
    @classmethod
    def _whole(cls, value: Any) -> Any:
        """Take `16.0` and NumPy's integers as the integers that they are, also within lists."""
        if isinstance(value, list | tuple):
            return [cls._whole(item) for item in value]
        return as_whole(value)


class DssFields(_TomlTable):
    """A marker spread over a frame of `n` slots: `[sync]` or `[frame]`.

    Attributes:
        kind: Always `dss`.
        n: Slots in a frame.
        zeros: The slots that are always dark, counted from 0.
        ones: The slots that are always lit.
    """

    kind: Literal["dss"] = "dss"
    n: int = Field(strict=True, ge=2, le=MAX_FRAME_SLOTS)
    zeros: tuple[_Position, ...]
    ones: tuple[_Position, ...]


class Marker(_TomlTable):
    """A conventional marker: a sequence of symbols before `every` data symbols.

    Attributes:
        kind: Always `marker`.
        sequence: The symbols of the marker.
        every: The data symbols that follow it.
    """

    kind: Literal["marker"]
    sequence: tuple[_Position, ...]
    every: int = Field(strict=True, ge=1, le=MAX_FRAME_SLOTS)


class NoSync(_TomlTable):
    """Ideal synchronization: a frame is one symbol.

    Attributes:
        kind: Always `none`.
    """

    kind: Literal["none"]


class GuardSync(_TomlTable):
    """No marker: a frame is one symbol and its guard slots, which are found by their darkness.

    Attributes:
        kind: Always `guard`.
    """

    kind: Literal["guard"]


class _Modulation(_TomlTable):
    slots: int = Field(strict=True, ge=2, le=MAX_SYMBOL_SLOTS)
    symbols: int | None = Field(default=None, strict=True, ge=2, le=MAX_ALPHABET)
    guard_slots: int = Field(default=0, strict=True, ge=0, le=MAX_SYMBOL_SLOTS)


class Ook(_Modulation):
    """On-off keying: symbol s pulses slot i if bit i of s is set.

    Attributes:
        kind: Always `ook`.
        slots: Slots in a symbol, each of which carries one bit.
        symbols: The size of the alphabet; None for all 2 ** `slots` symbols.
        guard_slots: Dark slots after each symbol.
    """

    kind: Literal["ook"]
    slots: int = Field(strict=True, ge=1, le=MAX_ALPHABET.bit_length() - 1)


class Ppm(_Modulation):
    """One pulse a symbol.

    Attributes:
        kind: Always `ppm`.
        slots: Slots in a symbol.
        symbols: The size of the alphabet; None for the largest power of two that fits.
        guard_slots: Dark slots after each symbol.
    """

    kind: Literal["ppm"]


class Mppm(_Modulation):
    """Any `pulses` of the slots.

    Attributes:
        kind: Always `mppm`.
        pulses: Pulses in a symbol.
        slots: Slots in a symbol.
        symbols: The size of the alphabet; None for the largest power of two that fits.
        guard_slots: Dark slots after each symbol.
    """

    kind: Literal["mppm"]
    pulses: int = Field(strict=True, ge=1, lt=MAX_SYMBOL_SLOTS)


class Cyclic(_Modulation):
    """The cyclic shifts of some blocks.

    Attributes:
        kind: `eppm`, `aeppm` or `geppm`.
        blocks: The lit slots of each block. Symbol s is block `s // slots`, shifted by `s % slots`.
            `aeppm` with one block takes its complement as the second.
        slots: Slots in a symbol.
        symbols: The size of the alphabet; None for the largest power of two that fits.
        guard_slots: Dark slots after each symbol.
    """

    kind: Literal["eppm", "aeppm", "geppm"]
    blocks: tuple[tuple[_Position, ...], ...]


Sync = DssFields | Marker | GuardSync | NoSync
Modulation = Ppm | Mppm | Cyclic | Ook


class Fields(_TomlTable):
    """A whole scheme file."""

    format: int = Field(default=FORMAT, strict=True, ge=1)
    name: str = Field(default="unnamed", strict=True)
    sync: Sync = Field(discriminator="kind")
    modulation: Modulation = Field(discriminator="kind")
    frame: DssFields | None = None


_KINDS: dict[str, type[_TomlTable]] = {
    kind: table
    for table in (*get_args(Sync), *get_args(Modulation))
    for kind in get_args(table.model_fields["kind"].annotation)
}
# A file may state these keys as a note. They are ignored, because they are always computed.
_COMPUTED = ("index", "min_distance")
_CAUSES = {
    "missing": "is missing; add it",
    "int_type": "must be a whole number, not {input}",
    "string_type": "must be text in quotes, not {input}",
    "tuple_type": "must be a list in square brackets, not {input}",
    "model_type": "must be a table with its own [heading], not {input}",
    "model_attributes_type": "must be a table with its own [heading], not {input}",
    "greater_than_equal": "must be at least {ge}, not {input}",
    "less_than_equal": "must be at most {le}, not {input}",
    "less_than": "must be below {lt}, not {input}",
    "literal_error": "must be {expected}, not {input}",
    "union_tag_invalid": "must be one of {expected_tags}, not {tag!r}",
    "union_tag_not_found": "is missing; add it",
}


def read_fields(data: Mapping[str, Any]) -> Fields:
    """Check the keys and types of a scheme, whatever the letter case of its keys and kinds."""
    plain = _normalised(data, "")
    version = plain.get("format") if isinstance(plain, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: {_shown(version)} is newer than format {FORMAT}, which this ppmlink reads; "
            "upgrade ppmlink"
        )
    try:
        return Fields.model_validate(plain)
    except ValidationError as failure:
        # A misspelt key is also a missing one; the misspelling is the cause.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError("; ".join(_explained(error) for error in errors[:3])) from None


def _normalised(value: Any, path: str) -> Any:
    """Fold the case of keys and kinds, and turn NumPy values into plain ones."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_normalised(item, path) for item in value]
    if not isinstance(value, Mapping):
        return value.strip().lower() if isinstance(value, str) and path.endswith("kind.") else value
    table = {}
    for typed, item in value.items():
        key = str(typed).strip().lower()
        if key in table:
            raise InputError(f"{path}{key}: given twice, in different letter case; keep one")
        table[key] = _normalised(item, f"{path}{key}.")
    return {key: item for key, item in table.items() if key not in _COMPUTED}


def _shown(value: object) -> str:
    """Return a value as an error message quotes it, in at most 40 characters."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits.
        return "a huge number"
    return text if len(text) <= 40 else f"{text[:37]}..."


def _explained(error: Mapping[str, Any]) -> str:
    """Turn one of Pydantic's validation errors into a message that names the key and the cause."""
    path = list(error["loc"])
    table: type[_TomlTable] = DssFields if path[:1] == ["frame"] else Fields
    if len(path) > 1 and path[0] in ("sync", "modulation"):
        table = _KINDS[path.pop(1)]
    if error["type"].startswith("union_tag"):
        path.append("kind")
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    if error["type"] == "extra_forbidden":
        known = list(table.model_fields)
        close = difflib.get_close_matches(path[-1], known, n=1)
        advice = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
        cause = f"unknown key ({advice})"
    elif error["type"] in _CAUSES:
        cause = _CAUSES[error["type"]].format(input=_shown(error["input"]), **error.get("ctx", {}))
    else:
        cause = error["msg"]
    return f"{field or 'scheme'}: {cause}"


def check_positions(field: str, positions: tuple[int, ...], length: int) -> None:
    """Refuse a list of slot numbers that is empty, has a repeat, or reaches `length`."""
    if not positions:
        raise InputError(f"{field}: is empty; list at least one slot")
    if max(positions) >= length:
        raise InputError(
            f"{field}: slot {max(positions)} is out of range; the {length} slots are numbered "
            f"0 to {length - 1}"
        )
    if len(set(positions)) < len(positions):
        repeated = np.bincount(positions).argmax()
        raise InputError(f"{field}: slot {repeated} is listed more than once; remove the duplicate")
