import itertools
import random
from collections import Counter

import pytest
import sympy

from ppmlink.codes import difference_sets
from ppmlink.codes.ooc import effort as ooc_effort
from ppmlink.codes.ooc import geometry as ooc_geometry
from ppmlink.codes.ooc.definition import correlation, is_ooc, johnson_bound
from ppmlink.codes.ooc.design import find_ooc
from ppmlink.codes.outcomes import ImpossibleError, NotFoundError
from ppmlink.errors import InputError


@pytest.fixture(autouse=True)
def _stopped_clock(monkeypatch):
    """Only the count of steps ends a search, however busy the computer is."""
    monkeypatch.setattr(ooc_effort, "_LEAST_SECONDS", 3600)


def overlap(v, first, second):
    """The worst correlation, from the differences between two blocks or within one."""
    differences = Counter((a - b) % v for a in first for b in second)
    if first is second:
        del differences[0]
    return max(differences.values(), default=0)


def worst_overlap(v, blocks):
    pairs = itertools.combinations_with_replacement(blocks, 2)
    return max(overlap(v, first, second) for first, second in pairs)


def assert_packing(v, k, blocks, count):
    differences = {(a - b) % v for block in blocks for a, b in itertools.permutations(block, 2)}
    assert (len(blocks), len(differences)) == (count, count * k * (k - 1))


def largest_by_brute_force(v, k, lam):
    orbits = {
        min(tuple(sorted((x - start) % v for x in block)) for start in block)
        for block in itertools.combinations(range(v), k)
    }

    def largest(blocks):
        rests = ([b for b in blocks[:i] if overlap(v, a, b) <= lam] for i, a in enumerate(blocks))
        return max((1 + largest(rest) for rest in rests), default=0)

    good = [block for block in orbits if overlap(v, block, block) <= lam]
    return len(good) if lam == k - 1 else largest(good)


def test_correlation_follows_the_definition():
    rng = random.Random(1)
    for v, k, count in itertools.product((31, 64, 200), (2, 3, 6, 14, 30), (1, 2, 9)):
        blocks = [rng.sample(range(v), k) for _ in range(count)]
        assert correlation(v, blocks) == worst_overlap(v, blocks)


@pytest.mark.parametrize(
    "blocks",
    [[], [(0, 1, 2)], [(0, 1, 8)], [(0, 1, 3), (5, 6, 8)], [(0, 1, 19)], [(0, 1, 1)], [(0, 1)]],
)
def test_what_is_no_code_is_rejected(blocks):
    assert not is_ooc(16, 3, 1, blocks)


def test_johnson_bound_rounds_down_at_each_step():
    cases = [(8, 4, 1), (16, 3, 1), (26, 4, 2), (37, 10, 3)]
    assert [johnson_bound(*case) for case in cases] == [0, 2, 25, 6]


@pytest.mark.parametrize("v", range(3, 14))
def test_small_answers_and_their_proofs_match_brute_force(v):
    for k in range(2, v):
        for lam in range(1, k):
            if johnson_bound(v, k, lam) > 6 and lam < k - 1:
                continue
            if largest := largest_by_brute_force(v, k, lam):
                code = find_ooc(v, k, lam)
                assert (len(code.blocks), code.optimal) == (largest, True)
                assert worst_overlap(v, code.blocks) <= lam
            else:
                with pytest.raises(ImpossibleError):
                    find_ooc(v, k, lam)


def test_weight_3_is_optimal_at_every_length():
    for v in [*range(7, 200), 10_000, 10_004, 10_022]:
        code = find_ooc(v, 3, 1)
        assert_packing(v, 3, code.blocks, (v - 1) // 6 - (v % 24 in (14, 20)))
        assert (code.bound, code.optimal) == ((v - 1) // 6, True)


@pytest.mark.parametrize("seed", [0, 1])
def test_weight_4_meets_the_bound_at_the_lengths_of_the_paper(seed):
    for v in range(18, 200):
        if v % 24 in (0, 6, 18):
            assert_packing(v, 4, find_ooc(v, 4, 1, seed=seed).blocks, (v - 1) // 12)


@pytest.mark.parametrize("k", [4, 5, 6])
def test_prime_lengths_have_every_difference(k):
    for p in [*sympy.primerange(500), 9001]:
        if p % (k * (k - 1)) == 1 and (p, k) != (61, 6):
            assert_packing(p, k, find_ooc(p, k, 1).blocks, (p - 1) // (k * (k - 1)))


def test_a_true_exception_is_proved_by_exhaustion():
    code = find_ooc(25, 4, 1)
    assert (len(code.blocks), code.bound, code.proof) == (1, 2, "exhaustive search")


@pytest.mark.parametrize(("q", "t"), [(2, 4), (3, 3), (4, 2), (4, 3), (5, 4), (8, 3), (9, 3)])
def test_geometries_give_the_counts_of_the_paper(q, t):
    assert_packing(q**t - 1, q, ooc_geometry.affine_lines(q, t), (q ** (t - 1) - 1) // (q - 1))
    v, count = (q ** (t + 1) - 1) // (q - 1), (q**t - (q if t % 2 else 1)) // (q * q - 1)
    assert_packing(v, q + 1, ooc_geometry.projective_lines(q, t), count)
    assert find_ooc(q**t - 1, q, 1, time_budget_s=0).optimal
    assert find_ooc(v, q + 1, 1, time_budget_s=0).optimal


@pytest.mark.parametrize(
    ("v", "k", "lam", "method"),
    [
        (19, 9, 4, "Paley difference set"),
        (19, 10, 5, "complement of Paley difference set"),
        (63, 31, 15, "Singer difference set"),
        (85, 21, 5, "Singer difference set"),
        (273, 17, 1, "Singer difference set"),
        (35, 17, 8, "twin-prime difference set"),
        (143, 71, 35, "twin-prime difference set"),
        (101, 25, 6, "cyclotomic difference set"),
        (37, 10, 3, "cyclotomic almost difference set"),
        (16, 8, 4, "Sidelnikov almost difference set"),
    ],
)
def test_one_block_families_are_chosen(v, k, lam, method):
    code = find_ooc(v, k, lam, time_budget_s=0)
    assert (code.method, len(code.blocks[0]), worst_overlap(v, code.blocks)) == (method, k, lam)


def test_the_fourth_powers_with_zero_are_known():
    block = tuple(sorted({pow(x, 4, 37) for x in range(37)}))
    assert ("cyclotomic almost difference set", block) in difference_sets.known_sets(37)


@pytest.mark.parametrize(("v", "k", "lam"), [(26, 4, 2), (64, 8, 2), (121, 6, 1)])
def test_an_unfinished_search_repeats_reports_and_claims_nothing(v, k, lam):
    reports = []
    code = find_ooc(v, k, lam, time_budget_s=0.2, seed=3, on_progress=reports.append)
    assert code == find_ooc(v, k, lam, time_budget_s=0.2, seed=3)
    assert worst_overlap(v, code.blocks) <= lam
    assert not code.optimal
    assert 0 < reports[-1].blocks <= len(code.blocks)


def test_a_search_stops_when_it_has_enough():
    assert len(find_ooc(64, 5, 2, enough=4).blocks) == 4


def test_the_clock_caps_a_search(monkeypatch):
    monkeypatch.setattr(ooc_effort.time, "monotonic", itertools.count(0, 1000).__next__)
    assert find_ooc(121, 6, 1).stopped_by_clock


@pytest.mark.parametrize("case", [(8, 4, 1), (22, 7, 2), (32, 6, 1), (43, 7, 1), (111, 11, 1)])
def test_impossible_parameters_are_proved_so(case):
    with pytest.raises(ImpossibleError):
        find_ooc(*case)


def test_running_out_of_time_proves_nothing():
    with pytest.raises(NotFoundError, match="may exist"):
        find_ooc(400, 20, 1, time_budget_s=0)


@pytest.mark.parametrize("case", [(10**12, 3, 1), (5000, 4, 2), (99_000, 200, 1), (7, 9, 1)])
def test_sizes_past_a_limit_are_refused(case):
    with pytest.raises(InputError, match="choose"):
        find_ooc(*case)


@pytest.mark.parametrize("q", [4, 5, 7, 8, 9, 11, 16])
def test_chung_and_kumars_codes_are_found(q):
    v = q * q - 1
    code = find_ooc(v, q + 1, 2, time_budget_s=0)
    assert (len(code.blocks), code.optimal) == (q - 2, True)
    assert worst_overlap(v, code.blocks) == 2


@pytest.mark.parametrize(
    ("v", "k", "count"),
    [(91, 7, 2), *(pytest.param(v, 5, v // 20, marks=pytest.mark.slow) for v in (81, 141))],
)
def test_tight_packings_of_heavy_blocks_are_found(v, k, count):
    code = find_ooc(v, k, 1)
    assert_packing(v, k, code.blocks, count)
    assert code.optimal


def test_each_family_listed_can_be_chosen_and_gives_what_it_lists(cli):
    families = cli("ooc", "--families", "--json").json["families"]
    assert {"affine", "projective", "prime", "chung-kumar"} <= {each["name"] for each in families}
    for family in families:
        for example in family["examples"]:
            v, k, lam = example["v"], example["k"], example["lambda"]
            blocks = cli("ooc", v, k, lam, "--method", family["name"], "--json").json["blocks"]
            assert len(blocks) == example["blocks"]
            assert worst_overlap(v, blocks) <= lam
            assert lam > 1 or len(blocks) == (v - 1) // (k * (k - 1)) - (v == 44)


def test_a_method_that_does_not_apply_says_what_it_is_for():
    with pytest.raises(InputError, match="q a prime power"):
        find_ooc(50, 4, 1, method="affine")
    with pytest.raises(InputError, match="choose pairs, skolem"):
        find_ooc(50, 4, 1, method="afine")


@pytest.mark.parametrize("method", ["search", "projective", "affine"])
def test_one_pulse_or_one_gap_is_one_block_by_any_method(method):
    assert find_ooc(15, 1, 0, method=method).blocks == ((0,),)
    assert find_ooc(15, 14, 13, method=method).blocks == (tuple(range(14)),)


def test_ctrl_c_keeps_the_best_code(cli, monkeypatch):
    def interrupted(search):
        search.offer([(0, 1, 3, 7)])
        raise KeyboardInterrupt

    monkeypatch.setattr("ppmlink.codes.ooc.design._search", interrupted)
    outcome = cli("ooc", 100, 4, 1, "--method", "search", "--json")
    found = outcome.json
    assert (outcome.code, found["interrupted"], found["blocks"]) == (130, True, [[0, 1, 3, 7]])
