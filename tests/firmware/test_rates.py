"""The emulated firmware's measured rates against values that are known exactly."""

import math

import pytest

from ppmlink.channel.options import Channel
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.scheme_file import builtin_names, load_scheme, parse_scheme
from tests.emulator.boards import contains

MARKER_8 = "kind = 'dss'\nn = 8\nzeros = [1, 2]\nones = [3, 5]"
MARKER_26 = "kind = 'dss'\nn = 26\nzeros = [1, 2, 3, 4, 5]\nones = [0, 6, 11, 16, 21]"


def scheme(marker, modulation):
    return parse_scheme(f"format = 1\nname = 'test'\n[sync]\n{marker}\n[modulation]\n{modulation}")


def emulate(which="default", seed=1, **options):
    channel = Channel(**options.pop("channel", {}))
    result = measure(which, port="emu://", channel=channel, seed=seed, **options)
    assert result.complete, result.error
    assert (result.source, result.overruns) == ("emulator", 0)
    return result


@pytest.mark.parametrize(
    ("modulation", "exact"),
    [
        ("kind = 'ppm'\nslots = 16", 3.33703e-1),
        pytest.param(
            "kind = 'geppm'\nslots = 8\nblocks = [[0, 1, 3]]", 3.07496e-2, marks=pytest.mark.slow
        ),
        pytest.param(
            "kind = 'geppm'\nslots = 16\nblocks = [[0, 1, 3], [0, 4, 9]]",
            6.51951e-2,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_symbol_error_rate_is_the_exact_one(modulation, exact):
    result = emulate(scheme(MARKER_26, modulation), frames=2500, channel={"flip": 0.05})
    assert result.frames_sent == 2500
    assert contains(result.ser, exact)


def test_window_sync_error_rate_is_the_exact_one():
    result = emulate(
        scheme(MARKER_8, "kind = 'ppm'\nslots = 4"), frames=6000, channel={"flip": 0.05}
    )
    assert contains(result.window_sync_error_rate, 1.85494e-1)
    assert contains(result.ser, 1.08188e-1)


def test_a_clean_link_gives_an_upper_bound():
    result = emulate(frames=500)
    assert (result.symbols, result.symbol_errors, result.ser.value) == (500, 0, 0)
    assert result.ser.high == pytest.approx(1 - 0.025 ** (1 / 500))
    assert result.payload_bps == pytest.approx(1e6 * 5 / 26)


@pytest.mark.parametrize(
    "decode",
    [
        "host",
        pytest.param("board", marks=pytest.mark.slow),
        pytest.param("soft", marks=pytest.mark.slow),
    ],
)
def test_a_blocked_link_has_no_symbol_error_rate(decode):
    result = emulate(frames=100, decode=decode, slot_rate_hz=160e3, channel={"blocked": True})
    assert (result.frames_sent, result.ser, result.sync_error_rate.value) == (100, None, 1)


@pytest.mark.slow
def test_board_and_host_count_the_same_errors_in_the_same_light():
    host, board = (
        emulate(frames=1000, decode=decode, channel={"flip": 0.1}) for decode in ("host", "board")
    )
    fields = ("frames_delivered", "symbol_errors", "bit_errors", "ties")
    assert [getattr(host, name) for name in fields] == [getattr(board, name) for name in fields]
    assert host.frames_delivered >= 900
    assert host.ties > 50


def test_a_seed_repeats_a_run_exactly():
    first, again, other = (emulate(seed=s, frames=300, channel={"flip": 0.1}) for s in (5, 5, 6))
    assert first == again
    assert first.errors_by_slot != other.errors_by_slot


@pytest.mark.slow
def test_soft_decisions_come_within_a_decibel_of_theory():
    ppm = scheme(MARKER_26, "kind = 'ppm'\nslots = 16")
    result = emulate(ppm, frames=1200, decode="soft", slot_rate_hz=125e3, channel={"snr_db": 10})
    # 16-PPM loses 10.6% of its symbols at 10 dB, and 17.6% at 9 dB.
    assert 0.08 < result.ser.value < 0.14
    assert result.snr_db == pytest.approx(10, abs=1)


@pytest.mark.parametrize("name", [name for name in builtin_names() if name != "ppm-16-ideal"])
@pytest.mark.slow
def test_every_built_in_scheme_runs(name):
    frames = math.ceil(3000 / load_scheme(name).frame_slots)
    result = emulate(name, frames=frames)
    assert (result.frames_delivered, result.symbol_errors) == (frames, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "modulation",
    [
        "kind = 'ppm'\nslots = 16",
        "kind = 'ppm'\nslots = 2",
        "kind = 'ppm'\nslots = 1024",
    ],
    ids=["tables on the board", "too many symbols for it", "too large tables"],
)
def test_the_longest_frames_run(modulation):
    zeros, ones = list(range(1, 65)), [0, *range(65, 4096, 64)]
    marker = f"kind = 'dss'\nn = 4096\nzeros = {zeros}\nones = {ones}"
    result = emulate(scheme(marker, modulation), frames=4)
    assert (result.frames_delivered, result.symbol_errors) == (4, 0)


@pytest.mark.parametrize(
    ("order", "decode"),
    [
        pytest.param(7, "board", marks=pytest.mark.slow),
        (15, "host"),
        pytest.param(31, "board", marks=pytest.mark.slow),
    ],
)
def test_other_patterns_and_an_alphabet_that_is_no_power_of_two(order, decode):
    odd = scheme(MARKER_26, "kind = 'mppm'\nslots = 7\npulses = 3\nsymbols = 35")
    result = emulate(odd, frames=200, prbs=order, decode=decode)
    assert (result.symbols, result.symbol_errors) == (400, 0)
