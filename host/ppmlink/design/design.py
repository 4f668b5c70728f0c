"""The designer, which finds the schemes with the best trade-offs within a user's limits.

It lists candidate codes, wraps each in frames of a few lengths, and keeps the Pareto front of those
that fit. If none fits, it searches for changes to the request with which one does.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.dss.design import MAX_SLOTS
from ppmlink.design.description import rate_bits_per_slot
from ppmlink.design.frames import arrangements, marker_around, pareto_front, shortest_frame
from ppmlink.design.modulations import Code, candidate_codes
from ppmlink.design.needs import SHARES, Needs
from ppmlink.errors import DesignError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.units import whole_numbers

# A longer frame always has a higher rate, but it also takes longer to lock. Frames grow past
# this only when a limit allows or demands it.
USUAL_FRAME_SLOTS = 256
_LENGTHS_TRIED = 4
_STRIDES = 8
_EQUIVALENTS_TRIED = (2, 24)

Remedy = dict[str, float]
"""New values for some fields of `Needs`."""


class NothingFitsError(DesignError):
    """No scheme was found that meets the needs.

    Args:
        message: What could not be met, and what to relax.
        remedies: Kept as the attribute of that name. Each holds new values for fields of `Needs`,
            with which a scheme is found.
    """

    def __init__(self, message: str, remedies: list[Remedy]) -> None:
        super().__init__(message)
        self.remedies = remedies


def _codes(needs: Needs) -> list[Code]:
    """Return the candidate codes, including sparser ones if the duty cycle is limited."""
    densities = [1.0]
    if needs.max_duty is not None:
        # The marker's pulses count too, so leave room for them.
        shares = (1, 0.8, 0.4) if needs.max_duty < 0.5 else (1, 0.95)
        densities += [needs.max_duty * share for share in shares]
    distance = 2 * needs.symbol_flips + 1
    runs = bool(needs.max_run or needs.max_lit_run)
    codes = (candidate_codes(needs.bits, distance, each, short_runs=runs) for each in densities)
    return list(dict.fromkeys(itertools.chain.from_iterable(codes)))


def _symbol_counts(needs: Needs, code: Code) -> list[int]:
    """Return the numbers of symbols per frame that could fit if the marker met its bound."""
    counts: list[int] = []
    count = 1
    longest = min(needs.max_frame or MAX_SLOTS, MAX_SLOTS)
    while (n := shortest_frame(count * code.slots, needs.index)) <= longest:
        if needs.max_frame is None and n > USUAL_FRAME_SLOTS and len(counts) >= _LENGTHS_TRIED:
            break
        marker = n - count * code.slots
        duty = (marker // 2 - 1 + count * code.pulses) / n
        if duty <= (needs.max_duty or 1) and marker / n <= (needs.max_overhead or 1):
            counts.append(count)
        count += 1 + count // 24
    return counts


def _arranged_to_fit(needs: Needs, code: Code, marker: Dss) -> Scheme | None:
    """Return a scheme with this marker or an equivalent one that meets the limits, if any."""
    for equivalents in _EQUIVALENTS_TRIED:
        schemes = arrangements(code, marker, equivalents)
        for scheme in schemes:
            if not needs.exceeded_by(scheme):
                return scheme
        if not any(_narrowly_misses(needs, scheme) for scheme in schemes):
            break
    return None


def _narrowly_misses(needs: Needs, scheme: Scheme) -> bool:
    """Return True if only run lengths exceed their limits, and by at most half.

    Another equivalent marker might then fit, since it changes the runs, though not by much.
    """
    return all(
        name.endswith("_run") and figure <= 1.5 * needs.limits[name]
        for name, figure in needs.exceeded_by(scheme).items()
    )


def _first_fit(needs: Needs, code: Code, counts: list[int], seed: int) -> Scheme | None:
    """Return the first scheme that fits, trying entries 0, 1, 3, 7, ... of `counts`."""
    places = {min(len(counts), 1 << step) - 1 for step in range(_STRIDES) if counts}
    for place in sorted(places):
        marker = marker_around(counts[place] * code.slots, needs.index, seed)
        if marker and (scheme := _arranged_to_fit(needs, code, marker)):
            return scheme
    return None


def _fitting(needs: Needs, seed: int) -> Iterator[Scheme]:
    """Yield, for each code, the schemes with the shortest and the longest frame that fit."""
    longest_slots = needs.max_frame or USUAL_FRAME_SLOTS
    for code in _codes(needs):
        counts = _symbol_counts(needs, code)
        if shortest := _first_fit(needs, code, counts, seed):
            yield shortest
            longer = [
                count
                for count in reversed(counts)
                if count > shortest.symbols_per_frame
                and shortest_frame(count * code.slots, needs.index) <= longest_slots
            ]
            if longest := _first_fit(needs, code, longer, seed):
                yield longest


def _costs(scheme: Scheme) -> tuple[float, ...]:
    """Return the figures on which schemes are compared, signed so that lower is better."""
    return -rate_bits_per_slot(scheme), scheme.peak_duty, scheme.frame_slots, -scheme.min_distance


def _changed(needs: Needs, changes: dict[str, Any]) -> Needs:
    return dataclasses.replace(needs, **changes)


def _fits(needs: Needs, seed: int) -> bool:
    return next(_fitting(needs, seed), None) is not None


def _nearest_remedy(needs: Needs, schemes: Iterable[Scheme], seed: int) -> Remedy | None:
    """Return the fewest and smallest changes of limit that admit one of these schemes."""
    misses = sorted(
        map(needs.exceeded_by, schemes),
        key=lambda miss: (len(miss), math.prod(miss[name] / needs.limits[name] for name in miss)),
    )
    for miss in filter(None, misses):
        remedy = {
            name: math.ceil(figure * 1000) / 1000 if name in SHARES else figure
            for name, figure in miss.items()
        }
        # Advice is given only if following it works.
        if _fits(_changed(needs, remedy), seed):
            return remedy
    return None


def _relaxed_limits(needs: Needs, seed: int) -> list[Remedy]:
    """Return a remedy for each limit whose change alone is enough, or else one for several."""
    remedies = []
    for name in needs.limits:
        lifted: dict[str, Any] = {name: None}
        if name in SHARES and needs.max_frame is None:
            lifted["max_frame"] = MAX_SLOTS
        remedy = _nearest_remedy(needs, _fitting(_changed(needs, lifted), seed), seed)
        # Sparse codes are tried only under a duty limit, so lifting it altogether overshoots.
        while remedy and (half := round(remedy.get("max_duty", 0) / 2, 4)) > (needs.max_duty or 1):
            if not _fits(_changed(needs, remedy | {"max_duty": half}), seed):
                break
            remedy["max_duty"] = half
        remedies.append(remedy)
    if not any(remedies):
        unlimited = _changed(needs, dict.fromkeys(needs.limits))
        easier = [unlimited, *(_changed(unlimited, {name: v}) for name, v in needs.limits.items())]
        schemes = (scheme for other in easier for scheme in _fitting(other, seed))
        remedies.append(_nearest_remedy(needs, schemes, seed))
    return list(filter(None, remedies))


def _lowered_demands(needs: Needs, seed: int) -> Iterator[Remedy]:
    """Yield each reduction of the flips or bits asked for with which a scheme fits."""
    for name, least in (("sync_flips", 0), ("symbol_flips", 0), ("bits", 1)):
        value = getattr(needs, name)
        for lower in sorted({value - 1, value // 2, least}, reverse=True):
            if least <= lower < value and _fits(_changed(needs, {name: lower}), seed):
                yield {name: lower}
                break


def _nothing_fits(needs: Needs, seed: int) -> NothingFitsError:
    """Build the error that tells the user what to relax."""
    remedies = [*_relaxed_limits(needs, seed), *_lowered_demands(needs, seed)]
    advice = "; or ".join(
        " and ".join(
            f"{option(f'Needs.{name}')} from {getattr(needs, name):g} to {value:g}"
            for name, value in remedy.items()
        )
        for remedy in remedies
    )
    advice = advice or f"both {option('Needs.bits')} and {option('Needs.symbol_flips')}"
    return NothingFitsError(f"no scheme that fits was found; relax {advice}", remedies)


@whole_numbers
def design_schemes(needs: Needs, *, seed: int = 0) -> list[Scheme]:
    """Design schemes that meet the needs.

    Args:
        needs: The requirements and limits.
        seed: Where the searches for codes start.

    Returns:
        At least one scheme, fastest first. None is beaten by another in all of rate, duty, frame
        length and minimum distance.

    Raises:
        NothingFitsError: No scheme was found. It names what to relax.

    Example:
        >>> from ppmlink import Needs
        >>> scheme = design_schemes(Needs(bits=3, symbol_flips=1, max_frame=16))[0]
        >>> scheme.alphabet, scheme.min_distance >= 3, scheme.frame_slots <= 16
        (8, True, True)
    """
    if schemes := pareto_front(_fitting(needs, seed), _costs):
        return schemes
    raise _nothing_fits(needs, seed)
