"""A better channel never gives a worse rate.

The emulator and the model share a receiver, so they agree even where that receiver is wrong. This
property needs no second implementation. It is stated for `symbol_loss_rate`, which counts the
symbols of lost frames too, so that dropping the hard frames cannot look like an improvement.
"""

import itertools
from dataclasses import fields

import pytest

from ppmlink import Channel, load_scheme, simulate
from ppmlink.channel.receiver import slot_by_slot

SCHEMES = ("ppm-8", "aeppm-16", "paper-26")
SLOTS = 40_000
SLOT_RATE_HZ = 125e3
# Neighbouring steps may be equally good, so one may exceed the next by this much through chance.
RATIO, MARGIN = 1.15, 0.01

BOTH, HARD, SOFT = ("host", "soft"), ("host",), ("soft",)
NOISE = {"snr_db": 12}
SLOW_FADES = {"scintillation": 1, "fade_slots": 2000}
# Each row has an option, its values from the best to the worst, and the rest of the channel.
LADDERS = [
    ("flip", (0, 0.03, 0.1, 0.3), {}, BOTH),
    ("miss", (0, 0.1, 0.3, 0.7), NOISE, BOTH),
    ("false_pulse", (0, 0.1, 0.3, 0.7), NOISE, BOTH),
    ("snr_db", (120, 20, 9, 5, 0, -10), {}, BOTH),
    ("snr_db", (60, 30, 20, 14, 8), SLOW_FADES, SOFT),
    ("snr_db", (60, 20, 10, 4), {"block_rate": 1e-4, "block_slots": 500}, BOTH),
    ("ebn0_db", (60, 12, 6, 0), {}, BOTH),
    ("optical_snr_db", (30, 6, 2, -3), {}, BOTH),
    ("photons_per_bit", (1e4, 20, 4, 1), {}, BOTH),
    ("dead_slots", (0, 2, 8), {"photons": 8}, BOTH),
    ("gamma_gamma", (None, (20, 20), (4, 2), (1, 1)), NOISE, BOTH),
    ("photons", (1e6, 30, 4, 2, 1, 0.3), {}, BOTH),
    ("photons", (1e4, 100, 20, 5), SLOW_FADES | {"background": 1}, SOFT),
    ("background", (0, 0.3, 3, 30), {"photons": 6}, BOTH),
    # Near 25 kHz the hard clock slips often, and the model warns that it cannot follow.
    ("bandwidth", (None, 1e6, 50e3, 35e3, 10e3), NOISE, BOTH),
    ("ambient", (0, 0.2, 0.5, 2, 10), NOISE, BOTH),
    ("flicker", (0, 0.3, 1, 10), NOISE, BOTH),
    # Only the soft receiver follows flicker, so only it gains when the flicker is slow.
    ("flicker_hz", (100, 1e3, 21e3), NOISE | {"flicker": 1}, SOFT),
    ("block_rate", (1e-6, 1e-3, 1e-2, 0.1), NOISE | {"block_slots": 20}, BOTH),
    ("block_slots", (1, 10, 100, 1000), NOISE | {"block_rate": 3e-3}, BOTH),
    ("slip", (0, 3e-4, 2e-3, 1e-2), NOISE, BOTH),
    # A slow clock reads late, which only matters to a comparator and to pulses that end early.
    ("clock_offset", (0, -2000, -5000), {"stretch": -0.42, "jitter": 0.08}, HARD),
    ("stretch", (0, 0.3, 0.6, 0.9), NOISE, BOTH),
    ("stretch", (0, -0.3, -0.6, -0.9), NOISE, BOTH),
    ("jitter", (0, 0.1, 0.25, 0.5), NOISE, BOTH),
    ("blocked", (False, True), NOISE, BOTH),
    ("distance", (0.3, 1, 3, 6, 20), {"front_end": "breadboard"}, BOTH),
    ("distance", (0.2, 0.8, 2, 4, 20), {"front_end": "fast"}, BOTH),
    ("distance", (1, 80, 95, 200), {"front_end": "fibre"}, HARD),
    ("scintillation", (0, 0.1, 0.5, 3), NOISE, BOTH),
]
# Front ends differ in kind. A longer fade spares more symbols whole, but ruins the others.
UNORDERED = {"front_end", "fade_slots"}


def cases():
    schemes = itertools.cycle(SCHEMES)
    for seed, (name, values, rest, decodes) in enumerate(LADDERS):
        channels = [Channel(**rest | {name: value}) for value in values]
        for decode in decodes:
            quick = all(slot_by_slot(channel, soft=decode == "soft") for channel in channels)
            marks, label = () if quick else pytest.mark.slow, f"{name}-{values[-1]}-{decode}"
            # The schemes take turns, but how a receiver follows fades depends on the marker.
            for scheme in SCHEMES if "fade_slots" in rest else [next(schemes)]:
                given = channels, scheme, decode, seed
                yield pytest.param(*given, id=f"{label}-{scheme}", marks=marks)


def test_every_option_has_a_ladder():
    assert {row[0] for row in LADDERS} == {spec.name for spec in fields(Channel)} - UNORDERED


@pytest.mark.parametrize(("channels", "scheme", "decode", "seed"), list(cases()))
def test_a_better_channel_never_loses_more_symbols(channels, scheme, decode, seed):
    frames = SLOTS // load_scheme(scheme).frame_slots
    options = {"frames": frames, "decode": decode, "slot_rate_hz": SLOT_RATE_HZ, "seed": seed}
    rates = [simulate(scheme, channel=one, **options).symbol_loss_rate.value for one in channels]
    for better, worse in itertools.combinations(rates, 2):
        assert better <= RATIO * worse + MARGIN, rates
    assert rates[-1] > RATIO * rates[0] + MARGIN, rates
