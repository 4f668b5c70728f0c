"""95% confidence intervals: Clopper-Pearson, widened where errors cluster.

Clustering is measured by the design effect: the variance of the error count divided by the
variance that independent trials would give. Errors and trials are both divided by it before
the Clopper-Pearson limits are taken. It stays exactly 1 until the data reject independence.
"""

from ppmlink.results.counts import Spread, Spreads
from ppmlink.results.result import Rate
from ppmlink.results.wording import lower_limit

_TAIL = 0.025
# Independent trials are mistaken for bursts about this often.
_SIGNIFICANCE = 1e-4
# A few bursts understate how long the next can be, so their design effect is raised by
# this many bursts' worth. The value comes from the coverage tests.
_UNSEEN_BURSTS = 3


def clopper_pearson(errors: int, trials: int, design_effect: float = 1.0) -> Rate | None:
    """The rate with its two-sided 95% interval, or None if there were no trials."""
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
    """The largest design effect that the runs of errors or their spread over time show."""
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
    """The design effect of bit errors, which come several to a symbol and share its bursts."""
    bits = symbols * label_bits
    if label_bits == 1 or bit_errors >= bits:
        return symbol_effect * label_bits
    # One imagined error, to a uniformly random wrong label, stands in while few have been seen.
    # Without it a clean run would claim a bound that holds only if bits failed one at a time.
    imagined = label_bits / 2 / (1 - 0.5**label_bits)
    total = bit_errors + imagined
    squares = max(bit_error_squares, bit_errors**2 / max(symbol_errors, 1))
    squares += imagined * (label_bits + 1) / 2
    per_error = total / (symbol_errors + 1)
    share = bit_errors / bits
    together = squares / total - share * label_bits
    # A run that lay in a fade has hardly a right symbol, yet the time outside the fade has.
    in_bursts = (symbol_effect - 1) * per_error * max(1 - symbol_errors / symbols, 0.5)
    return (together + in_bursts) / (1 - share)


def _run_effect(errors: int, trials: int, runs: int, run_squares: int) -> float:
    """From the alternating renewal process of error runs and geometric gaps between them."""
    from scipy.special import pdtrc

    if not 0 < runs < errors:
        return 1.0
    # Count neighbouring pairs of the rarer outcome: independence makes that about Poisson.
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
    """From batch means, which also see fades and flicker that leave few adjacent errors."""
    from scipy.special import chdtrc, pdtrc

    frames, freedom = spread.frames, spread.blocks - 1
    if freedom < 1:
        return 1.0
    # The sum of (e - w·errors/frames)², in integers because its terms nearly cancel.
    scatter = (
        spread.error_squares * frames**2
        - 2 * errors * frames * spread.products
        + errors**2 * spread.frame_squares
    ) / frames**2
    same_block = spread.frame_squares / frames**2
    effect = scatter / (errors * (1 - errors / trials) * (1 - same_block))
    if effect <= 1 or chdtrc(freedom, effect * freedom) > _SIGNIFICANCE:
        return 1.0
    # Chi-squared overstates the evidence of a few errors, so the pairs that share a block must
    # be too many as well.
    rare = min(errors, trials - errors)
    expected_pairs = rare * (rare - 1) / 2 * same_block
    pairs = round(expected_pairs + (effect - 1) * rare * (1 - same_block) / 2)
    return effect if pairs > 0 and pdtrc(pairs - 1, expected_pairs) <= _SIGNIFICANCE else 1.0
