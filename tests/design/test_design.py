import dataclasses
import itertools

import numpy as np
import pytest

from ppmlink.design.design import NothingFitsError, design_schemes
from ppmlink.design.modulations import candidate_codes
from ppmlink.design.needs import Needs
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from tests.codes.dss.reference import counted_index


def _least_distance(codewords):
    words = codewords.astype(float)
    distances = words @ (1 - words).T + (1 - words) @ words.T
    return distances[~np.eye(len(words), dtype=bool)].min()


def _assert_meets(scheme, needs):
    """Judge by the slots that the scheme sends, not by the figures that the designer used."""
    n = scheme.frame_slots
    sent = np.random.default_rng(0).integers(scheme.alphabet, size=200 * scheme.symbols_per_frame)
    slots = modulate(scheme, sent)
    runs = [(level, len(list(run))) for level, run in itertools.groupby(slots.tolist())]
    assert scheme.alphabet == 2**needs.bits
    assert _least_distance(scheme.codewords) > 2 * needs.symbol_flips
    assert counted_index(n, scheme.zeros, scheme.ones) > 2 * needs.sync_flips
    assert slots.reshape(-1, n).mean(axis=1).max() <= (needs.max_duty or 1)
    assert (n - scheme.data_slots.size) / n <= (needs.max_overhead or 1)
    assert n <= (needs.max_frame or n)
    assert max(length for _, length in runs) <= (needs.max_run or n)
    assert max(length for level, length in runs if level) <= (needs.max_lit_run or n)


@pytest.mark.slow
@pytest.mark.parametrize(
    "needs",
    [
        Needs(),
        Needs(bits=1, sync_flips=2, max_frame=40),
        Needs(bits=5, symbol_flips=1, sync_flips=1, max_duty=0.3, max_frame=100),
        Needs(bits=4, symbol_flips=2, max_overhead=0.1),
        Needs(bits=3, symbol_flips=1, max_run=5, max_lit_run=3, max_frame=64),
        Needs(bits=2, max_duty=0.08),
        Needs(bits=8, symbol_flips=4, max_frame=400),
    ],
)
def test_every_scheme_offered_meets_the_needs(needs):
    schemes = design_schemes(needs)
    for scheme in schemes:
        _assert_meets(scheme, needs)
    rates = [scheme.symbols_per_frame / scheme.frame_slots for scheme in schemes]
    assert rates == sorted(rates, reverse=True)


@pytest.mark.parametrize(
    ("bits", "distance", "slots"), [(3, 4, 8), (4, 5, 11), (4, 6, 16), (5, 2, 7), (5, 18, 35)]
)
def test_the_codes_are_as_short_as_the_papers(bits, distance, slots):
    assert min(code.slots for code in candidate_codes(bits, distance)) <= slots


@pytest.mark.parametrize(("bits", "distance"), list(itertools.product((1, 3, 4, 6), (3, 5, 7, 13))))
def test_candidate_codes_have_the_distance(bits, distance):
    for code in candidate_codes(bits, distance):
        scheme = Scheme.from_dict({"sync": {"kind": "none"}, "modulation": code.table()})
        assert _least_distance(scheme.codewords) >= distance


@pytest.mark.parametrize(
    ("needs", "named"),
    [
        (Needs(bits=5, sync_flips=2, max_frame=12), "max_frame"),
        (Needs(bits=3, max_overhead=0.05, max_frame=40), "max_overhead"),
        (Needs(bits=3, max_duty=0.05, max_frame=30), "max_duty"),
        (Needs(bits=3, max_run=1, max_frame=30), "max_run"),
        (Needs(bits=3, max_run=1, max_frame=3), " and Needs.max_run"),
    ],
)
def test_when_nothing_fits_each_remedy_works(needs, named):
    with pytest.raises(NothingFitsError, match=named) as failure:
        design_schemes(needs)
    for remedy in failure.value.remedies:
        relaxed = dataclasses.replace(needs, **remedy)
        _assert_meets(design_schemes(relaxed)[0], relaxed)


@pytest.mark.parametrize(
    ("bits", "flips", "rate"),
    [(8, 2, 0.426), (8, 3, 0.316), pytest.param(10, 3, 0.395, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_textbook_cyclic_codes_do_not_beat_the_designer(bits, flips, rate):
    needs = Needs(bits=bits, symbol_flips=flips)
    best = design_schemes(needs)[0]
    _assert_meets(best, needs)
    assert round(bits * best.symbols_per_frame / best.frame_slots, 3) >= rate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "longest_symbol"),
    [({"max_duty": 0.37}, 23), ({"max_duty": 0.5}, 23), ({"max_run": 12}, 23)],
)
def test_cyclic_codes_keep_to_duty_and_run_limits(limit, longest_symbol):
    needs = Needs(bits=8, symbol_flips=3, **limit)
    schemes = design_schemes(needs)
    assert schemes[0].symbol_slots <= longest_symbol
    for scheme in schemes:
        _assert_meets(scheme, needs)
