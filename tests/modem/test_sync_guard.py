"""Guard slots, OOK, and the synchronizer that needs no marker."""

import numpy as np
import pytest

from ppmlink import (
    Channel,
    InputError,
    Receiver,
    Scheme,
    describe_scheme,
    false_lock_bound,
    load_scheme,
    modulate,
    open_packets,
    parse_scheme,
    simulate,
)
from tests.channel.schemes import Z8_MARKER, build

GUARD = {"kind": "guard"}
PPM = load_scheme("ppm-16-guard")
OOK = build({"kind": "ook", "slots": 8, "guard_slots": 2}, GUARD)


def text(slots):
    return "".join(map(str, slots))


def stream(scheme, frames, seed=1):
    symbols = np.random.default_rng(seed).integers(scheme.alphabet, size=frames)
    return symbols, modulate(scheme, symbols)


def received(scheme, slots, piece=1 << 30):
    receiver = Receiver(scheme)
    parts = [receiver.feed(slots[at : at + piece]) for at in range(0, len(slots), piece)]
    parts.append(receiver.flush())
    return (
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.symbols[:, 0] for part in parts]),
        [event.kind for part in parts for event in part.events],
    )


def test_guard_slots_follow_every_symbol_and_count_as_overhead():
    ook = {"kind": "ook", "slots": 3, "guard_slots": 1}
    marker = {"kind": "marker", "sequence": [5], "every": 1}
    for sync, slots, picture, overhead in (
        (None, "0110", "aaa_", 1 / 4),
        (GUARD, "0110", "aaa_", 1 / 4),
        (marker, "10100110", "101_aaa_", 5 / 8),
        (Z8_MARKER, "00011110", "a001a1a_", 5 / 8),
    ):
        scheme = build(ook, sync)
        figures = describe_scheme(scheme)
        assert text(modulate(scheme, [0b110])) == slots
        assert (figures.frame_picture, figures.overhead) == (picture, overhead)
        assert (figures.min_distance, figures.unused_slots) == (1, 0)
        assert parse_scheme(scheme.to_toml()) == scheme


def test_a_scheme_without_guard_slots_is_written_as_earlier_releases_read_it():
    assert load_scheme("ppm-16").to_dict()["modulation"] == {"kind": "ppm", "slots": 16}


def test_a_legend_tells_the_three_kinds_of_16_ppm_apart():
    labels = [load_scheme(f"ppm-16{end}").label for end in ("", "-guard", "-ideal")]
    assert [label.split("(")[1] for label in labels] == [
        "13-slot DSS)",
        "4-slot guard)",
        "ideal sync)",
    ]


@pytest.mark.parametrize(
    ("modulation", "sync", "cause"),
    [
        ({"kind": "ppm", "slots": 16}, GUARD, "guard_slots: is needed"),
        ({"kind": "ppm", "slots": 16, "guard_slots": -1}, GUARD, "at least 0"),
        ({"kind": "ppm", "slots": 20, "guard_slots": 4}, GUARD, "no codeword lights slot 16"),
        ({"kind": "ppm", "slots": 4, "guard_slots": 1}, Z8_MARKER, "no room for a guarded symbol"),
        ({"kind": "ook", "slots": 17}, None, "at most 16"),
        ({"kind": "ook", "slots": 4}, {"kind": "marker", "sequence": [0], "every": 4}, "both lit"),
    ],
)
def test_a_scheme_that_could_not_work_is_refused(modulation, sync, cause):
    with pytest.raises(InputError, match=cause):
        build(modulation, sync)


def test_what_guard_sync_cannot_do_is_refused():
    assert "only the host" in describe_scheme(PPM).board_obstacle
    with pytest.raises(InputError, match="guard sync has no bound"):
        false_lock_bound(PPM, 0.1)
    with pytest.raises(InputError, match="more than the receiver holds"):
        Receiver(build({"kind": "ppm", "slots": 4096, "guard_slots": 1024}, GUARD))


@pytest.mark.parametrize("scheme", [PPM, OOK], ids=["ppm", "ook"])
@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("frames", [150, 1100])
def test_a_clean_burst_in_darkness_is_read_whole_at_any_gain(scheme, soft, frames):
    symbols, slots = stream(scheme, frames)
    slots = np.pad(slots, (7, 0 if soft else 12_345))
    positions, got, _ = received(scheme, 0.01 * slots + 3.0 if soft else slots)
    assert got.tolist() == symbols.tolist()
    assert positions[0] == 7


@pytest.mark.parametrize("moved", [-1, 1, 9])
def test_a_slip_costs_frames_but_none_is_delivered_out_of_place(moved):
    symbols, slots = stream(PPM, 3000)
    slipped = np.concatenate([slots[:30_100], slots[30_100 - moved :]])
    positions, got, events = received(PPM, slipped)
    starts = np.where(positions > 30_100, positions - moved, positions)
    assert not (starts % 20).any()
    assert got.tolist() == symbols[starts // 20].tolist()
    assert events == ["lock", "loss", "lock"]
    assert len(got) > 2800


def test_a_blockage_ends_the_lock_however_the_stream_is_cut():
    slots = stream(PPM, 6000)[1]
    slots[41_000:63_000] = 0
    slots ^= np.random.default_rng(2).random(len(slots)) < 0.01
    whole, pieces = received(PPM, slots), received(PPM, slots, piece=777)
    assert whole[0].tolist() == pieces[0].tolist()
    assert whole[2] == pieces[2] == ["lock", "loss", "lock"]
    assert len(whole[0]) == pytest.approx(4900, abs=40)


@pytest.mark.parametrize("lit", [0, 0.05, 0.5, 1])
def test_random_slots_give_no_lock(lit):
    assert not received(PPM, np.random.default_rng(3).random(300_000) < lit)[2]


def test_the_lock_holds_through_flips_that_spoil_half_of_the_symbols():
    result = simulate(PPM, channel=Channel(flip=0.1), frames=10_000, seed=1)
    assert result.ser.value > 0.5
    assert result.frames_delivered == 10_000


@pytest.mark.slow
@pytest.mark.parametrize("stay_lit", [False, True])
def test_a_lone_short_packet_gets_enough_filler_for_a_lock(stay_lit):
    with open_packets(PPM, port="emu://", stay_lit=stay_lit) as link:
        for message in (b"a", b"hello"):
            link.send(message)
            assert link.receive(timeout_s=60) == message


def test_guard_slots_can_be_the_inner_frames_of_a_marker():
    outer = {key: load_scheme("fast").to_dict()["sync"][key] for key in ("n", "zeros", "ones")}
    scheme = Scheme.from_dict(PPM.to_dict() | {"frame": outer})
    result = simulate(scheme, frames=50, seed=1)
    assert (scheme.symbols_per_frame, result.frames_delivered, result.symbol_errors) == (3, 50, 0)
