"""Read parts.toml and a front end's circuit.toml."""

import re
import tomllib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

HARDWARE = Path(__file__).resolve().parents[1]
NAMES = ("breadboard", "fast")
FORMAT = 1
UNSOURCED = ("unchecked", "assumed")
PASSIVE = ("resistor", "capacitor", "battery")  # the models that need no substitute
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "": 1.0, "k": 1e3}


class DescriptionError(ValueError):
    """The description contradicts itself, or a picture contradicts it."""


@dataclass(frozen=True)
class Figure:
    value: float
    source: str
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Part:
    key: str
    model: str
    manufacturer: str
    mpn: str
    listed: str
    cost_usd: float  # an estimate, for one piece
    substitute: tuple[str, str] | None = None  # the part, and what differs
    footprint: str
    value: str = ""
    pins: dict[str, int] = field(default_factory=lambda: {"1": 1, "2": 2})
    spare_grounds: list[int] = field(default_factory=list)  # ground pins that `pins` leaves out
    pinout: str = ""
    figures: dict[str, Figure]

    @property
    def values(self) -> dict[str, float]:
        return {name: figure.value for name, figure in self.figures.items()}


@dataclass(frozen=True, kw_only=True)
class Component:
    ref: str
    part: Part
    value: str
    nets: dict[str, str]  # by pin name
    role: str

    @property
    def magnitude(self) -> float:
        """A resistor's ohms or a capacitor's farads."""
        digits, prefix = self._split_value()
        return float(digits) * _PREFIXES[prefix]

    @property
    def label(self) -> str:
        unit = {"resistor": "Ω", "capacitor": "F"}.get(self.part.model)
        if unit is None:
            return self.value
        digits, prefix = self._split_value()
        return f"{digits} {prefix.replace('u', 'µ')}{unit}"

    @property
    def mpn(self) -> str:
        if self.part.model != "resistor":
            return self.part.mpn
        digits, prefix = self._split_value()
        whole, _, fraction = digits.partition(".")
        return self.part.mpn.format(code=whole + (prefix.upper() or "R") + fraction)

    def _split_value(self) -> tuple[str, str]:
        match = re.fullmatch(r"(\d+(?:\.\d+)?)([pnuk]?)", self.value)
        if not match:
            raise DescriptionError(f"{self.ref} has the value {self.value!r}; write it like 4.7k")
        return match[1], match[2]


@dataclass(frozen=True, kw_only=True)
class Circuit:
    name: str
    summary: str
    slot_rate_hz: float
    near_m: float
    far_m: float = 0.0
    extras: list[tuple[str, float]]  # what else to buy, and its estimated cost in dollars
    strays: list[tuple[str, str, float]] = field(default_factory=list)
    feedback_f: float = 0.0  # from the comparator's output to SUM
    most_feedback_f: float = 0.0  # the most of it that the circuit must stand
    components: dict[str, Component]
    breadboard: dict[str, Any] | None = None
    board: dict[str, Any] | None = None

    @property
    def nets(self) -> dict[str, list[tuple[str, str]]]:
        """The (reference, pin name) pairs on each net."""
        nets: dict[str, list[tuple[str, str]]] = {}
        for component in self.components.values():
            for pin, net in component.nets.items():
                nets.setdefault(net, []).append((component.ref, pin))
        return dict(sorted(nets.items()))

    @property
    def pads(self) -> list[tuple[str, int, str]]:
        """The reference, number and net of every connected pin.

        A printed board grounds the spare ground pins too, which shortens the return currents' path.
        """
        pads = []
        for ref, component in self.components.items():
            pads += [(ref, component.part.pins[pin], net) for pin, net in component.nets.items()]
            if self.board:
                pads += [(ref, number, "GND") for number in component.part.spare_grounds]
        return pads

    @property
    def parts(self) -> list[Part]:
        return list({c.part.key: c.part for c in self.components.values()}.values())


def sources() -> dict[str, str]:
    return dict(_read(HARDWARE / "parts.toml")["sources"])


@cache
def parts() -> dict[str, Part]:
    found = {}
    known = {*sources(), *UNSOURCED, ""}
    for key, table in _read(HARDWARE / "parts.toml")["parts"].items():
        figures = {name: Figure(*entry) for name, entry in table.pop("figures", {}).items()}
        part = found[key] = Part(key=key, figures=figures, **table)
        cited = {part.listed, part.pinout, *(figure.source for figure in figures.values())}
        if cited - known:
            raise DescriptionError(f"part {key} cites {sorted(cited - known)}; add it to [sources]")
        if part.model not in PASSIVE and not part.substitute:
            raise DescriptionError(f"part {key} is active; give it a substitute")
    return found


def load(name: str) -> Circuit:
    table = _read(HARDWARE / name / "circuit.toml")
    components = {ref: _component(ref, **entry) for ref, entry in table.pop("components").items()}
    circuit = Circuit(name=name, components=components, **table)
    for net, pins in circuit.nets.items():
        if len(pins) < 2:
            raise DescriptionError(f"net {net} reaches only {pins[0][0]}; check its spelling")
    return circuit


def _component(ref: str, part: str, nets: list[str], role: str, value: str = "") -> Component:
    if part not in parts():
        raise DescriptionError(f"{ref} is a {part!r}; add that to parts.toml")
    kind = parts()[part]
    if len(nets) != len(kind.pins):
        raise DescriptionError(f"{ref} has {len(nets)} nets; give one for each of {[*kind.pins]}")
    by_pin = {pin: net for pin, net in zip(kind.pins, nets, strict=True) if net}  # "" is unused
    return Component(ref=ref, part=kind, value=kind.value or value, nets=by_pin, role=role)


def _read(path: Path) -> dict[str, Any]:
    table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    if (found := table.pop("format", None)) != FORMAT:
        raise DescriptionError(f"{path} has format {found}; this generator reads format {FORMAT}")
    return table
