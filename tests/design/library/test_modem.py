"""The exported library, built for this computer with sanitizers, against the host's modem."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ppmlink
from ppmlink.design.library import library_warnings, receiver_ram_bytes
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import CHECKS, Packet
from ppmlink.packets.plan import burst_symbols
from ppmlink.packets.reader import find_packets
from tests.core.build import choose_compiler

CORE = Path(__file__).parents[3] / "firmware" / "core"
STRICT = ("-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror")
ONE_BIT = {
    "sync": {"kind": "marker", "sequence": [1, 1, 0, 1, 0, 0, 0, 1], "every": 20},
    "modulation": {"kind": "mppm", "slots": 3, "pulses": 1, "symbols": 3},
}
LONG_FRAME = {
    "sync": {"kind": "marker", "sequence": [0, 9, 3], "every": 60},
    "modulation": {"kind": "ppm", "slots": 16, "guard_slots": 2},
}
CUSTOM = {"one-bit": Scheme.from_dict(ONE_BIT), "long-frame": Scheme.from_dict(LONG_FRAME)}


class Modem:
    """A scheme's library, linked to driver.c."""

    def __init__(self, scheme, folder):
        self.scheme = scheme = ppmlink.load_scheme(scheme)
        ppmlink.write_tables(scheme, folder / "modem", file_format="library", prefix="link")
        self.program = folder / "driver.exe"
        sources = [Path(__file__).with_name("driver.c"), *folder.glob("modem/src/**/*.c")]
        options = ["-fno-sanitize-recover=all", "-D_CRT_SECURE_NO_WARNINGS", "-Imodem/src"]
        command = [*choose_compiler(folder), *STRICT, *options, *sources, "-o", self.program]
        subprocess.run(command, cwd=folder, check=True)

    def run(self, lines):
        return subprocess.check_output(self.program, input="\n".join(lines), text=True).splitlines()

    def send(self, payloads, idle=0, rates=(0, 0), sender=0):
        start = f"s {idle} {rates[0]} {rates[1]} {sender}"
        lines = self.run(f"{start} {len(it)} {' '.join(map(str, it))}" for it in payloads)
        return [np.array(list(line), np.uint8) for line in lines]

    def receive(self, slots, *, clock=1.0, stretch=0.0, jitter=0.0, bits=32, calls=(1, 60)):
        """The packets in these slots, through a 1 MHz timer that wraps halfway, at 1500 slot/s."""
        rng, ticks = np.random.default_rng(1), 1e6 / 1500 * clock
        places = np.flatnonzero(np.diff(slots, prepend=0))
        lit = slots[places] > 0
        times = places + stretch * ~lit + rng.normal(0, jitter, len(places))
        polls = np.cumsum(rng.uniform(*calls, 2 * len(slots) // sum(calls) + 100))
        kinds = [*np.where(lit, "r", "f"), *"p" * len(polls)]
        times = np.concatenate([np.maximum.accumulate(times), polls])
        stamps = np.rint((times - len(slots) / 2) * ticks).astype(np.int64) % (1 << bits)
        events = [f"{kinds[i]} {stamps[i]}" for i in np.argsort(times, kind="stable")]
        return self.run([f"b 1500 1000000 {bits}", *events])


def as_lines(packets):
    return [f"{it.kind} {it.sender} {it.sequence} {it.payload.hex()}" for it in packets]


def traffic(scheme, rng, count, checks=(0, 0, *CHECKS)):
    """Packets, and slots that carry them in bursts with pauses of any length, then darkness."""
    packets, parts = [], []
    for i in range(count):
        check = checks[i % len(checks)]
        length = 245 - check if i % 9 == 8 else rng.integers(30)
        packets.append(Packet(i % 2, rng.bytes(length), check, int(rng.integers(65536)), i % 256))
        pause = rng.choice([0, 3 * scheme.frame_slots, rng.integers(3000)])
        parts += [np.zeros(pause), ppmlink.modulate(scheme, burst_symbols(scheme, packets[-1]))]
    return packets, np.concatenate([*parts, np.zeros(300 * scheme.frame_slots)]).astype(np.int8)


def host_packets(scheme, slots):
    return as_lines(find_packets(scheme, [ppmlink.Receiver(scheme).feed(slots)]))


@pytest.fixture(scope="module")
def modems(tmp_path_factory):
    built = {}

    def build(name):
        if name not in built:
            built[name] = Modem(CUSTOM.get(name, name), tmp_path_factory.mktemp("modem"))
        return built[name]

    return build


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-26", "fast", *CUSTOM])
def test_the_sender_gives_the_hosts_slots(modems, name):
    modem, rng = modems(name), np.random.default_rng(0)
    scheme = modem.scheme
    payloads = [rng.bytes(length) for length in (*range(12), 245)]
    *sent, refused = modem.send([*payloads, bytes(246)], idle=5, sender=0xBEEF)
    dark = np.zeros(scheme.frame_slots)
    for sequence, (payload, slots) in enumerate(zip(payloads, sent, strict=True)):
        symbols = burst_symbols(scheme, Packet(0, payload, 0, 0xBEEF, sequence))
        assert np.array_equal(slots, np.append(dark, ppmlink.modulate(scheme, symbols)))
    assert refused.tolist() == [0] * 6


@pytest.mark.slow
def test_a_carrier_made_in_software_decodes(modems, tmp_path):
    (levels,) = modems("paper-26").send([b"temp=21.5"], idle=500, rates=(1500, 38000))
    np.save(tmp_path / "pin.npy", np.pad(levels, (0, 5000)).repeat(4))
    decoded = ppmlink.decode_recording(tmp_path / "pin.npy", sample_rate_hz=8 * 38000)
    assert [it.text for it in decoded.packets] == ["temp=21.5"]
    assert (decoded.slot_rate_hz, decoded.carrier_hz) == pytest.approx((1500, 38000), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flip"), [("paper-26", 0.02), ("fast", 0.003), ("one-bit", 0.01)])
def test_the_receiver_finds_the_hosts_packets(modems, name, flip):
    modem, rng = modems(name), np.random.default_rng(3)
    packets, slots = traffic(modem.scheme, rng, 28)
    assert modem.receive(slots) == as_lines(packets)
    slots ^= rng.random(len(slots)) < flip
    expected = host_packets(modem.scheme, slots)
    assert 8 < len(expected) < len(packets)
    assert modem.receive(slots, clock=1.01, stretch=0.3, jitter=0.02) == expected
    assert modem.receive(slots, clock=0.99, stretch=-0.3, bits=16, calls=(1, 20)) == expected


@pytest.mark.slow
def test_check_bytes_repair_a_blockage_and_a_missing_end(modems):
    modem = modems("paper-26")
    packet = Packet(0, bytes(range(100)), 60)
    slots = ppmlink.modulate(modem.scheme, burst_symbols(modem.scheme, packet)).astype(np.int8)
    slots[26 * 100 : 26 * 140] = slots[-26 * 30 :] = 0
    assert modem.receive(np.pad(slots, 9000)) == as_lines([packet])


@pytest.mark.slow
def test_ties_are_erased_so_that_twice_as_many_are_repaired(modems):
    modem = modems("paper-26")
    packet = Packet(0, bytes(range(40)), 16)
    slots = ppmlink.modulate(modem.scheme, burst_symbols(modem.scheme, packet)).astype(np.int8)
    # A dark symbol is equally near to every codeword. These twenty touch at least 13 bytes.
    slots.reshape(-1, 26)[40:60, modem.scheme.data_slots[0]] = 0
    assert modem.receive(np.pad(slots, 9000)) == as_lines([packet])


@pytest.mark.slow
def test_the_receiver_recovers_from_random_edges_and_counts_those_it_loses(modems):
    modem, rng = modems("paper-26"), np.random.default_rng(4)
    times = np.cumsum(rng.exponential(rng.choice([30, 900, 1e5, 1e9], 4000)).astype(np.int64))
    noise = [f"{rng.choice(list('rfrfp'))} {time % 2**32}" for time in times]
    (slots,) = modem.send([b"after"], idle=1)
    places = np.flatnonzero(np.diff(slots, append=0)) + 1
    stamps = (times[-1] + 10**6 + places * 2000 // 3) % 2**32
    burst = [f"{'rf'[i % 2]} {stamp} p {stamp}" for i, stamp in enumerate(stamps)]
    end = f"p {(stamps[-1] + 10**7) % 2**32}"
    flood = [f"r {stamps[-1]}"] * 130
    lines = modem.run(["b 1500 1000000 32", *noise, "p 0", *burst, end, *flood, "l 0"])
    assert lines == [f"0 0 0 {b'after'.hex()}", "2"]
    unusable = ["b 0 1000 32", "b 1500 5999 32", "b 1500 1000000 33", "b 1500 1000000 13"]
    assert modem.run([*unusable, "r 5", "p 9"]) == ["refused"] * 4


def test_the_synchronizer_is_the_firmwares_own_source(tmp_path):
    ppmlink.write_tables("paper-26", tmp_path, file_format="library", prefix="link")
    copies = [it for it in tmp_path.glob("src/core/*") if it.name != "protocol.h"]
    assert {"sync.c", "hunt.c", "window.c"} <= {it.name for it in copies}
    for copy in copies:
        assert copy.read_text("utf-8") == (CORE / copy.name).read_text("utf-8")
    assert json.loads((tmp_path / "library.json").read_text())["name"] == "link_modem"


def test_every_builtin_with_a_marker_gets_a_receiver_of_under_8_kb():
    schemes = [it for it in map(ppmlink.load_scheme, ppmlink.builtin_names()) if it.ones]
    assert max(map(receiver_ram_bytes, schemes)) < 8000
    assert not any(map(library_warnings, schemes))


def test_the_command_refuses_or_warns_and_overwrites_only_its_own_files(cli, tmp_path):
    def export(scheme, folder, *more):
        return cli("tables", scheme, "--format", "library", "--output", str(folder), *more)

    assert "--output FOLDER" in cli("tables", "default", "--format", "library").err
    assert "has no marker" in export("ppm-16-ideal", tmp_path / "none").err
    assert "has no marker" in export("ppm-16-guard", tmp_path / "none").err
    assert not (tmp_path / "none").exists()
    (mine := tmp_path / "CMakeLists.txt").write_text("mine")
    assert "holds other files" in export("default", tmp_path).err
    assert "cannot write" in export("default", mine).err
    assert mine.read_text() == "mine"
    (long := tmp_path / "long.toml").write_text(CUSTOM["long-frame"].to_toml())
    (warning,) = export(str(long), tmp_path / "modem", "--json").json["warnings"]
    assert "can only send" in warning
    assert export("fast", tmp_path / "modem").code == 0
    assert '"fast"' in (tmp_path / "modem/src/ppm_scheme.h").read_text()
    assert "holds other files" in export("fast", tmp_path / "modem", "--prefix", "other").err
