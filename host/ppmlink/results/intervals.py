"""Two-sided 95% confidence intervals: Clopper-Pearson, widened where errors come in bursts.

Errors that come together carry less information than independent ones. The design effect measures
this: it is the variance of the error count, divided by the variance that independent trials would
give. Errors and trials are both divided by it before the Clopper-Pearson limits are taken. The
estimate stays exactly 1 until the data reject independence.
"""

from ppmlink.results.counts import Spread, Spreads
from ppmlink.results.result import Rate
from ppmlink.results.wording import lower_limit

_TAIL = 0.025
# Each test of independence mistakes independent errors for bursts with about this probability.
_SIGNIFICANCE = 1e-4
# A few bursts understate how long the next can be, so the design effect is multiplied by 1 +
# _UNSEEN_BURSTS / (the number of bursts). The value comes from the coverage tests.
_UNSEEN_BURSTS = 3


def clopper_pearson(errors: int, trials: int, design_effect: float = 1.0) -> Rate | None:
    """Return errors / trials with its two-sided 95% interval, or None if there were no trials."""
    from scipy.special import betaincinv

    if trials <= 0:
        return None
    design_effect = min(max(design_effect, 1.0), trials)
    wrong, right = errors / design_effect, (trials - errors) / design_effect
    low = betaincinv(wrong, right + 1, _TAIL) if wrong > 0 else 0.0
    high = betaincinv(wrong + 1, right, 1 - _TAIL) if right > 0 else 1.0
    rate = Rate(errors / trials, float(low), float(high))
    return Rate(rate.value, lower_limit(rate), rate.high)


def burst_effect(
    errors: int, trials: int, *, runs: int = 0, run_squares: int = 0, spreads: Spreads = ()
) -> float:
    """Estimate the design effect from the errors themselves.

    One estimate comes from the runs of consecutive errors, of which there are `runs`, with squared
    lengths that sum to `run_squares`. Each of the `spreads` gives another. The largest is used,
    with a margin if it rests on few bursts.
    """
    if not 0 < errors < trials:
        return 1.0
    effects = [_spread_effect(errors, trials, spread) for spread in spreads]
    effect = max([_run_effect(errors, trials, runs, run_squares), *effects])
    if effect <= 1:
        return 1.0
    bursts = max(1.0, min(errors, trials - errors) / effect)
    return effect * (1 + _UNSEEN_BURSTS / bursts)


def bit_effect(
    *,
    label_bits: int,
    symbols: int,
    symbol_errors: int,
    bit_errors: int,
    bit_error_squares: int,
    symbol_effect: float,
) -> float:
    """Return the design effect of the bit errors.

    It has two parts. A wrong symbol usually has several wrong bits, and wrong symbols may
    themselves come in bursts, with the design effect `symbol_effect`.
    """
    bits = symbols * label_bits
    if label_bits == 1 or bit_errors >= bits:
        return symbol_effect * label_bits
    # One pseudo-observation is added: a symbol error to a uniformly random wrong label. Without it,
    # a run with no errors would claim a bound that holds only if bits fail one at a time.
    prior_bits = label_bits / 2 / (1 - 0.5**label_bits)
    total = bit_errors + prior_bits
    squares = max(bit_error_squares, bit_errors**2 / max(symbol_errors, 1))
    squares += prior_bits * (label_bits + 1) / 2
    per_error = total / (symbol_errors + 1)
    share = bit_errors / bits
    within_symbols = squares / total - share * label_bits
    # The share of right symbols is taken as at least a half. A run that lay within a fade has
    # hardly any, but the link has them outside the fade.
    in_bursts = (symbol_effect - 1) * per_error * max(1 - symbol_errors / symbols, 0.5)
    return (within_symbols + in_bursts) / (1 - share)


def _run_effect(errors: int, trials: int, runs: int, run_squares: int) -> float:
    """Estimate the design effect from the lengths of the runs of consecutive errors.

    The trials are modelled as an alternating renewal process, in which runs of errors alternate
    with gaps of geometric length. The result is 1 unless adjacent errors are significantly more
    common than independence allows.
    """
    from scipy.special import pdtrc

    if not 0 < runs < errors:
        return 1.0
    # Under independence, the number of adjacent pairs of the rarer outcome is about Poisson.
    rare = min(errors, trials - errors)
    pairs = rare - runs
    if pairs <= 0 or pdtrc(pairs - 1, rare * (rare - 1) / trials) > _SIGNIFICANCE:
        return 1.0
    share = errors / trials
    run, gap = errors / runs, (trials - errors) / runs
    run_variance = max(run_squares / runs - run**2, 0.0)
    variance = runs * ((1 - share) ** 2 * run_variance + share**2 * gap * (gap - 1))
    return variance / (errors * (1 - share))


def _spread_effect(errors: int, trials: int, spread: Spread) -> float:
    """Estimate the design effect from the variance of the error count between blocks of time.

    This is the method of batch means. It also detects fades and flicker, which leave few adjacent
    errors. The result is 1 unless a chi-squared test rejects independence.
    """
    from scipy.special import chdtrc, pdtrc

    frames, freedom = spread.frames, spread.blocks - 1
    if freedom < 1:
        return 1.0
    # With e errors in a block of w frames, this is the sum of (e - w·errors/frames)². It is
    # computed in integers because its terms nearly cancel.
    scatter = (
        spread.error_squares * frames**2
        - 2 * errors * frames * spread.products
        + errors**2 * spread.frame_squares
    ) / frames**2
    same_block = spread.frame_squares / frames**2
    effect = scatter / (errors * (1 - errors / trials) * (1 - same_block))
    if effect <= 1 or chdtrc(freedom, effect * freedom) > _SIGNIFICANCE:
        return 1.0
    # The chi-squared test overstates the evidence when errors are few. A Poisson test must
    # therefore also find too many pairs of errors that share a block.
    rare = min(errors, trials - errors)
    expected_pairs = rare * (rare - 1) / 2 * same_block
    pairs = round(expected_pairs + (effect - 1) * rare * (1 - same_block) / 2)
    return effect if pairs > 0 and pdtrc(pairs - 1, expected_pairs) <= _SIGNIFICANCE else 1.0
