"""Pictures of where the parts and wires go: on the breadboard, and for the jumper step."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial

from hardware.generator import connections
from hardware.generator.description import Circuit, DescriptionError, parts
from hardware.generator.parts_list import in_order
from hardware.generator.templating import render

# Heights in hole pitches. A real board's rails are a little closer; the gap is 0.3 inch on both.
_ROWS = {"T+": 0, "T-": 1, "B+": 19, "B-": 20}
_ROWS |= dict(zip("jihgf", range(4, 9), strict=True))
_ROWS |= dict(zip("edcba", range(11, 16), strict=True))
# Wires that leave the Pico go round the parts, each at its own height.
_LANES = {"GP3": 22.4, "GP4": 21.7, "GP26": -1.7}
_COLOURS = {"GND": "#222222", "3V3": "#d62718", "GP2": "#e07b00", "GP3": "#1d8a2f"}
_COLOURS |= {"GP4": "#8a3fc0", "GP26": "#00879b"}


@dataclass(frozen=True)
class Hole:
    row: str
    x: int

    @classmethod
    def parse(cls, name: str, columns: int) -> "Hole":
        match = re.fullmatch(r"([a-j]|[TB][+-])(\d+)", name)
        if not match:
            raise DescriptionError(f"{name!r} is not a hole; write it like a12 or T+12")
        if not 1 <= int(match[2]) <= columns:
            raise DescriptionError(f"{name} is off the breadboard, which has {columns} columns")
        return cls(match[1], int(match[2]))

    @property
    def y(self) -> int:
        return _ROWS[self.row]

    @property
    def strip(self) -> str:
        """The piece of metal under the hole."""
        if len(self.row) > 1:
            return self.row
        return f"{'a' if self.row <= 'e' else 'f'}{self.x}"

    def __str__(self) -> str:
        return f"{self.row} rail" if len(self.row) > 1 else f"{self.row}{self.x}"


@dataclass(frozen=True)
class Layout:
    columns: int
    holes: dict[str, dict[str, Hole]]  # by reference and pin name
    wires: list[tuple[Hole, Hole, str]]  # and the net


def layout(circuit: Circuit) -> Layout:
    """The description's breadboard layout, checked against its nets."""
    table = circuit.breadboard or {}
    parse = partial(Hole.parse, columns=table["columns"])
    holes = {
        ref: dict(zip(circuit.components[ref].nets, map(parse, names), strict=True))
        for ref, names in table["holes"].items()
    }
    ends = [(parse(one), parse(other)) for one, other in table["wires"]]
    pins = {(ref, pin): hole for ref, placed in holes.items() for pin, hole in placed.items()}
    [(fullest, leads)] = Counter([*pins.values(), *(h for e in ends for h in e)]).most_common(1)
    if leads > 1:
        raise DescriptionError(f"{leads} leads share hole {fullest.row}{fullest.x}; move one")
    places = {pin: hole.strip for pin, hole in pins.items()}
    connections.check(circuit, "layout", places, [(a.strip, b.strip) for a, b in ends])
    nets = {strip: circuit.components[ref].nets[pin] for (ref, pin), strip in places.items()}
    for one, other in 2 * ends:  # a strip may hold only wires
        if net := nets.get(one.strip) or nets.get(other.strip):
            nets |= {one.strip: net, other.strip: net}
    return Layout(table["columns"], holes, [(one, other, nets[one.strip]) for one, other in ends])


def breadboard(circuit: Circuit) -> str:
    placed = layout(circuit)
    parts_shown = in_order(circuit.components[ref] for ref in placed.holes if ref != "A1")
    return render(
        "wiring.svg",
        circuit=circuit,
        layout=placed,
        refs=[one.ref for one in parts_shown],
        rows=_ROWS,
        columns=placed.columns,
        lanes=_LANES,
        colours=_COLOURS,
        pico={pin: parts()["pico"].pins[pin] for pin in circuit.components["A1"].nets},
    )


def jumper() -> str:
    return render("jumper.svg", pico=parts()["pico"].pins)
