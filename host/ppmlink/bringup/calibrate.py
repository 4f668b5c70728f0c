"""Chooses a link's threshold, sampling phase and slot rate, and remembers the first two."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from ppmlink.boards import calibration_store
from ppmlink.boards.boards import Link
from ppmlink.boards.calibration_store import SavedCalibration
from ppmlink.boards.opening import open_link
from ppmlink.boards.own_light import FOREIGN_LIGHT
from ppmlink.boards.top_rate import counting_plans
from ppmlink.bringup import probe
from ppmlink.bringup.calibrate_search import (
    CalibrationSearch,
    RateTrial,
    reachable_phase,
    region_centre,
)
from ppmlink.bringup.far_end import FarEnd, check_role
from ppmlink.channel import front_ends
from ppmlink.channel.options import Channel
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.setup import DEFAULT_SAMPLE_PHASE, BoardSetup
from ppmlink.errors import InputError, option, option_name
from ppmlink.modem.pattern import DEFAULT_ORDER
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.reports.calibration_plot import ErrorMap, save_map
from ppmlink.reports.plotting import check_plot_path
from ppmlink.units import format_si, whole_numbers
from ppmlink.voltages import DEFAULT_THRESHOLD_V

# If the default slot rate makes errors, it is divided by each of these in turn.
_SLOWER_BY = (1, 4, 16, 64)
_CHECK_CELLS = 10  # The chosen setting is tried for as long as this many cells.
_SLOT_LIMITS = (500, 1_000_000)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What `calibrate` found.

    Attributes:
        source: `board` or `emulator`.
        board_id: The ID of the receiving board.
        error_map: The slot errors at each threshold and phase.
        threshold_v: The chosen threshold of the comparator.
        sample_phase: The chosen place to sample, in slots after a rising edge.
        check_slots: The length of a longer try of the chosen setting.
        check_errors: The wrong slots in that try.
        recommended_slot_rate_hz: The highest rate that was found error-free with a margin.
        limited_by: What keeps the recommended rate from being higher.
        rate_trials: The rates that were tried for it.
        saved_to: The file that keeps the setting, if it was saved.
        warnings: Anything that limits what the figures mean.
        error: Why no setting was found, or None.
    """

    source: str
    board_id: str
    error_map: ErrorMap | None = None
    threshold_v: float | None = None
    sample_phase: float | None = None
    check_slots: int | None = None
    check_errors: int | None = None
    recommended_slot_rate_hz: float | None = None
    limited_by: str | None = None
    rate_trials: tuple[RateTrial, ...] = ()
    saved_to: str | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None

    @property
    def centre(self) -> tuple[float, float] | None:
        """The chosen threshold and phase."""
        if self.threshold_v is None or self.sample_phase is None:
            return None
        return self.threshold_v, self.sample_phase

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink calibrate`."""
        return {"complete": True, **asdict(self)}


@whole_numbers
def calibrate(
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    port: str | None = None,
    rx_port: str | None = None,
    role: str = "both",
    prbs: int = DEFAULT_ORDER,
    slot_rate_hz: float | None = None,
    slots: int | None = None,
    save: bool = True,
    plot: str | os.PathLike[str] | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    seed: int | None = None,
    firmware: str | os.PathLike[str] | None = None,
    on_progress: Callable[[str, float], None] | None = None,
) -> Calibration:
    """Map slot errors over threshold and phase, and take the centre of the error-free region.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        role: `both`, or `rx` to listen to a far sender's test pattern while the LED stays dark.
            Behind a receiver module, only `rx` can be used, and it chooses the phase alone.
        prbs: The order of the far sender's pattern.
        slot_rate_hz: The rate of the map; by default 1e6, or slower if nothing there is clean. With
            `rx`, it is the far sender's rate.
        slots: Slots for each cell, from 500 to a million; by default up to 100,000, or 3,500 on the
            emulator.
        save: Keep the setting for later runs on this link. Nothing is saved unless a region is
            found, nor after Ctrl-C.
        plot: A PNG, SVG or PDF file for the map.
        setup: How the boards are wired and tuned.
        channel: What an emulated light path does. A real one takes only `front_end`.
        seed: Makes an emulated run repeatable.
        firmware: A UF2 file for an emulated board to run instead of ours.
        on_progress: Called with a stage's name and the share of it that is done.

    Returns:
        The setting and a recommended slot rate, or in `error` why there is none.

    Raises:
        InputError: A setting cannot be used, `setup` has `loopback`, `threshold` or `sample_phase`,
            or the receiver is a module and `role` is `both`.
        LinkError: A board cannot be opened, or fails.
    """
    scheme = load_scheme(scheme)
    setup = setup or BoardSetup()
    _check_choices(setup, slots)
    check_role(role, rx_port, setup, prbs=prbs)
    # Giving both values keeps `open_link` from applying an earlier calibration.
    setup = replace(setup, threshold=DEFAULT_THRESHOLD_V, sample_phase=DEFAULT_SAMPLE_PHASE)
    if plot is not None:
        check_plot_path(plot)
    with open_link(
        port, rx_port, channel=channel, seed=seed, setup=setup, firmware=firmware, scheme=scheme
    ) as link:
        if link.logic_only and not (role == "rx" and link.module):
            raise InputError(
                "a receiver module sets its own threshold, so it leaves nothing to calibrate; "
                "check it with `ppmlink doctor`"
            )
        flag = option("BoardSetup.threshold")  # The user gave none, so none can be warned of.
        link.warnings = [text for text in link.warnings if not text.startswith(flag)]
        if save:
            calibration_store.load(link.rx.identity.board_id)  # A bad file is refused before work.
        far = FarEnd.on(link, scheme, slot_rate_hz, prbs) if role == "rx" else None
        search = CalibrationSearch(link, scheme, slots, on_progress or (lambda *_: None), far)
        result = _search(link, search, scheme, slot_rate_hz)
        result = replace(result, warnings=(*dict.fromkeys(link.warnings), *result.warnings))
    if save and result.error is None:
        result = _saved(result, link.conditions)
    if plot is not None and result.error_map is not None:
        save_map(result.error_map, result.centre, plot)
    return result


def forget_calibration(
    *,
    port: str | None = None,
    rx_port: str | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    firmware: str | os.PathLike[str] | None = None,
) -> bool:
    """Remove the saved calibration that this link would use; return True if there was one."""
    with open_link(port, rx_port, channel=channel, setup=setup, firmware=firmware) as link:
        return calibration_store.forget(link.rx.identity.board_id, link.conditions)


def _check_choices(setup: BoardSetup, slots: int | None) -> None:
    if setup.loopback:
        raise InputError(
            f"{option('BoardSetup.loopback', True)} bypasses the comparator, so it leaves nothing "
            "to calibrate"
        )
    if setup.threshold is not None or setup.sample_phase is not None:
        raise InputError(
            f"calibrate chooses {option('BoardSetup.threshold')} and "
            f"{option('BoardSetup.sample_phase')} itself; leave them out"
        )
    least, most = _SLOT_LIMITS
    if slots is not None and not least <= slots <= most:
        raise InputError(f"{option('slots', slots)} is out of range; give {least} to {most:,}")


def _search(
    link: Link, search: CalibrationSearch, scheme: Scheme, rate_hz: float | None
) -> Calibration:
    """Choose a slot rate, map its errors, check the map's centre, and recommend a rate."""
    plans = counting_plans(RunPlan(scheme=scheme, send=BoardPattern()))
    far, role = search.far, f" {option_name('role')} rx" if search.far else ""
    usual = clock = far.clock if far else link.fit(plans, rate_hz)[1].clock
    if clock.rate_hz < search.slowest_hz and not far:
        raise InputError(
            f"{option('slot_rate_hz', clock.rate_hz)} would keep the LED on for over 50 ms with "
            f"scheme {scheme.name!r}; give at least {search.slowest_hz:g}"
        )
    if rate_hz is None and not far:
        slower = (max(clock.rate_hz / factor, search.slowest_hz) for factor in _SLOWER_BY)
        clock = next(filter(search.promising, map(link.slot_clock, slower)), clock)
    result = Calibration(source=link.source, board_id=link.rx.identity.board_id)
    if (swing := search.swing(clock)) is None:
        error = f"no pulses arrive at any threshold; run `ppmlink doctor{role}`"
        return replace(result, error=error)
    result = replace(result, error_map=(error_map := search.map_errors(clock, swing)))
    if (centre := region_centre(error_map)) is None:
        if not far and _hears_another_sender(link, FarEnd(scheme, clock), swing.at(0.5)):
            remedy = f"to calibrate on that sender, give {option('role', 'rx')}"
            return replace(result, error=f"{FOREIGN_LIGHT}; {remedy}")
        advice = f"run `ppmlink doctor{role}` and `ppmlink aim{role}`, or lower "
        advice += option("slot_rate_hz")
        return replace(result, error=f"no threshold and phase are error-free; {advice}")
    centre = replace(centre, phase=reachable_phase(clock, centre.phase))
    check = search.count(clock, centre, min(_CHECK_CELLS * error_map.slots, _SLOT_LIMITS[1]))
    ceiling = max(map(link.ceiling, plans.values()), key=lambda one: one.rate_hz)
    best_hz, trials = search.try_rates(clock, swing, centre, ceiling.rate_hz)
    warnings = []
    if link.module is not None:
        warnings.append(
            f"the {link.module.name} module sets its own threshold, so only the phase was chosen"
        )
    if clock != usual:
        warnings.append(
            f"the link makes errors at the default {format_si(usual.rate_hz, 'slot/s')}, so it "
            f"was calibrated at a lower rate; give {option('slot_rate_hz')} when you use it"
        )
    if check.errors:
        # Trials shorter than the check cannot vouch for a rate at which the check saw errors.
        best_hz = best_hz if best_hz is not None and best_hz < clock.rate_hz else None
        advice = f"move closer, or run `ppmlink aim{role}`"
        warnings.append(f"even the chosen setting makes errors; {advice}")
    if link.front_end is None and link.source == "board":
        warnings += _beyond_comparators(centre.threshold_v)
    limit = ceiling.cause if best_hz == ceiling.rate_hz else "the signal"
    return replace(
        result,
        threshold_v=round(centre.threshold_v, 3),
        sample_phase=round(centre.phase, 3),
        check_slots=check.slots,
        check_errors=check.errors,
        recommended_slot_rate_hz=best_hz,
        limited_by=None if best_hz is None else "the far sender's rate" if far else limit,
        rate_trials=tuple(trials),
        warnings=tuple(warnings),
    )


def _hears_another_sender(link: Link, sender: FarEnd, threshold_v: float) -> bool:
    """Return True if a test pattern arrives while this link's own LED is dark."""
    link.tx.stop()
    heard = sender.listen(link, probe.at_threshold(link, threshold_v), sender.slots_in(0.01))
    return sender.order_in(heard.slots) is not None


def _beyond_comparators(threshold_v: float) -> list[str]:
    """Return a warning for each front end whose comparator cannot take this threshold.

    This serves a real board whose front end was not named.
    """
    return [
        f"if this is the {name} front end, its comparator may not be good above {limit_v:g} V; "
        f"move further away, or give a lower {option('BoardSetup.threshold')} when you use it"
        for name in front_ends.names()
        if threshold_v > (limit_v := front_ends.highest_threshold_v(name))
    ]


def _saved(result: Calibration, conditions: calibration_store.Conditions) -> Calibration:
    """Save the calibration. A failure is returned in `error`, so that the result is not lost."""
    assert result.centre is not None
    assert result.error_map is not None
    saved = SavedCalibration(
        threshold_v=result.centre[0],
        sample_phase=result.centre[1],
        scheme=result.error_map.scheme,
        slot_rate_hz=result.error_map.slot_rate_hz,
        recommended_slot_rate_hz=result.recommended_slot_rate_hz,
        made=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        conditions=conditions,
    )
    try:
        return replace(result, saved_to=str(calibration_store.save(result.board_id, saved)))
    except InputError as error:
        return replace(result, error=f"the calibration was not saved: {error}")
