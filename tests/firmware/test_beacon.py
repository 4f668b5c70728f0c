"""The beacon's real image on the emulated chip."""

import math
import random

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile
from rp2040py.peripherals.timer import RPTimer

import ppmlink
from ppmlink import image, uf2
from ppmlink.boards.opening import open_link
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import Limit, RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.emulator.chip.usb_controller import SUSPENDED
from ppmlink.emulator.usb.systems import SET_LINE_CODING, line_coding
from ppmlink.modem.modulate import modulate
from ppmlink.modem.pattern import Prbs, start_state
from tests.emulator.bench import Bench

pytestmark = pytest.mark.slow
PAPER = ppmlink.load_scheme("paper-26")
RATE_HZ = 40e3
PATTERN = modulate(PAPER, Prbs(23, start_state(23, 0)).symbols(20_000, PAPER.alphabet))


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beacon")
    return ppmlink.firmware_file(
        output=folder, beacon=True, scheme=PAPER, slot_rate_hz=RATE_HZ
    ).path


def record(chip):
    """Return a list that gathers the time and level of each slot at the LED's pin."""
    slots = []
    chip.pins.slot_pin, chip.pins.on_slot = 2, lambda *slot: slots.append(slot)
    return slots


def on_a_charger(path):
    chip = Chip(uf2.unpack(path.read_bytes()), unique_id=b"charging", noise=random.Random(0))
    return chip, record(chip)


def wait(chip, duration_s):
    chip.run_to(chip.now_ns + 1e9 * duration_s)


def assert_unbroken(slots, chip, least_s):
    """The slots are the pattern from its start, evenly spaced, and still coming."""
    times, levels = np.array(slots).T
    assert len(levels) > least_s * RATE_HZ
    assert np.array_equal(levels, PATTERN[: len(levels)])
    assert np.allclose(np.diff(times), 1e9 / RATE_HZ, atol=1, rtol=0)
    assert chip.now_ns - times[-1] < 2e9 / RATE_HZ


def test_on_a_charger_it_sends_for_longer_than_a_host_may_be_silent_and_shows_that(far):
    chip, slots = on_a_charger(far)
    wait(chip, 0.1)
    chip.usb.signal(SUSPENDED)  # An idle bus looks like this.
    changes = []
    chip.mcu.gpio[25].add_listener(lambda *_: changes.append(chip.now_ns))
    wait(chip, 1.2)
    assert_unbroken(slots, chip, 1.2)
    assert np.diff(changes).tolist() == pytest.approx([131e6] * 8, rel=0.02)


def test_a_host_may_enumerate_reset_suspend_and_leave(far):
    bench = Bench(far)
    slots = record(bench.chip)
    assert bench.start().identify().source_hash == image.firmware_hash()
    bench.do(bench.host.suspend(20_000))
    bench.host.reset_bus()
    bench.start().host.plug(False)
    bench.rig.run(20_000)
    assert_unbroken(slots, bench.chip, 0.1)


def test_it_starts_again_after_the_watchdog_resets_the_chip(far):
    chip, slots = on_a_charger(far)
    chip.recovers = True
    wait(chip, 0.1)
    chip.watchdog.write(0x04, 2)  # LOAD, so that it runs out before it is next fed
    wait(chip, 0.005)
    assert chip.watchdog.read(0x08) == 1  # REASON: the timer
    slots.clear()
    wait(chip, 0.15)
    assert_unbroken(slots, chip, 0.03)


def test_it_is_unbroken_where_the_timer_and_the_counts_of_words_wrap(far, monkeypatch):
    reset = RPTimer.reset

    def near_the_wrap(timer):
        reset(timer)
        timer._epoch_nanos -= (2**32 - 100_000) * 1000

    monkeypatch.setattr(RPTimer, "reset", near_the_wrap)
    chip, slots = on_a_charger(far)
    with image.firmware_path().with_suffix(".elf").open("rb") as stream:
        table = ELFFile(stream).get_section_by_name(".symtab")
        stream_at = table.get_symbol_by_name("tx")[0]["st_value"]
        run = max(table.get_symbol_by_name("run"), key=lambda symbol: symbol["st_size"])
        ring = table.get_symbol_by_name("board_tx_ring")[0]["st_value"]
    wait(chip, 0.1)
    read, write = chip.mcu.read_uint32, chip.mcu.write_uint32
    # The writer's count of words follows its pointer to the ring. The DMA's is `tx.transfers`.
    words = range(run["st_value"], run["st_value"] + run["st_size"], 4)
    counts = [next(at for at in words if read(at) == ring) + 4, stream_at + 40]
    assert 0 < read(counts[1]) < read(counts[0]) < 256
    while not chip._asleep:
        wait(chip, 1e-5)
    for at in counts:  # The step is one ring short of the wrap, so both keep their places in it.
        write(at, read(at) + 2**32 - Limit.TX_RING_BYTES // 4)
    wait(chip, 1.7)
    assert (read(counts[0]) < 256, read(counts[1] + 4)) == (True, 1)
    assert_unbroken(slots, chip, 1.7)


def test_damaged_settings_leave_it_dark_and_devices_says_so(cli, far, tmp_path):
    flash = bytearray(uf2.unpack(far.read_bytes()))
    flash[-4096 + 200] ^= 1
    (damaged := tmp_path / "damaged.uf2").write_bytes(uf2.pack(bytes(flash)))
    chip, slots = on_a_charger(damaged)
    wait(chip, 0.12)
    assert not slots
    assert "beacon      damaged" in cli("devices", "--port", f"emu://?firmware={damaged}").out
    listed = cli("devices", "--port", f"emu://?firmware={far}").out
    assert "beacon      sending: paper-26, 40 kslot/s, PRBS-23" in listed


def test_a_host_takes_it_over_for_another_scheme(far):
    result = ppmlink.measure("ppm-32", port="emu://", firmware=far, frames=200, seed=1)
    assert (result.frames_delivered, result.symbol_errors, result.warnings) == (200, 0, ())


def test_it_stays_dark_while_the_other_board_of_its_link_listens(far):
    with open_link(f"emu://?rx_firmware={image.firmware_path()}", "emu://", firmware=far) as link:
        slots = record(link.tx.connection.port.rig.stations[0].chip)
        plan = RunPlan(clock=link.slot_clock(2e3), receive=RxMode.SLOTS)
        with link.start(plan) as session:
            while session.time_s < 1.1:
                session.poll()
    assert not slots


def test_a_run_has_the_hosts_regulator_mode_although_the_beacon_resumed_before_it(far):
    with open_link("emu://", firmware=far, setup=BoardSetup(low_ripple=True)) as link:
        regulator = link.tx.connection.port.rig.stations[0].chip.mcu.gpio[Limit.REGULATOR_PIN]
        link.tx.pause(1.05)
        assert regulator.value.name == "INPUT_PULL_DOWN"  # This is the beacon's own setting.
        with link.start(RunPlan(receive=RxMode.SLOTS)):
            assert regulator.value.name == "HIGH"


def test_a_request_for_bootsel_stops_it(far):
    bench = Bench(far).start()
    bench.control(SET_LINE_CODING, line_coding(1200))
    bench.until(lambda: bench.chip.in_bootsel)
    slots = record(bench.chip)
    bench.rig.run(1000)
    assert not slots


def exact_ser(flip):
    """Try every pattern of flips on every codeword, and break ties evenly."""
    words = PAPER.codewords.astype(int)
    size = words.shape[1]
    received = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    distances = received @ (1 - words.T) + (1 - received) @ words.T
    nearest = distances.min(axis=1)
    return 1 - (flip**nearest * (1 - flip) ** (size - nearest)).sum() / len(words)


@pytest.mark.parametrize(
    ("options", "frames"),
    [("--slot-rate 1M", 2500), ("--slot-rate 10M", 2500), ("--front-end ir", 200)],
)
def test_a_lone_receiver_counts_the_exact_rate_under_flips(cli, tmp_path, options, frames):
    shared, path = ("--scheme", "paper-26", *options.split()), tmp_path / "far.uf2"
    made = cli("firmware", "--beacon", "--output", path, "--led-pin", 9, *shared, "--json").json
    port = f"emu://?facing={path}&flip=0.05&seed=1&clock_offset=40"
    result = cli(
        "measure", "--role", "rx", "--port", port, "--frames", frames, *shared, "--json"
    ).json
    assert result["slot_rate_hz"] == made["beacon"]["slot_rate_hz"]
    assert (result["frames_delivered"], result["overruns"]) == (frames, 0)
    ser, symbols = exact_ser(0.05), frames * PAPER.symbols_per_frame
    assert abs(result["symbol_errors"] - ser * symbols) < 3 * math.sqrt(ser * (1 - ser) * symbols)
