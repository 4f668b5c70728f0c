"""Our program on stock MicroPython, on the emulated chip."""

import json
import math
from urllib.parse import urlencode

import numpy as np
import pytest
from rp2040py.gpio_pin import GPIOPinState

from ppmlink import image
from ppmlink.boards.opening import open_link
from ppmlink.bringup import calibrate_search
from ppmlink.device import framing
from ppmlink.device.capacity import MOST_LOAD
from ppmlink.device.connection import Connection
from ppmlink.device.micropython import Repl
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import Kind
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import SlotClock
from ppmlink.linktest.board.measure import measure
from tests.emulator.bench import Bench
from tests.firmware.test_carrier import check_bursts

EXACT_SER = 6.51951e-2  # of the default scheme, with 5% of slots flipped
SETUP = BoardSetup(micropython=True)


def test_a_noisy_link_gives_the_exact_rate_and_leaves_the_prompt(uf2, cli, tmp_path, monkeypatch):
    rigs, load = [], Repl.load

    def noting(repl):
        rig = repl._connection.port.rig
        rigs.append((rig, bytes(rig.stations[0].chip.mcu.flash)))
        return load(repl)

    monkeypatch.setattr(Repl, "load", noting)
    log = tmp_path / "run.jsonl"
    board = ("--port", "emu://?host=windows", "--firmware", uf2, "--micropython", "--seed", 1)
    result = cli("measure", *board, "--flip", 0.05, "--frames", 4000, "--log", log, "--json").json
    assert result["ser"]["low"] < EXACT_SER < result["ser"]["high"]
    assert (result["firmware"], result["overruns"], result["slot_rate_hz"]) == (
        "micropython",
        0,
        1e6,
    )
    assert json.loads(log.read_text().splitlines()[0])["boards"][0]["firmware"] == "micropython"

    ((rig, flash),) = rigs
    bench = Bench(rig=rig)
    bench.host.send(b"import sys; print('ppm_main' in sys.modules, 6 * 7)\r")
    bench.until(lambda: b"False 42\r\n>>> " in bench.host.from_board)
    assert bytes(bench.chip.mcu.flash) == flash


def test_it_starts_where_less_memory_is_free(uf2, monkeypatch):
    """A Pico has about 228 kB. A Pico W's network stack takes part of that."""
    repl = Repl(Connection(f"emu://?{urlencode({'firmware': uf2})}"))
    assert repl.enter()
    repl.execute("import gc; gc.collect(); taken = bytearray(gc.mem_free() - 175_000)")
    monkeypatch.setattr(repl, "enter", lambda: True)
    assert repl.load()


@pytest.mark.parametrize("name", ["paper-26", "fast"])
def test_it_keeps_up_at_the_highest_rate(shared, name):
    result = measure(
        name,
        port="emu://",
        setup=SETUP,
        frames=250_000 // {"fast": 98}.get(name, 26),
        slot_rate_hz=math.inf,
        seed=1,
    )
    assert (result.complete, result.overruns, result.symbol_errors) == (True, 0, 0)
    assert result.frames_delivered == result.frames_sent
    assert result.cpu_load <= MOST_LOAD
    assert name != "paper-26" or result.slot_rate_hz >= 1e6


@pytest.mark.parametrize(
    ("carrier", "rate_hz", "inverted"), [(38e3, 1500, False), (56e3, 1000, True)]
)
def test_bursts_fill_the_lit_slots_exactly(shared, carrier, rate_hz, inverted):
    setup = BoardSetup(micropython=True, carrier=carrier, invert_led=inverted)
    with open_link("emu://", setup=setup) as link:
        check_bursts(link, rate_hz)


def test_an_inverted_led_stays_dark_through_a_run_of_dark_slots(shared, loaded):
    led, edges = loaded.stations[0].chip.mcu.gpio[2], []
    with open_link("emu://", setup=BoardSetup(micropython=True, invert_led=True)) as link:
        forget = led.add_listener(lambda state, _: edges.append(state))
        with link.start(RunPlan(send=iter([np.zeros(64, np.int64)]), clock=link.slot_clock(1e4))):
            loaded.run(10_000)
        forget()
    assert (edges, led.value) == ([], GPIOPinState.HIGH)


def test_inverted_pins_and_loopback(shared):
    setup = BoardSetup(micropython=True, loopback=True, invert_led=True)
    result = measure(port="emu://", setup=setup, frames=300, seed=1)
    assert (result.frames_delivered, result.symbol_errors) == (300, 0)


def test_every_edge_is_on_time_where_whole_hertz_would_drift(shared, loaded):
    with open_link("emu://", setup=SETUP) as link:
        clock, edges = link.slot_clock(1300), []
        chip = loaded.stations[0].chip
        with link.start(RunPlan(send=iter([np.arange(64) % 2]), clock=clock)):
            forget = chip.mcu.gpio[2].add_listener(lambda *_: edges.append(chip.pio.cycle_fp >> 8))
            loaded.run(30_000)
            forget()
    assert set(np.diff(edges)) == {clock.period_cycles}


def test_the_led_goes_dark_when_the_host_dies_in_a_message(shared, loaded):
    led, bench = loaded.stations[0].chip.mcu.gpio[2], Bench(rig=loaded)
    with open_link("emu://", setup=SETUP) as link:
        # So slowly that the slots in the ring outlast the test.
        plan = RunPlan(
            send=iter([np.ones(8000, np.int64)]), clock=SlotClock(25, 10**4, 125 * 10**6)
        )
        link.start(plan).__enter__()
        message = framing.encode(Kind.SYMBOLS, 1, position=1000, data=b"\xff" * 200)
        bench.host.send(message[:100])
        loaded.run(900_000)
        assert led.value is GPIOPinState.HIGH
        loaded.run(300_000)
        assert led.value is GPIOPinState.LOW
        bench.host.send(message[100:])
        assert not link.tx.request(Kind.PING).running


def test_what_it_lacks_is_refused(shared, cli):
    for options, words in (
        (("--decode", "board"), "the MicroPython firmware does not decode; --decode host can"),
        (("--inject", "symbols=3"), "the MicroPython firmware does not add errors"),
        (("--slot-rate", "5M"), "beyond MicroPython's speed"),
    ):
        outcome = cli("measure", *shared, *options)
        assert outcome.code == 2
        assert words in " ".join(outcome.err.split())


def test_doctor(shared, cli):
    checks = cli("doctor", *shared, "--json").json["checks"]
    assert {check["status"] for check in checks} == {"pass"}, checks


def test_aim(shared, cli):
    assert cli("aim", *shared, "--duration", "0.1s", "--json").code == 0


def test_calibrate(shared, cli, monkeypatch):
    # Each setting fills the board's queue again, which takes seconds to emulate.
    monkeypatch.setattr(calibrate_search, "_THRESHOLD_SHARES", np.array([0.3, 0.5, 0.7]))
    monkeypatch.setattr(calibrate_search, "_PHASES", np.array([0.3, 0.5, 0.7]))
    outcome = cli("calibrate", *shared, "--no-save", "--slots", 1000, "--json")
    assert outcome.code == 0, outcome.err
    assert 0.2 < outcome.json["sample_phase"] < 0.8


def test_sweep(shared, cli):
    options = ("--vary", "slot-rate", "--values", "200k,500k", "--frames", 200, "--json")
    outcome = cli("sweep", *shared, *options)
    assert outcome.code == 0, outcome.err
    assert outcome.out.count('"firmware": "micropython"') >= 2


@pytest.mark.parametrize("options", [(), ("--adc",)])
def test_capture(shared, cli, tmp_path, options):
    path = tmp_path / "light.sigmf-meta"
    outcome = cli("capture", *shared, *options, "--frames", 150, "--output", path)
    assert outcome.code == 0, outcome.err
    decoded = cli("decode", path, "--json").json
    assert decoded["symbol_errors"] == 0
    assert len(decoded["symbols"]) > 100


def test_send_and_receive(shared, cli, tmp_path):
    original, copy = tmp_path / "original", tmp_path / "copy"
    original.write_bytes(np.random.default_rng(1).bytes(600))
    outcome = cli("send", original, "--output", copy, *shared)
    assert outcome.code == 0, outcome.err
    assert copy.read_bytes() == original.read_bytes()


@pytest.mark.parametrize("firmware", ["c to micropython", "micropython to c"])
def test_a_link_with_one_board_of_each_kind(uf2, firmware):
    images = [{"c": image.firmware_path()}.get(name, uf2) for name in firmware.split(" to ")]
    url = "emu://?" + urlencode(
        {"firmware": images[0], "rx_firmware": images[1], "clock_offset": 80}
    )
    result = measure(port=url, rx_port="emu://", setup=SETUP, frames=1000, seed=1)
    assert (result.firmware, result.slot_rate_hz) == (firmware, 1e6)
    assert (result.frames_delivered, result.symbol_errors, result.overruns) == (1000, 0, 0)


def test_the_example_carries_a_line_between_two_boards(uf2, cli, tmp_path):
    assert cli("tables", "paper-26", "--output", tmp_path / "ppm_tables.py").code == 0
    paths = [*image.micropython_paths(example=True)]
    unused = ("wire", "symbols", "instrument", "main", "beacon")
    needed = [path for path in paths if path.stem[4:] not in unused]
    repls = []
    for role in ("rx", "tx"):
        repl = Repl(
            Connection("emu://?" + urlencode({"firmware": uf2, "pair": "text", "role": role}))
        )
        assert repl.enter()
        for path in (*needed[:-1], tmp_path / "ppm_tables.py", needed[-1]):
            repl.install(path)
        repl.execute("from ppm_text import Link; link = Link()")
        repls.append(repl)
    receiver, sender = repls
    receiver._connection.write(b"print(link.receive())\4")
    sender.execute("link.send('Hi!')")
    assert receiver._await(5, b"Hi!\r\n")


def test_a_receiver_alone_listens_until_its_time_is_up(shared, cli, tmp_path):
    outcome = cli("receive", *shared, "--duration", "0.1s", "--output", tmp_path / "copy", "--json")
    assert (outcome.code, outcome.json["packets_received"], outcome.json["overruns"]) == (1, 0, 0)
