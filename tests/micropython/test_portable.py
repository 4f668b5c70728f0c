"""The firmware's portable part under a real MicroPython, against the host's codec and modem."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ppmlink import image
from ppmlink.channel.modules import find as find_module
from ppmlink.device import framing
from ppmlink.device.identity import Identity
from ppmlink.device.micropython import compact
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import HEADER, Kind, Limit, Refusal, RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.device.tables import board_tables, raw_tables
from ppmlink.device.timing import SlotClock
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.format import Packet
from ppmlink.packets.plan import burst_symbols
from ppmlink.packets.reader import find_packets

pytest.importorskip("micropython_unix")
BYTES_PER_MS = 125  # at 1 Mslot/s


@pytest.fixture(scope="module")
def modules(tmp_path_factory):
    """As they are loaded into a board."""
    folder = tmp_path_factory.mktemp("modules")
    for path in image.micropython_paths(example=True):
        (folder / path.name).write_text(compact(path.read_text(encoding="utf-8")))
    return folder


def micropython(modules, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", "micropython_unix", *arguments],
        env=os.environ | {"MICROPYPATH": os.pathsep.join(["", str(modules)])},
        capture_output=True,
        check=False,
    )
    assert b"Traceback" not in done.stdout + done.stderr, (done.stdout + done.stderr)[-600:]
    return done.stdout


@pytest.fixture
def output(modules, tmp_path):
    def run(*steps):
        script = tmp_path / "script"
        script.write_text("\n".join(s.hex() if isinstance(s, bytes) else s for s in steps))
        return micropython(modules, Path(__file__).with_name("scripted_board.py"), script)

    return run


@pytest.fixture
def play(output):
    return lambda *steps: framing.Deframer().feed(output(*steps))


def command(kind, **fields):
    return framing.encode(kind, 7, **fields)


def start(**changes):
    plan = RunPlan(send=iter(()), receive=RxMode.SLOTS, clock=SlotClock(25, 5, 125_000_000))
    return command(Kind.START, **plan.start_fields(BoardSetup(), over_uart=False) | changes)


def queued(data, position=0):
    offsets = range(0, len(data), Limit.DATA_BYTES)
    pieces = ((position + at, data[at : at + offsets.step]) for at in offsets)
    return b"".join(command(Kind.SYMBOLS, position=at, data=piece) for at, piece in pieces)


def uploaded(tables):
    data, size = tables.data, Limit.DATA_BYTES
    pieces = [
        command(Kind.TABLE, offset=at, data=data[at:][:size]) for at in range(0, len(data), size)
    ]
    return b"".join(pieces) + command(Kind.SCHEME, **tables.fields)


RAW = uploaded(raw_tables())


def bodies(messages, kind):
    return [message.body for message in messages if message.kind == kind]


def light(messages):
    samples = bodies(messages, Kind.SAMPLES)
    assert [body.position for body in samples[1:]] == [
        body.position + len(body.data) for body in samples[:-1]
    ]
    return b"".join(body.data for body in samples)


def test_it_says_what_it_is(play):
    named, described = play(command(Kind.IDENTIFY), command(Kind.DESCRIBE))
    identity = Identity.from_message(named.body).with_description(described.body)
    assert (identity.firmware, identity.source_hash) == ("micropython", image.firmware_hash())
    assert identity.protocol_level == Limit.PROTOCOL_LEVEL
    assert identity.tx_modes == ("off", "stream")
    assert identity.rx_modes == ("off", "slots", "levels", "adc8", "adc12")
    assert {f"{name}_pin": pin for name, pin in identity.pins.items()} == BoardSetup().pins


@pytest.mark.parametrize("name", ["paper-26", "marker", "nested", "mppm-32"])
def test_the_modem_decodes_what_went_round_both_rings(play, name):
    scheme = load_scheme(name)
    tables, frames = board_tables(scheme, send=True, decode=False), 300_000 // scheme.frame_slots
    count = frames // 8 * 8 * scheme.symbols_per_frame
    symbols = np.random.default_rng(1).integers(scheme.alphabet, size=count)
    bits = symbols[:, None] >> np.arange(scheme.label_bits) & 1
    labels = np.packbits(bits.ravel(), bitorder="little").tobytes()
    half = len(labels) // 2
    steps = [uploaded(tables), queued(labels[:half]), start(), "run 100"]
    messages = play(*steps, queued(labels[half:], half), "run 250")
    data = np.packbits(modulate(scheme, symbols), bitorder="little").tobytes()
    received = light(messages)
    assert received == data.ljust(len(received), b"\0")
    slots = np.unpackbits(np.frombuffer(received, np.uint8), bitorder="little")
    decoded = Receiver(scheme).feed(slots).symbols.ravel()
    assert np.array_equal(decoded[:count], symbols)
    before_the_end = [s for s in bodies(messages, Kind.STATUS) if s.tx_slots <= 8 * len(data)]
    assert {(status.fault_end_slot, status.overruns) for status in before_the_end} == {(0, 0)}


def test_every_byte_and_run_length_passes_the_framing(play):
    rng = np.random.default_rng(2)
    data = b"".join(b"\3" * length + b"\0" for length in (0, 0, 1, *range(236, 258), 508, 509))
    data += rng.bytes(4000) + bytes(600) + b"\xff" * 1200
    data += rng.bytes(40_000 - len(data))  # round the queue too
    steps = [RAW, queued(data[:30_000]), start(), "run 100", queued(data[30_000:], 30_000)]
    assert light(play(*steps, "run 250")).startswith(data)


def test_a_pause_is_dark_and_is_reported(play):
    first, second = b"\x11" * 1000, b"\x33" * 5000
    messages = play(RAW, queued(first), start(), "run 400", queued(second, 1000), "run 80")
    received, status = light(messages), bodies(messages, Kind.STATUS)
    resumed = received.index(second)
    assert received[:resumed] == first.ljust(resumed, b"\0")
    during = next(s for s in status if s.data_end_slot > 8000)
    assert (during.fault_end_slot, during.data_end_slot) == (8 * resumed, 8 * (resumed + 5000))
    assert status[0].fault_end_slot == status[0].tx_slots > status[0].data_end_slot == 8000
    assert status[-1].queue_consumed == status[-1].queue_received == 6000


def test_a_lapped_ring_is_counted_and_shows_as_a_jump(play):
    messages = play(RAW, start(), "run 20", "stall 200", "run 20")
    samples = bodies(messages, Kind.SAMPLES)
    gaps = np.diff([body.position for body in samples]) - [len(b.data) for b in samples[:-1]]
    assert np.count_nonzero(gaps) == bodies(messages, Kind.STATUS)[-1].overruns == 1
    assert gaps.sum() == pytest.approx(200 * BYTES_PER_MS, abs=600)


def test_the_led_goes_dark_a_second_after_the_last_command(play):
    steps = [
        RAW,
        queued(b"\xff" * 30_000),
        start(divider=50),
        "run 900",
        command(Kind.PING),
        "run 900",
    ]
    messages = play(*steps, "stall 200", command(Kind.PING), "run 1", command(Kind.PING))
    *_, alive, abandoned, halted = bodies(messages, Kind.STATUS)
    assert alive.running
    assert alive.time_us == pytest.approx(1.8e6, abs=1e4)
    assert not abandoned.running
    assert (halted.running, halted.queue_received) == (0, 0)


def test_bad_commands_are_refused(play):
    short = framing.frame(HEADER.build({"kind": Kind.THRESHOLD, "reserved": 0, "token": 7}))
    fields = raw_tables().fields
    cases = [
        (command(Kind.BOOTSEL), Refusal.UNKNOWN_COMMAND),
        (start(), Refusal.NO_SCHEME),
        (command(Kind.TABLE, offset=1 << 20, data=b"x"), Refusal.BAD_TABLE),
        (command(Kind.SCHEME, **fields), Refusal.BAD_TABLE),
        (RAW + command(Kind.SCHEME, **fields | {"label_bits": 9}), Refusal.BAD_TABLE),
        (short, Refusal.BAD_LENGTH),
        (command(Kind.THRESHOLD, level=1025, pin=4), Refusal.BAD_VALUE),
        (start(rx_mode=RxMode.COUNTERS), Refusal.BAD_VALUE),
        (start(inject=1), Refusal.BAD_VALUE),
        (start(divider=0), Refusal.BAD_VALUE),
        (start(phase_cycles=0), Refusal.BAD_VALUE),
        (start(rx_pin=2), Refusal.BAD_PIN),
        (queued(b"x", 5), Refusal.OUT_OF_SEQUENCE),
        (queued(bytes(Limit.QUEUE_BYTES)), Refusal.QUEUE_FULL),
        (start() + start(), Refusal.RUNNING),
    ]
    errors = bodies(play(*(data for data, _ in cases)), Kind.ERROR)
    assert [error.refusal for error in errors] == [refusal for _, refusal in cases]


def test_damage_costs_only_its_own_message(play):
    ping, symbols = command(Kind.PING), queued(b"\3" * 100)
    flipped = symbols[:50] + b"\4" + symbols[51:]
    messages = play(b"AT\r", ping, flipped, ping, symbols[:50] + bytes(256), ping)
    assert [(m.kind, m.body.queue_received) for m in messages] == 3 * [(Kind.STATUS, 0)]


def test_ctrl_c_between_messages_ends_the_program(output):
    assert output(command(Kind.PING), b"\r\3", command(Kind.PING)).endswith(b"\0interrupted\n")


@pytest.mark.parametrize("name", ["paper-26", "robust"])
def test_the_example_speaks_the_modems_language(modules, tmp_path, cli, name):
    scheme, line = load_scheme(name), "Grüße, world"
    assert cli("tables", name, "--output", tmp_path / "ppm_tables.py").code == 0
    (tmp_path / "ppm_board.py").write_text("Board = None")
    payload = line.encode()
    packets = [Packet(0, payload[:200], checks, 7) for checks in (0, 2, 16, 44)] + [
        Packet(1, b"file")
    ]
    hosts = np.packbits(modulate(scheme, burst_symbols(scheme, *packets)), bitorder="little")
    (tmp_path / "main.py").write_text(
        f"from ppm_text import *\nlight = bytes(encode({line!r}, 0x1234, 5))\nprint(light.hex())\n"
        "late = (int.from_bytes(light, 'little') << 43).to_bytes(len(light) + 40, 'little')\n"
        f"print(decode(late + light) == [{payload!r}] * 2)\n"
        f"print(decode({hosts.tobytes()!r}) == [{payload[:200]!r}] * 4)\n"
        "print(decode(light[: len(light) // 2] + bytes(30)), decode(bytes(50)))"
    )
    light, *answers = micropython(modules, tmp_path / "main.py").decode().splitlines()
    assert answers == ["True", "True", "[] []"]
    slots = np.unpackbits(np.frombuffer(bytes.fromhex(light), np.uint8), bitorder="little")
    [packet] = find_packets(scheme, [Receiver(scheme).feed(slots)])
    assert packet._replace(slot=0) == Packet(0, payload, 0, 0x1234, 5)


@pytest.mark.parametrize("clock_hz", [125_000_000, 150_000_000, 200_000_000])
def test_the_example_keeps_to_the_computers_rate_and_carrier_on_ir(
    modules, tmp_path, cli, clock_hz
):
    assert cli("tables", "default", "--output", tmp_path / "ppm_tables.py").code == 0
    (tmp_path / "ppm_board.py").write_text("Board = None")
    (tmp_path / "main.py").write_text(
        f"from ppm_text import _Run, FRONT_ENDS\nrun = _Run({clock_hz}, *FRONT_ENDS['ir'])\n"
        "print(run.slot_cycles * run.divider, run.carrier_periods, run.flags)"
    )
    period, periods, flags = map(int, micropython(modules, tmp_path / "main.py").split())
    ir = find_module("ir")
    host = SlotClock.with_carrier(
        ir.carrier_hz, ir.slot_rate_hz, at_most=False, clocks_hz=[2 * 10**8]
    )
    assert clock_hz / period == pytest.approx(host.rate_hz, rel=0.002)
    assert clock_hz / period * periods == pytest.approx(ir.carrier_hz, rel=0.02)
    assert bool(flags) == ir.active_low


def test_the_example_sets_all_that_a_run_of_slots_reads(modules, tmp_path, cli):
    assert cli("tables", "paper-26", "--output", tmp_path / "ppm_tables.py").code == 0
    (tmp_path / "ppm_board.py").write_text("Board = None")
    (tmp_path / "main.py").write_text(
        "from ppm_text import _Run\nprint(*dir(_Run(125_000_000, 100_000, 0, False)))"
    )
    given = set(micropython(modules, tmp_path / "main.py").decode().split())
    read = set(re.findall(r"\bstart\.(\w+)", (modules / "ppm_board.py").read_text()))
    assert read - given == {"adc_pin", "sample_divider"}  # Those are for recordings.
