"""Turning a run's `Counts` into a `Result`, with a confidence interval for each rate.

Each interval uses the larger of two design effects: the one that the errors show (see `intervals`),
and the one that the channel's known fluctuations imply (see `outages`).
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ppmlink.errors import option
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import SyncRule
from ppmlink.results.counts import BURST_CLASS_STARTS, Counts, Spreads, Structure
from ppmlink.results.g821 import G821Fields
from ppmlink.results.intervals import bit_effect, burst_effect, clopper_pearson
from ppmlink.results.log_format import Header
from ppmlink.results.outages import NO_OUTAGES, ONE_TRIAL, Fluctuations, Outages, known_effect
from ppmlink.results.result import Rate, Result
from ppmlink.results.wording import percent_text, time_text

_CONFUSION_ROWS = 64
_TOLERATED_UNVERIFIED_FRAMES = 20
# The lock comes and goes when the synchronizer's longest window holds between 0.1 and 2 times the
# evidence that a lock needs. The design effect is then up to 4 of those windows, in frames. All
# three values come from modelled runs.
_MARGINAL_LOW, _MARGINAL_HIGH, _MARGINAL_TRIAL_WINDOWS = 0.1, 2, 4


def confusion_group(alphabet: int) -> int:
    """Return how many neighbouring symbols share a row of the confusion matrix: a power of two."""
    return 1 << ((alphabet - 1) // _CONFUSION_ROWS).bit_length()


def symbol_error_rate(counts: Counts, known_effect: float = 1.0) -> Rate | None:
    """Return `ser`, the share of wrong symbols in the frames delivered at their true alignment."""
    effect = max(symbol_effect(counts), known_effect)
    return clopper_pearson(counts.symbol_errors, counts.symbols, effect)


def bit_error_rate(counts: Counts, known_effect: float = 1.0) -> Rate | None:
    """Return `ber`, the share of wrong bits in the frames delivered at their true alignment."""
    if not (counts.bits and counts.symbols):
        return None
    effect = bit_effect(
        label_bits=max(1, counts.bits // counts.symbols),
        symbols=counts.symbols,
        symbol_errors=counts.symbol_errors,
        bit_errors=counts.bit_errors,
        bit_error_squares=counts.bit_error_squares,
        symbol_effect=max(symbol_effect(counts), known_effect),
    )
    return clopper_pearson(counts.bit_errors, counts.bits, effect)


def sync_error_rate(counts: Counts, scheme: Scheme, fluctuations: Fluctuations = ()) -> Rate | None:
    """Return the share of counted frames that were not delivered at their true alignment."""
    effect = burst_effect(
        counts.sync_errors,
        counts.frames_sent,
        runs=counts.sync_error_runs,
        run_squares=counts.sync_error_run_squares,
        spreads=counts.sync_spreads,
    )
    known = _outage_effect(fluctuations, scheme.frame_slots, counts.sync_errors, counts.frames_sent)
    effect = max(effect, known, _sync_trial_frames(counts.structure, scheme))
    return clopper_pearson(counts.sync_errors, counts.frames_sent, effect)


def with_symbol_loss(result: Result, scheme: Scheme) -> Result:
    """The result with its `symbol_loss_rate`, which follows from its other rates.

    A symbol is lost with its frame, or else by being wrong: loss = sync + (1 - sync) * ser. The
    limits come from the same formula with both rates at their own limits, because fades and
    blockages drive the two up and down together.
    """
    sync, ser = result.sync_error_rate, result.ser or Rate(0.0, 0.0, 1.0)
    lost = (result.frames_sent - result.frames_delivered) * scheme.symbols_per_frame
    if sync is None or not lost + result.symbols:
        return result
    if scheme.sync_kind == "none" and not lost:  # Ideal sync cannot lose a frame.
        return replace(result, symbol_loss_rate=ser)
    value = (result.symbol_errors + lost) / (result.symbols + lost)
    low, high = sync.low + (1 - sync.low) * ser.low, sync.high + (1 - sync.high) * ser.high
    return replace(result, symbol_loss_rate=Rate(value, min(low, value), max(high, value)))


def _sync_trial_frames(seen: Structure | None, scheme: Scheme) -> int:
    """Return the least design effect of sync errors: the frames that make one independent trial.

    The synchronizer decides a window at a time, so it loses whole windows, and even a run that lost
    none must allow for that. Where noise leaves its longest window barely enough evidence, locks
    and hunts each last for several such windows.
    """
    if scheme.sync_kind == "none":
        return 1
    rule = SyncRule.of(scheme)
    if seen is None or not (seen.pulses and seen.dark_slots):
        return rule.window
    contrast = 1 - seen.missed_pulses / seen.pulses - seen.false_pulses / seen.dark_slots
    # A window locks at a contrast of 1/2, and the evidence in a frame goes with its square.
    evidence_ratio = rule.longest / rule.window * (2 * max(contrast, 0)) ** 2
    if not scheme.ones:
        # Guard slots are compared with data slots, which differ from them only by the duty.
        lit = (seen.false_pulses + seen.pulses) / (seen.dark_slots + seen.pulses)
        evidence_ratio *= scheme.duty / lit / 4
    marginal = _MARGINAL_LOW < evidence_ratio < _MARGINAL_HIGH
    return _MARGINAL_TRIAL_WINDOWS * rule.longest if marginal else rule.window


def summarize(
    counts: Counts,
    scheme: Scheme,
    *,
    source: str,
    slot_rate_hz: float | None,
    complete: bool,
    outages: Outages = NO_OUTAGES,
) -> Result:
    """Return the result that the counts give.

    A caller adds what else it knows with `dataclasses.replace`, whose fields mypy checks.
    """
    n, trials = scheme.frame_slots, counts.window_trials
    warnings = list(_warnings(counts))
    if slot_rate_hz and 0 < counts.frames_sent * n / slot_rate_hz < outages.flicker_s:
        warnings.append(
            "less than one cycle of the flicker was counted, so the rates may be far from those "
            f"of a longer run; run for at least {time_text(outages.flicker_s)} of link time"
        )
        outages = ONE_TRIAL
    known = _outage_effect(
        outages.symbols, n / scheme.symbols_per_frame, counts.symbol_errors, counts.symbols
    )
    result = Result(
        source=source,
        complete=complete,
        scheme=scheme.name,
        slot_rate_hz=slot_rate_hz,
        frames_sent=int(counts.frames_sent),
        frames_delivered=int(counts.frames_delivered),
        symbols=int(counts.symbols),
        symbol_errors=int(counts.symbol_errors),
        bits=int(counts.bits),
        bit_errors=int(counts.bit_errors),
        ties=int(counts.ties),
        window_trials=int(counts.window_trials),
        window_errors=int(counts.window_errors),
        ml_window_errors=int(counts.ml_window_errors) if counts.ml_window_trials else None,
        lock_losses=int(counts.lock_losses),
        false_locks=int(counts.false_locks),
        overruns=int(counts.overruns),
        observed_fraction=counts.observed_fraction,
        relocks=int(counts.relocks),
        ser=symbol_error_rate(counts, known),
        ber=bit_error_rate(counts, known),
        sync_error_rate=sync_error_rate(counts, scheme, outages.sync),
        window_sync_error_rate=_rate_from_blocks(
            counts.window_errors, trials, counts.window_spreads, outages.slots, n
        ),
        ml_window_sync_error_rate=_rate_from_blocks(
            counts.ml_window_errors,
            counts.ml_window_trials,
            counts.ml_window_spreads,
            outages.slots,
            n,
        ),
        warnings=tuple(warnings),
    )
    if slot_rate_hz and math.isfinite(slot_rate_hz):
        result = _with_link_time(result, counts, scheme, slot_rate_hz)
    return _with_error_structure(with_symbol_loss(result, scheme), counts, scheme, outages)


def unfinished_result(header: Header, counts: Counts, scheme: Scheme, g821: G821Fields) -> Result:
    """Return the result so far of the run that began with this header."""
    rate_hz, target_ber = header.slot_rate_hz, header.limits.get("target_ber")
    result = summarize(
        counts,
        scheme,
        source=header.source,
        slot_rate_hz=rate_hz,
        complete=False,
        outages=Outages.from_settings(header.settings),
    )
    decode = header.settings.get("decode")
    firmwares = dict.fromkeys(filter(None, (board.get("firmware") for board in header.boards)))
    estimate = header.settings.get("estimate", result.estimate)
    result = replace(result, firmware=" to ".join(firmwares) or None, estimate=estimate)
    return replace(result, seed=header.seed, decode=decode, target_ber=target_ber, **g821)


def _warnings(counts: Counts) -> Iterator[str]:
    if counts.under_observed and counts.frames_sent:
        yield (
            f"only {percent_text(counts.observed_fraction or 0, 1)} of the link time was observed, "
            "because of overruns in the instrument; it may be the cleaner part, so the error rates "
            f"may be too low; lower {option('slot_rate_hz')}"
        )
    # Every burst of slips leaves a few unverified frames. Many of them mean that the sync error
    # rate is only an upper bound.
    if counts.frames_unverified <= max(_TOLERATED_UNVERIFIED_FRAMES, counts.sync_errors // 10):
        return
    yield (
        f"the receiver delivered {counts.frames_unverified} frames in which the test pattern "
        "could not be found, and they count as sync errors; check that both ends use the same "
        "scheme and pattern, that the signal is not inverted, and that it is strong enough"
    )


def symbol_effect(counts: Counts) -> float:
    """Return the design effect that the symbol errors themselves show."""
    return burst_effect(
        counts.symbol_errors,
        counts.symbols,
        runs=counts.symbol_error_runs,
        run_squares=counts.symbol_error_run_squares,
        spreads=counts.symbol_spreads,
    )


def _outage_effect(
    fluctuations: Fluctuations, trial_slots: float, errors: int, trials: int
) -> float:
    """Return the design effect of known fluctuations.

    It is evaluated at the upper limit of the rate under independence, since the observed rate may
    be 0.
    """
    rarer = clopper_pearson(min(errors, trials - errors), trials) if fluctuations else None
    return known_effect(fluctuations, trial_slots, rarer.high) if rarer else 1.0


def _rate_from_blocks(
    errors: int, trials: int, spreads: Spreads, fluctuations: Fluctuations, trial_slots: float
) -> Rate | None:
    """Return a rate for which no run lengths are kept, so that only blocks of time show bursts."""
    seen = burst_effect(errors, trials, spreads=spreads)
    return clopper_pearson(
        errors, trials, max(seen, _outage_effect(fluctuations, trial_slots, errors, trials))
    )


def _with_link_time(result: Result, counts: Counts, scheme: Scheme, rate_hz: float) -> Result:
    """Add the fields that depend on the slot rate: the times and the payload rate."""
    result = replace(result, counted_time_s=result.frames_sent * scheme.frame_slots / rate_hz)
    if counts.frames_sent:
        frame_bits = scheme.symbols_per_frame * scheme.payload_bits
        delivered = counts.frames_delivered / (counts.frames_sent + counts.frames_unobserved)
        result = replace(result, payload_bps=rate_hz * frame_bits / scheme.frame_slots * delivered)
    if counts.first_lock_slots is not None:
        result = replace(result, time_to_lock_s=counts.first_lock_slots / rate_hz)
    if counts.relocks:
        mean, longest = counts.relock_slots / counts.relocks, counts.relock_max_slots
        result = replace(result, relock_mean_s=mean / rate_hz, relock_max_s=longest / rate_hz)
    return result


def _with_error_structure(
    result: Result, counts: Counts, scheme: Scheme, outages: Outages
) -> Result:
    """Add the slot errors, burst lengths and confusion matrix, if the counts have them."""
    if (seen := counts.structure) is None:
        return result
    if seen.pulses + seen.dark_slots:
        per_pulse, per_dark = 1 / scheme.duty, 1 / (1 - scheme.duty)
        result = replace(
            result,
            missed_pulses=seen.missed_pulses,
            false_pulses=seen.false_pulses,
            missed_pulse_rate=_rate_from_blocks(
                seen.missed_pulses, seen.pulses, counts.missed_spreads, outages.slots, per_pulse
            ),
            false_pulse_rate=_rate_from_blocks(
                seen.false_pulses,
                seen.dark_slots,
                counts.false_spreads,
                outages.dark_slots,
                per_dark,
            ),
            errors_by_slot=tuple(seen.errors_by_slot.tolist()),
        )
    if counts.symbols:
        result = replace(
            result,
            burst_lengths=_burst_classes(seen.burst_lengths),
            confusion=tuple(map(tuple, seen.confusion.tolist())),
            confusion_group=confusion_group(scheme.alphabet),
        )
    return replace(result, sync_burst_lengths=_burst_classes(seen.sync_burst_lengths))


def _burst_classes(histogram: NDArray[np.int64]) -> tuple[tuple[int, int, int], ...]:
    """Return (shortest, longest, count) for each class of burst lengths that occurred."""
    classes = zip(BURST_CLASS_STARTS, BURST_CLASS_STARTS[1:], histogram.tolist(), strict=False)
    return tuple((start, after - 1, count) for start, after, count in classes if count)
