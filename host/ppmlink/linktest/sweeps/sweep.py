"""A link test at each value of one setting, for one scheme or several."""

import os
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ppmlink.channel.options import Channel
from ppmlink.channel.receiver import VERSION
from ppmlink.channel.theory.predict import theory_record
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, PpmlinkError, option
from ppmlink.linktest.model.simulate import simulate
from ppmlink.linktest.stopping import Limits
from ppmlink.linktest.sweeps.setup import SweepSetup, checked_values, setting_name
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.reports.plotting import SweepAxis
from ppmlink.reports.sweep_result import Sweep, SweepPoint, rate_name
from ppmlink.reports.sweeps import sweep_point, theory_point
from ppmlink.results.log_reader import LoggedRun, load_log
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result
from ppmlink.results.wording import THEORY
from ppmlink.units import whole_numbers

_SchemeSource = str | os.PathLike[str] | Scheme
_Finished = dict[tuple[Scheme, float], LoggedRun]


@whole_numbers
def sweep(
    setting: str,
    values: Iterable[float],
    *,
    schemes: _SchemeSource | Sequence[_SchemeSource] = "default",
    model: bool = False,
    rare: bool = False,
    theory: bool = False,
    floor: float | None = None,
    floor_rate: str = "ser",
    port: str | None = None,
    rx_port: str | None = None,
    role: str = "both",
    manual_step: Callable[[float], object] | None = None,
    frames: int | None = None,
    duration_s: float | None = None,
    errors: int | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    firmware: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    log: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    note: str = "",
    on_progress: Callable[[Progress], None] | None = None,
    on_point: Callable[[SweepPoint], None] | None = None,
) -> Sweep:
    """Run `measure`, or with `model` `simulate`, for each scheme at each of `values`.

    Args:
        setting: `slot_rate`, `threshold`, `sample_phase` or a number of `Channel`; the sweep
            replaces any value given for it. With `manual_step`, any name.
        values: The setting's values, in the order to take them.
        schemes: One or several schemes, built-ins' names or scheme files' paths.
        model: Use the model, and no board.
        rare: With `model`, estimate the rates by importance sampling, as `simulate` does.
        theory: Run nothing, and give each point only its theory. Its result holds no rates.
        floor: Skip a scheme's remaining values once one of its points is surely under this rate,
            except those at which theory gives more errors.
        floor_rate: The rate that `floor` applies to, named as in `Sweep.plot`.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        role: `both`, or `rx` to count the errors of a far sender's PRBS-23 pattern.
        manual_step: Called with each value before its points are run, to set it.
        frames: End each point after this many counted frames.
        duration_s: End each point after this long: wall-clock time, or on the model link time.
        errors: End each point after this many symbol errors, once any fading or blockage has
            averaged out.
        slot_rate_hz: As in `measure` or `simulate`.
        decode: As in `measure` or `simulate`.
        setup: How the boards are wired and tuned. The model takes only the threshold.
        channel: The impairments that stay the same, on the model or the emulator.
        firmware: A UF2 file for an emulated board to run instead of ours.
        seed: Makes an emulated or modelled sweep repeatable.
        jobs: Processes that share the model's work; 0 for every core. The counts do not depend on
            it.
        scheduler: The address of a Dask cluster to do that work instead.
        log: A file to append each point to. Points that it holds from the same settings are not run
            again.
        fresh: Run those points again too.
        note: Text to keep with each point in the log.
        on_progress: Called a few times a second during each point.
        on_point: Called with each point as it ends.

    Returns:
        The points. After Ctrl-C or a failure of the link they are those so far.

    Raises:
        InputError: A scheme, a setting, a value or the log cannot be used.
        LinkError: The link fails before the first point has a result.

    Example:
        >>> curve = sweep("flip", [0.01, 0.05], schemes="paper-26", model=True, frames=500, seed=1)
        >>> [(point.value, point.result.frames_sent) for point in curve.points]
        [(0.01, 500), (0.05, 500)]
    """
    common = SweepSetup(
        setting=setting.strip() if manual_step else setting_name(setting),
        manual=manual_step is not None,
        model=model or theory,
        rare=rare,
        theory=theory,
        limits=Limits(frames, duration_s, errors),
        channel=channel or Channel(),
        slot_rate_hz=slot_rate_hz,
        decode=decode,
        board=setup or BoardSetup(),
        firmware=None if firmware is None else os.fspath(firmware),
        seed=seed,
        port=port,
        rx_port=rx_port,
        role=role,
    )
    loaded = _load_schemes(schemes)
    steps = checked_values([float(value) for value in values])
    common.check(loaded, steps)
    floor_rate = rate_name(floor_rate)
    if floor is not None and not 0 < floor < 1:
        raise InputError(f"{option('floor', floor)} is out of range; give a rate, like 1e-12")
    if theory:
        _check_theory(common, loaded, steps, floor_rate, log)
    if not common.model and (jobs != 1 or scheduler is not None):
        raise InputError(
            f"{option('jobs')} and {option('scheduler')} are for the model; "
            f"add {option('model', True)}"
        )
    sweep_id, finished = _earlier_sweep(None if fresh else log, common)
    axis = SweepAxis(common.setting, common.manual, common.unit)
    place = {"id": sweep_id, "setting": common.setting, "manual": common.manual}
    place |= {"unit": common.unit} if common.unit else {}
    shared: dict[str, Any] = {"log": log, "note": note, "on_progress": on_progress}
    shared |= {"jobs": jobs, "scheduler": scheduler} if model else {}
    under_floor: dict[Scheme, float] = {}  # The value at which each scheme went under.
    skipped: list[Scheme] = []

    def take(scheme: Scheme, value: float) -> SweepPoint:
        if (run := finished.get((scheme, value))) is not None:
            result, ser, ber = run.result, theory_point(run), theory_point(run, "ber")
        else:
            ser, ber = (common.predict(scheme, value, rate) for rate in ("ser", "ber"))
            labels: dict[str, Any] = {
                "sweep": place | {"value": value, "setup": common.fingerprint()}
            }
            labels |= {"theory": theory_record(ser, ber)} if ser else {}
            result = _run_point(
                common, scheme, value, labels=labels | {"receiver": VERSION}, **shared
            )
            ser, ber = (None, None) if result.calibration else (ser, ber)
        return SweepPoint(
            scheme=scheme,
            value=value,
            reached=axis.reached(value, result),
            unit=common.unit,
            result=result,
            theory=ser,
            theory_ber=ber,
            resumed=run is not None,
            outdated=run is not None and run.outdated,
            outdated_reason=None if run is None else run.outdated_reason,
        )

    def points() -> Iterable[SweepPoint]:
        for value in steps:
            spared = [s for s, at in under_floor.items() if not _is_worse(common, s, value, at)]
            skipped.extend(spared)
            left = [scheme for scheme in loaded if scheme not in spared]
            if manual_step and any((scheme, value) not in finished for scheme in left):
                manual_step(value)
            for scheme in left:
                yield (point := take(scheme, value))
                if floor is not None and _upper_limit(common, point, floor_rate) < floor:
                    under_floor[scheme] = value

    done = _collect(points(), axis, on_point)
    return replace(done, skipped=len(skipped), _predict=common.predict, _floor=floor)


def _check_theory(
    setup: SweepSetup, schemes: list[Scheme], values: list[float], rate: str, log: object
) -> None:
    """Refuse a sweep of theory alone that has a log, or a scheme that lacks this rate."""
    flag = option("theory", True)
    if log is not None:
        raise InputError(f"{flag} runs nothing that could be logged; leave out {option('log')}")
    for scheme in schemes:
        # At 0 the varied effect is absent, and theory for that value alone makes no curve.
        telling = [value for value in values if value] or values
        if not any(setup.predict(scheme, value, rate) for value in telling):
            raise InputError(
                f"theory has no formula for the {rate} of {scheme.name!r} on this channel; replace "
                f"{flag} with {option('model', True)}, and add {option('rare', True)} for low rates"
            )


def _is_worse(setup: SweepSetup, scheme: Scheme, value: float, other: float) -> bool:
    """True if theory gives more symbol errors at `value` than at `other`."""
    here, there = setup.predict(scheme, value), setup.predict(scheme, other)
    return here is not None and there is not None and here.value > there.value


def _upper_limit(setup: SweepSetup, point: SweepPoint, rate: str) -> float:
    """Return what a point's rate is surely under, by its interval or, on the model, by theory."""
    seen = getattr(point.result, rate)
    theory = setup.predict(point.scheme, point.value, rate) if setup.model else None
    return min(seen.high if seen else 1.0, theory.value if theory else 1.0)


def _collect(
    points: Iterable[SweepPoint], axis: SweepAxis, on_point: Callable[[SweepPoint], None] | None
) -> Sweep:
    """Run the points until one is cut short. A failure before the first result is raised."""
    taken: list[SweepPoint] = []
    interrupted, error = False, None
    try:
        for point in points:
            taken.append(point)
            if on_point is not None:
                on_point(point)
            if not point.result.complete:
                interrupted = point.result.interrupted
                error = None if interrupted else point.result.error or "a point was cut short"
                break
    except KeyboardInterrupt:
        interrupted = True
    except PpmlinkError as failure:
        if not taken:
            raise
        error = str(failure)
    return Sweep(points=tuple(taken), interrupted=interrupted, error=error, _axis=axis)


def _run_point(setup: SweepSetup, scheme: Scheme, value: float, **options: Any) -> Result:
    point, limits = setup.at(value), setup.limits_for(scheme)
    options |= {"frames": limits.frames, "duration_s": limits.duration_s, "errors": limits.errors}
    options |= {"slot_rate_hz": point.slot_rate_hz, "decode": point.decode}
    options |= {"channel": point.channel, "seed": setup.seed_for(scheme, value)}
    if setup.theory:
        decode = "soft" if point.decode == "soft" else "host"
        return Result(
            source=THEORY, estimate=THEORY, complete=True, scheme=scheme.name, decode=decode
        )
    if setup.model:
        return simulate(scheme, threshold=point.board.threshold, rare=setup.rare, **options)

    from ppmlink.linktest.board.measure import measure

    options |= {"port": point.port, "rx_port": point.rx_port, "firmware": point.firmware}
    return measure(scheme, setup=point.board, role=point.role, **options)


def _load_schemes(sources: _SchemeSource | Sequence[_SchemeSource]) -> list[Scheme]:
    several = [sources] if isinstance(sources, str | os.PathLike | Scheme) else sources
    schemes = list(dict.fromkeys(load_scheme(source) for source in several))
    names = [scheme.name for scheme in schemes]
    if not schemes:
        raise InputError("a sweep needs at least one scheme")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two schemes are named {twice!r}; rename one, to tell their points apart")
    return schemes


def _earlier_sweep(log: str | os.PathLike[str] | None, setup: SweepSetup) -> tuple[str, _Finished]:
    """Return the ID and finished points of the log's latest sweep with this setup, or a new ID."""
    sweep_id, finished, fingerprint = secrets.token_hex(6), _Finished(), setup.fingerprint()
    for run in load_log(log) if log is not None and Path(log).is_file() else []:
        point = sweep_point(run)
        if point is None or run.header.settings["sweep"].get("setup") != fingerprint:
            continue
        if point.sweep != sweep_id:
            sweep_id, finished = point.sweep, {}
        if run.result.complete:
            finished[run.scheme, float(point.value)] = run
    return sweep_id, finished
