"""These formulas give the symbol and bit error rates of maximum-likelihood decoding.

All symbols are equally likely. Each exact rate is a sum over the ways to be wrong, and not one
minus the probability of being right, so that it keeps its precision when it is very small.

Other codes get the union bound, which is the sum over d of A(d) P(d). A(d) is the mean number of
codewords at distance d, and P(d) is the pairwise error probability, which the `_pair` functions
give. A tie counts half, because only one of the two codewords loses it.
"""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from ppmlink.channel.likelihood import Crossover, gaussian_tail, log_poisson, poisson

MAX_ENUMERATED_PAIRS = 1 << 24  # received words times codewords


def equidistant_gaussian(alphabet: int, distance: int, amplitude_over_sigma: float) -> float:
    """Return the soft error rate of a code whose words are all `distance` apart, such as EPPM.

    Such words form a simplex, which behaves as orthogonal signals of height a sqrt(d/2):
    the rate is the integral of phi(x - height) (1 - Phi(x)^(M-1)).
    """
    from scipy.special import log_ndtr

    height = min(amplitude_over_sigma * math.sqrt(distance / 2), 80)
    step = 0.02
    x = np.arange(-12, height + 12, step)
    beaten = -np.expm1((alphabet - 1) * log_ndtr(x))
    return float(np.exp(-((x - height) ** 2) / 2) @ beaten * step / math.sqrt(2 * math.pi))


def ppm_binary(alphabet: int, crossover: Crossover) -> float:
    """Return the error rate of PPM with hard decisions.

    A true pulse among k false ones is chosen once in k + 1 times.
    """
    seen = float(_tie_loss_probability(alphabet, np.array([crossover.false]))[0])
    unseen = 1 - (1 - crossover.false) ** (alphabet - 1) / alphabet
    return (1 - crossover.miss) * seen + crossover.miss * unseen


def _tie_loss_probability(alphabet: int, tie: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the probability of losing when each of M - 1 rivals ties with probability t.

    It is 1 - (1 - (1 - t)^M) / (M t). For small M t that form loses its precision, so its series is
    used.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        closed = 1 + np.expm1(alphabet * np.log1p(-tie)) / (alphabet * tie)
    series = (alphabet - 1) * tie / 2 * (1 - (alphabet - 2) * tie / 3)
    return np.where(alphabet * tie < 1e-5, series, closed)


def ppm_poisson(alphabet: int, signal: float, background: float) -> float:
    """Return the error rate of PPM when the slot with the highest photon count is chosen."""
    from scipy.special import pdtrc

    counts, chance = poisson(signal + background)
    above = pdtrc(counts, background)
    level = np.exp(log_poisson(counts, background)) / np.maximum(1 - above, 1e-300)
    with np.errstate(divide="ignore"):
        beaten = -np.expm1((alphabet - 1) * np.log1p(-above))
    # Of the rivals that are not higher, each ties with probability `level`.
    tied = _tie_loss_probability(alphabet, np.minimum(level, 1))
    return float(chance @ (beaten + (1 - beaten) * tied))


def wrong_bit_share(alphabet: int) -> float:
    """Return the share of bits that are wrong when a symbol becomes any other, all as likely."""
    return float(_bits_to_lower(alphabet).sum() / math.comb(alphabet, 2))


def _bits_to_lower(alphabet: int, *, higher: bool = False) -> NDArray[np.float64]:
    """Sum the share of bits in which each symbol differs from every lower, or higher, symbol."""
    order = -1 if higher else 1
    bits = np.arange(alphabet)[::order, None] >> np.arange((alphabet - 1).bit_length()) & 1
    differing = np.where(bits, (1 - bits).cumsum(axis=0), bits.cumsum(axis=0))
    return np.asarray(differing.mean(axis=1)[::order])


def ppm_bits(alphabet: int, dark: NDArray[np.float64], lit_up_to: NDArray[np.float64]) -> float:
    """Return the bit error rate of PPM whose slots take whole values, with ties to the lowest.

    A dark slot has its k-th value with probability `dark[k]`. The pulse is under that value with
    probability `lit_up_to[k]`, and at most that value with `lit_up_to[k + 1]`. A dark slot wins if
    it exceeds all the slots before it, and no slot after it is higher.
    """
    up_to = np.minimum(dark.cumsum(), 1)
    under, slots = np.append(0, up_to[:-1]), np.arange(alphabet - 1)[:, None]
    others = dark * under**slots * up_to ** (alphabet - 2 - slots)
    before_pulse = _bits_to_lower(alphabet, higher=True)[:-1] @ others @ lit_up_to[1:]
    after_pulse = _bits_to_lower(alphabet)[1:] @ others @ lit_up_to[:-1]
    return float(before_pulse + after_pulse) / alphabet


def ppm_poisson_bits(alphabet: int, signal: float, background: float) -> float:
    """Return the bit error rate of PPM when the slot with the highest photon count is chosen."""
    from scipy.special import pdtr

    counts, chance = poisson(background)
    return ppm_bits(alphabet, chance, np.append(0, pdtr(counts, signal + background)))


def any_of(slots: int, probability: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the probability that at least one of these independent slots is wrong."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(slots * np.log1p(-probability)))


def enumerated_binary(
    codewords: NDArray[np.uint8], crossover: Crossover, *, nearest: bool = False, bits: bool = False
) -> float:
    """Return the hard error rate of a short code, by enumerating every received word.

    The decoder takes the likeliest codeword or, if `nearest`, the nearest in Hamming distance.
    With `bits`, the result is the bit error rate.
    """
    weights = codewords.sum(axis=1)
    neutral = 0.5 if nearest or weights.min() == weights.max() else crossover.neutral
    masks = tuple(int(mask) for mask in codewords @ (1 << np.arange(codewords.shape[1])))
    slots = codewords.shape[1]
    ways = _wrong_decisions(masks, slots, neutral, bits)
    weight, lost, added = np.nonzero(ways)
    miss, false = crossover.miss, crossover.false
    chance = miss**lost * (1 - miss) ** (weight - lost)
    chance = chance * false**added * (1 - false) ** (slots - weight - added)
    return float(ways[weight, lost, added] @ chance / len(masks))


@functools.lru_cache(maxsize=16)
def _wrong_decisions(
    masks: tuple[int, ...], slots: int, neutral: float, bits: bool
) -> NDArray[np.float64]:
    """Count the wrongly decoded (sent, received) pairs by weight, misses and false pulses.

    With `bits`, each pair counts as the share of its bits that are wrong.
    """
    words = np.arange(1 << slots, dtype=np.uint32)
    best = np.full(words.size, -np.inf)
    decided = np.zeros(words.size, np.int32)
    for symbol, mask in enumerate(masks):
        score = np.bitwise_count(words & mask) - neutral * mask.bit_count()
        decided[score > best] = symbol
        np.maximum(best, score, out=best)
    side = slots + 1
    ways = np.zeros((side, side * side))
    for symbol, mask in enumerate(masks):
        wrong = words[decided != symbol]
        kept = np.bitwise_count(wrong & mask).astype(np.int32)
        cell = (mask.bit_count() - kept) * side + np.bitwise_count(wrong) - kept
        shares = np.bitwise_count(decided[wrong] ^ symbol) / (len(masks) - 1).bit_length()
        ways[mask.bit_count()] += np.bincount(cell, shares if bits else None, side * side)
    return ways.reshape(side, side, side)


def binomial(trials: int, probability: float) -> NDArray[np.float64]:
    """Return the probabilities of 0 to `trials` successes."""
    from scipy.special import gammaln, xlog1py, xlogy

    k = np.arange(trials + 1.0)
    log_ways = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
    return np.asarray(np.exp(log_ways + xlogy(k, probability) + xlog1py(trials - k, -probability)))


def union_bound(spectrum: Mapping[int, float], pairwise: Callable[[int], float]) -> float:
    """Return the union bound for a distance spectrum. It exceeds 1 on a bad channel."""
    return sum(count * pairwise(distance) for distance, count in spectrum.items())


def gaussian_pair(distance: int, amplitude_over_sigma: float) -> float:
    """Return the pairwise error probability in Gaussian noise, Q(a sqrt(d) / 2)."""
    return gaussian_tail(amplitude_over_sigma * math.sqrt(distance) / 2)


def binary_pair(distance: int, crossover: Crossover, *, constant_weight: bool) -> float:
    """Return the pairwise error probability of hard decisions.

    For codewords of unequal weight on an asymmetric channel, it is Bhattacharyya's bound.
    """
    miss, false = crossover.miss, crossover.false
    if miss != false and not constant_weight:
        return (math.sqrt(miss * (1 - false)) + math.sqrt(false * (1 - miss))) ** distance / 2
    lit = distance // 2
    wrong = np.convolve(binomial(lit, miss), binomial(distance - lit, false))
    return float(wrong[lit + 1 :].sum() + (wrong[lit] / 2 if distance % 2 == 0 else 0))


def poisson_pair(
    distance: int, signal: float, background: float, *, constant_weight: bool
) -> float:
    """Return the pairwise error probability of photon counts.

    For codewords of unequal weight, it is Bhattacharyya's bound.
    """
    if constant_weight:
        return ppm_poisson(2, signal * distance / 2, background * distance / 2)
    separation = math.sqrt(signal + background) - math.sqrt(background)
    return math.exp(-distance * separation**2 / 2) / 2


def poisson_slot_at_half_height(signal: float, background: float) -> float:
    """Return Chernoff's bound per differing slot, when counts are compared with half a pulse.

    The pairwise error probability is at most this to the power of the distance. The exponent is the
    best one for a lit slot, whose count is the noisier, and the bound covers dark slots too.
    """
    lit, half = signal + background, signal / 2 + background
    exponent = math.log(lit / half)
    if_lit = lit * math.expm1(-exponent) + exponent * half
    if_dark = background * math.expm1(exponent) - exponent * half
    return math.exp(min(max(if_lit, if_dark), 0))


def paper_gamma(amplitude_over_sigma: float, symbol_slots: int, alphabet: int) -> float:
    """Return the signal-to-noise ratio as Fujiwara's paper defines it, a^2 v / (4 log2 M)."""
    return amplitude_over_sigma**2 * symbol_slots / (4 * math.log2(alphabet))
