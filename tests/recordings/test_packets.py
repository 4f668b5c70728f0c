"""`decode` finds the packets in a recording."""

import numpy as np
import pytest

import ppmlink
from ppmlink.packets import format as packet_format
from ppmlink.packets.format import Packet
from ppmlink.packets.plan import burst_symbols

SCHEME = ppmlink.load_scheme("paper-26")


def record(path, *bursts):
    """Write bursts of symbols at 1 kslot/s, each after half a second of darkness."""
    slots = np.concatenate([np.pad(ppmlink.modulate(SCHEME, it), (500, 0)) for it in bursts])
    edges = np.flatnonzero(np.diff(slots, prepend=2, append=2))
    changes = "".join(f"#{at}\n{slots[at] if at < len(slots) else 0}!\n" for at in edges)
    path.write_text(f"$timescale 1ms $end $var wire 1 ! led $end $enddefinitions $end\n{changes}")
    return str(path)


def test_packets_are_printed_and_returned_and_damage_is_counted(cli, tmp_path):
    packets = [
        Packet(0, "21.5 °C\n".encode(), 0, 7, 3),
        Packet(0, b"lost"),
        Packet(3, b"\xff\x1b", 8),
        Packet(0, b"\x1b[2J"),
    ]
    bursts = [burst_symbols(SCHEME, it) for it in packets]
    bursts[1][20] ^= 1
    bursts[2][24] ^= 1
    file = record(tmp_path / "led.vcd", *bursts)
    outcome = cli("decode", file)
    lines = outcome.out.splitlines()[-3:]
    assert lines[0] == r"message #3 from 7 at 734 ms: 21.5 °C\n"
    assert lines[1].startswith("stream #0 at ")
    assert lines[1].endswith("bytes repaired: 1: (hex) ff 1b")
    assert lines[2].endswith("(hex) 1b 5b 32 4a")
    assert "damaged or cut off: 1" in outcome.err
    first, second, _ = cli("decode", file, "--json").json["packets"]
    assert (first["text"], first["time_s"]) == ("21.5 °C\n", pytest.approx(0.5 + 9 * 0.026))
    assert (second["text"], second["hex"], second["check_bytes"]) == (None, "ff1b", 8)


def test_a_packet_of_a_later_format_leaves_the_rest_readable(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(packet_format, "FORMAT_VERSION", 3)
        later = burst_symbols(SCHEME, Packet(0, b"later"))
    first = burst_symbols(SCHEME, Packet(0, b"first"))
    decoded = ppmlink.decode_recording(record(tmp_path / "led.vcd", first, later))
    assert decoded.symbols.tolist() == [*first, *later]
    assert [it.payload for it in decoded.packets] == [b"first"]
    assert "packet format 3" in decoded.warnings[-1]
