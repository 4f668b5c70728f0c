"""A scheme combines a marker with a modulation, and derives the frame's properties from them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ppmlink.arrays import Bits, Integers, read_only
from ppmlink.codes.dss import definition as dss
from ppmlink.modem import codewords as alphabets
from ppmlink.modem.layout import Layout, build_layout, longest_run
from ppmlink.modem.scheme_fields import FORMAT, DssFields, Modulation, Sync, read_fields


@dataclass(frozen=True, repr=False)
class Scheme:
    """How symbols become slots. Make one with `load_scheme` or `Scheme.from_dict`.

    When frames are nested, every property describes the outer frame with the inner markers
    flattened into it.

    Attributes:
        name: Shown in results and logs.
        sync: The scheme file's `[sync]` table: the marker.
        modulation: Its `[modulation]` table: the codewords.
        frame: Its `[frame]` table: an outer marker around the inner frames, or None.
        codewords: One row of slots for each symbol.

    Raises:
        InputError: The tables do not make a scheme.
    """

    name: str
    sync: Sync
    modulation: Modulation
    frame: DssFields | None = None
    codewords: Bits = field(init=False, repr=False, compare=False)
    _layout: Layout = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        codewords = read_only(alphabets.build_codewords(self.modulation))
        object.__setattr__(self, "codewords", codewords)
        layout = build_layout(self.sync, self.frame, codewords, self.guard_slots)
        object.__setattr__(self, "_layout", layout)

    def __repr__(self) -> str:
        return (
            f"<Scheme {self.name!r}: {self.frame_slots}-slot frame, "
            f"{self.symbols_per_frame} x {self.alphabet}-ary {self.modulation_kind.upper()} "
            f"in {self.symbol_slots} slots, {self.marker_text}>"
        )

    def __reduce__(self) -> tuple[Callable[..., "Scheme"], tuple[dict[str, Any]]]:
        # Rebuilding is cheaper than sending the tables to another process.
        return Scheme.from_dict, (self.to_dict(),)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Scheme":
        """Build a scheme from the tables of a scheme file.

        Args:
            data: The tables, as `to_dict` gives them.

        Returns:
            The scheme, checked.

        Raises:
            InputError: A key is missing or unknown, or the values do not make a scheme.
        """
        fields = read_fields(data)
        return cls(fields.name, fields.sync, fields.modulation, fields.frame)

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of the scheme file, as plain values that JSON can hold."""
        data: dict[str, Any] = {"format": FORMAT, "name": self.name}
        for key, table in (("sync", self.sync), ("modulation", self.modulation)):
            data[key] = {"kind": table.kind} | table.model_dump(mode="json", exclude_defaults=True)
        if self.frame is not None:
            data["frame"] = self.frame.model_dump(mode="json", exclude={"kind"})
        return data

    def to_toml(self) -> str:
        """Return the text of a scheme file."""
        lines = []
        for key, value in self.to_dict().items():
            if isinstance(value, dict):
                lines += ["", f"[{key}]", *(_assignment(*entry) for entry in value.items())]
            else:
                lines.append(_assignment(key, value))
        return "\n".join(lines) + "\n"

    @property
    def sync_kind(self) -> str:
        """`dss`, `marker`, `guard` or `none`."""
        return self.sync.kind

    @property
    def modulation_kind(self) -> str:
        """`ppm`, `mppm`, `eppm`, `aeppm`, `geppm` or `ook`."""
        return self.modulation.kind

    @property
    def marker_text(self) -> str:
        """How frames are found, in a few words, such as `13-slot DSS` or `ideal sync`."""
        slots = len(self.zeros) + len(self.ones)
        if self.sync_kind == "none":
            return "ideal sync"
        if not self.ones:
            return f"{slots}-slot guard"
        kind = "nested" if self.frame else "DSS" if self.sync_kind == "dss" else "marker"
        return f"{slots}-slot {kind}"

    @property
    def label(self) -> str:
        """The name and the marker, for a legend. A marker takes power, so it moves every curve."""
        return f"{self.name} ({self.marker_text})"

    @property
    def guard_slots(self) -> int:
        """The dark slots that follow each symbol."""
        return self.modulation.guard_slots

    @property
    def frame_slots(self) -> int:
        """The length of a frame."""
        return self._layout.frame_slots

    @cached_property
    def zeros(self) -> tuple[int, ...]:
        """The marker's dark slots, in increasing order. For guard sync, the guard slots."""
        return tuple(self._layout.zeros.tolist())

    @cached_property
    def ones(self) -> tuple[int, ...]:
        """The marker's lit slots, in increasing order."""
        return tuple(self._layout.ones.tolist())

    @property
    def data_slots(self) -> Integers:
        """For each symbol of a frame, the slots that carry it."""
        return self._layout.data_slots

    @property
    def guard_positions(self) -> Integers:
        """The slots of a frame that are guard slots."""
        return self._layout.guards

    @property
    def symbols_per_frame(self) -> int:
        """How many data symbols a frame carries."""
        return len(self.data_slots)

    @property
    def symbol_slots(self) -> int:
        """The length of a codeword."""
        return self.modulation.slots

    @property
    def alphabet(self) -> int:
        """How many different symbols there are."""
        return len(self.codewords)

    @property
    def label_bits(self) -> int:
        """The bits needed to write any symbol, over which bit errors are counted."""
        return (self.alphabet - 1).bit_length()

    @property
    def payload_bits(self) -> int:
        """The whole bits of a file that one symbol carries."""
        return self.alphabet.bit_length() - 1

    @cached_property
    def index(self) -> int:
        """The fewest marker slots that disagree at a wrong alignment, whatever the payload."""
        return dss.index(self.frame_slots, self.zeros, self.ones)

    @cached_property
    def min_distance(self) -> int:
        """The fewest slots in which two codewords differ."""
        return alphabets.min_distance(self.modulation, self.codewords)

    @cached_property
    def duty(self) -> float:
        """The share of slots that are lit, when all symbols are equally likely."""
        return self._duty(np.count_nonzero(self.codewords) / self.alphabet)

    @cached_property
    def peak_duty(self) -> float:
        """The share of slots that are lit in the brightest frame."""
        return self._duty(self.codewords.sum(axis=1).max())

    @property
    def sustained_duty(self) -> float:
        """The duty that an LED must be rated for, which is `peak_duty` except with OOK.

        OOK could light almost every slot, but test patterns and packets are pseudorandom.
        """
        return self.duty if self.modulation_kind == "ook" else self.peak_duty

    def _duty(self, pulses_per_symbol: float | np.floating[Any]) -> float:
        pulses = len(self.ones) + self.symbols_per_frame * float(pulses_per_symbol)
        return pulses / self.frame_slots

    @cached_property
    def longest_dark_run(self) -> int:
        """The most dark slots in a row, over all payloads and across frames."""
        return longest_run(self._layout, self.codewords, 0)

    @cached_property
    def longest_lit_run(self) -> int:
        """The most lit slots in a row, over all payloads and across frames."""
        return longest_run(self._layout, self.codewords, 1)


def _assignment(key: str, value: object) -> str:
    # JSON writes integers, lists and strings as TOML does, but leaves DEL unescaped.
    return f"{key} = " + json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
