"""Speed in emulated cycles, which repeat exactly, and the refusal of what is too fast."""

import math

import pytest

from benchmarks.firmware_speed import own_data
from ppmlink.errors import InputError
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.scheme_file import load_scheme, parse_scheme

# Not a built-in: another marker, with the symbol's slots scattered differently.
OTHER_26 = parse_scheme("""
format = 1
name = "other"
[sync]
kind = "dss"
n = 26
zeros = [3, 6, 9, 12, 15]
ones = [0, 7, 11, 18, 22]
[modulation]
kind = "geppm"
slots = 16
blocks = [[0, 1, 3, 7]]
""")


def flat_out(scheme, slots=90_000, **options):
    frames = slots // load_scheme(scheme).frame_slots
    result = measure(scheme, port="emu://", frames=frames, slot_rate_hz=math.inf, seed=1, **options)
    assert (result.frames_delivered, result.symbol_errors, result.overruns) == (frames, 0, 0)
    assert result.cpu_load <= 0.85
    return result


@pytest.mark.parametrize(
    "scheme", ["paper-26", pytest.param(OTHER_26, marks=pytest.mark.slow)], ids=["paper", "other"]
)
@pytest.mark.slow
def test_twenty_megaslots_with_26_slot_frames(scheme):
    result = flat_out(scheme)
    assert (result.decode, result.slot_rate_hz >= 20e6) == ("board", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "least_bps"), [({}, 10e6), ({"rx_port": "emu://"}, 12e6), ({"stream": True}, 5e6)]
)
def test_the_fast_scheme_reaches_its_payload(options, least_bps):
    assert flat_out("fast", **options).payload_bps >= least_bps


@pytest.mark.slow
def test_ten_megaslots_with_a_tenth_of_them_flipped():
    result = measure("paper-26", port="emu://?flip=0.1", frames=6000, slot_rate_hz=10e6, seed=1)
    assert (result.decode, result.frames_delivered, result.overruns) == ("board", 6000, 0)
    assert result.cpu_load <= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["marker", "eppm-32"])
def test_the_highest_rate_offered_works_for_other_kinds_of_scheme(scheme):
    flat_out(scheme, 50_000, decode="board")


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["paper-26", "fast"])
def test_hunting_in_darkness_keeps_up_too(scheme):
    frames = 150_000 // load_scheme(scheme).frame_slots
    result = measure(scheme, port="emu://?blocked=1", frames=frames, slot_rate_hz=math.inf, seed=1)
    assert (result.sync_error_rate.value, result.overruns) == (1, 0)
    assert result.cpu_load <= 0.85


@pytest.mark.slow
def test_two_megabits_of_the_hosts_own_data():
    run = own_data(slots=200_000)
    assert (run.wrong_symbols, run.overruns) == (0, 0)
    assert run.payload_bps >= 2e6
    assert run.cpu_load <= 0.85


@pytest.mark.slow
def test_the_host_decodes_when_it_can_keep_up():
    places = [measure(port="emu://", frames=50, slot_rate_hz=rate).decode for rate in (2e6, 12e6)]
    assert places == ["host", "board"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decode": "host", "slot_rate_hz": 10e6}, "beyond USB.*highest rate that works is [67]"),
        ({"decode": "soft", "slot_rate_hz": 1e6}, "beyond the ADC.*highest rate that works is 166"),
        ({"scheme": "fast", "slot_rate_hz": 25e6}, "beyond the board's processor.*works is 1"),
        ({"slot_rate_hz": 100e6}, "out of range; give 1k to 25M"),
        ({"slot_rate_hz": 10}, "out of range"),
    ],
)
@pytest.mark.slow
def test_what_cannot_work_is_refused_beforehand(options, message):
    with pytest.raises(InputError, match=message):
        measure(port="emu://", **options)


def test_a_scheme_too_large_for_the_board_is_refused():
    zeros, ones = list(range(1, 46)), [0, *range(46, 2025, 45)]
    text = (
        f"[sync]\nkind='dss'\nn=2025\nzeros={zeros}\nones={ones}\n[modulation]\nkind='ppm'\nslots=8"
    )
    with pytest.raises(InputError, match=r"frames of up to 1024 slots.*decode='host'.*[67]\."):
        measure(parse_scheme(f"format=1\nname='long'\n{text}"), port="emu://", decode="board")
