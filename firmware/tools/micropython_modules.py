"""Generates the MicroPython firmware's two modules of constants."""

from typing import Any

from construct import Bytes, GreedyBytes

from firmware.tools.pio_header import programs
from firmware.tools.protocol_header import constants
from ppmlink.device import protocol

_TYPES = {"B": "UINT8", "H": "UINT16", "L": "UINT32", "Q": "UINT64", "q": "INT64"}
# The firmware neither takes nor sends these.
_UNUSED = ("BAUD", "BOOTSEL", "PROBE", "FILLER", "FRAMES", "COUNTERS", "ASK_BEACON", "BEACON")


def _layout(layout: Any) -> str:
    members, size, most_data = [], 0, 0
    for field in layout.subcons:
        kind = field.subcon
        if kind is GreedyBytes:
            most_data = protocol.Limit.DATA_BYTES.value
            continue
        if isinstance(kind, Bytes):
            members.append(f'"{field.name}": ({size} | ARRAY, {kind.length} | UINT8)')
        else:
            members.append(f'"{field.name}": {size} | {_TYPES[kind.fmtstr[1]]}')
        size += field.sizeof()
    return f"({size}, {most_data}, {{{', '.join(members)}}})"


def protocol_module(source_hash: bytes) -> str:
    """The text of ppm_protocol.py."""
    lines = [
        '"""Generated from ppmlink/device/protocol.py."""',
        "",
        f"from uctypes import ARRAY, {', '.join(sorted(_TYPES.values()))}",
        "",
        f"MAGIC = {protocol.MAGIC!r}",
        f"SOURCE_HASH = {source_hash!r}",
        *(f"{name} = {value}" for name, value in constants().items()),
        "# A layout is its fields' size, the most data that may follow them, and their places.",
        f"HEADER = {_layout(protocol.HEADER)}",
        "LAYOUTS = {",
        *(
            f"    KIND_{kind.name}: {_layout(layout)},"
            for kind, layout in protocol.MESSAGES.items()
            if kind.name not in _UNUSED
        ),
    ]
    return "\n".join([*lines, "}", ""])


def programs_module(source: str) -> str:
    """The text of ppm_programs.py."""
    lines = [
        '"""Generated from slots.pio, which explains the programs."""',
        "",
        "# The wrap's bottom and top, and the instructions. Each is an opcode, then its delay: a",
        "# constant, and the multiples of slot, phase and step.",
        "PROGRAMS = {",
    ]
    for program in programs(source):
        lines.append(f"    {program.name!r}: ({program.wrap_bottom}, {program.wrap_top}, (")
        for opcode, terms in program.instructions:
            lines.append(f"        ({opcode:#06x}, {', '.join(map(str, terms))}),")
        lines.append("    )),")
    return "\n".join([*lines, "}", ""])
