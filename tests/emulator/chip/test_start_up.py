"""Starting, failing to start, and starting again."""

import itertools

import pytest
from rp2040py.gpio_pin import GPIOPinState

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.emulator.chip.oscillators import Crystal
from ppmlink.emulator.chip.strict import STACK
from ppmlink.emulator.rig import Rig
from ppmlink.emulator.usb.bus import Request
from ppmlink.emulator.wiring import Wiring
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.bench import Bench, symbols
from tests.emulator.boards import rig_of

STATUS_PIN = 25
PATTERN_US = 1 << 21


def lit(bench):
    return bench.chip.mcu.gpio[STATUS_PIN].value is GPIOPinState.HIGH


def blinks(bench):
    """How often the LED comes on in one turn of its pattern."""
    levels = []
    for _ in range(17):
        bench.rig.run(PATTERN_US / 16)
        levels.append(lit(bench))
    return list(itertools.pairwise(levels)).count((False, True))


def test_the_led_is_steady_while_the_clocks_do_not_start(monkeypatch):
    monkeypatch.setattr(Crystal, "ready", False)
    bench = Bench()
    assert not lit(bench)
    bench.until(lambda: lit(bench))
    changes = []
    bench.chip.mcu.gpio[STATUS_PIN].add_listener(lambda *states: changes.append(states))
    bench.rig.run(2000)
    assert (changes, bench.chip.usb.attached) == ([], False)


@pytest.mark.slow
def test_the_led_blinks_once_with_no_host_twice_until_configured_and_then_three_times():
    bench = Bench()
    bench.host.plug(False)
    bench.rig.run(PATTERN_US / 32)
    assert blinks(bench) == 1
    bench.host.plug(True)
    assert blinks(bench.start()) == 3
    bench.host.reading = False
    bench.control(Request(0, 9, 0))  # SET_CONFIGURATION
    assert blinks(bench) == 2


def restarted(bench):
    bench.until(lambda: bench.host.port is None, 600_000)
    return bench.start().identify()


@pytest.mark.parametrize(
    "code",
    [b"\x00\xde", b"\x01\x20\x00\x88", b"\x03\x20\x00\x07\x00\x68"],
    ids=["undefined", "unaligned", "unmapped"],
)
@pytest.mark.slow
def test_a_fault_is_reported_at_the_next_identify(code):
    bench = Bench().start()
    bench.chip.recovers = True
    place = symbols()["board_rx_ring"]
    bench.chip.mcu.sram[place & 0xFFFFF : (place & 0xFFFFF) + len(code)] = code
    bench.chip.core.pc = place
    identity = restarted(bench)
    assert (identity.reset_cause, identity.fault_address) == ("fault", place + len(code) - 2)
    assert f"{identity.fault_address:#010x}" in identity.reset_warning
    bench.chip.reset()
    assert bench.start().identify().reset_cause == "normal"


def test_a_hang_is_ended_by_the_watchdog_and_reported():
    bench = Bench().start()
    bench.chip.recovers = True
    hung_s = bench.rig.time_s
    bench.chip.core.enabled_interrupts = 0  # so that its next sleep is its last
    assert restarted(bench).reset_cause == "watchdog"
    assert 0.5 < bench.rig.time_s - hung_s < 0.6


def test_the_roms_restart_after_flashing_is_not_taken_for_a_hang():
    bench = Bench().start()
    bench.control(Request(0x21, 0x20, length=7), bytes.fromhex("b0040000000008"))
    bench.until(lambda: bench.chip.in_bootsel)
    # With the new image written, the ROM clears its note and lets the watchdog run out again.
    bench.chip.mcu.write_uint32(0x4005801C, 0)
    bench.chip.reset(by_watchdog=True)
    assert bench.chip.mcu.read_uint32(0x40058008) == 1
    assert bench.start().identify().reset_cause == "normal"


def test_it_starts_over_whatever_an_earlier_program_left_running():
    plan = RunPlan(scheme=load_scheme("default"), send=BoardPattern(), receive=RxMode.SLOTS)
    with open_link("emu://") as link, link.start(plan):
        bench = Bench(rig=rig_of(link.tx))
        bench.chip.restart_processor()
        assert restarted(bench).reset_cause == "normal"
        assert bench.chip.mcu.gpio[2].value is GPIOPinState.INPUT_PULL_DOWN


def test_the_analogue_pin_is_unloaded_from_the_start():
    assert Bench().start().chip.mcu.gpio[26].pad_value & 0b0100_1100 == 0  # no input, no pulls


def test_a_board_hears_its_input_again_after_a_loopback_run(monkeypatch):
    rig = Rig(Wiring(seed=1), boards=2)
    monkeypatch.setattr("ppmlink.emulator.protocol_emu.Rig", lambda *_, **__: rig)
    options = {"frames": 100, "decode": "host", "seed": 1}
    measure(port="emu://?role=rx", setup=BoardSetup(loopback=True), **options)
    result = measure(port="emu://", rx_port="emu://", **options)
    assert (result.frames_delivered, result.symbol_errors) == (100, 0)


def test_decoding_on_the_board_leaves_most_of_the_stack_unused(monkeypatch):
    bench = Bench().start()
    stack = bench.chip.mcu.sram[STACK.start & 0xFFFFF :]
    noise = bytes(stack)
    monkeypatch.setattr("ppmlink.emulator.protocol_emu.Rig", lambda *_, **__: bench.rig)
    assert measure("ppm-8", port="emu://", frames=200, decode="board", seed=1).complete
    assert stack[: len(STACK) * 3 // 4] == noise[: len(STACK) * 3 // 4]
