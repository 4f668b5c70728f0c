"""Finding the sweeps among logged runs. A sweep logs each point as an ordinary run."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ppmlink.channel.receiver import constant_weight
from ppmlink.channel.theory.predict import Prediction
from ppmlink.reports.plotting import SweepAxis
from ppmlink.reports.sweep_result import Sweep, SweepPoint
from ppmlink.results.log_reader import LoggedRun


class SweepPlace(NamedTuple):
    """The sweep that a run belongs to, and the value of the setting at which it ran."""

    sweep: str
    setting: str
    value: float
    manual: bool
    unit: str | None = None

    @property
    def amount(self) -> str:
        """The value, with its unit if the log names one."""
        return f"{self.value:g} {self.unit}" if self.unit else f"{self.value:g}"


def sweep_point(run: LoggedRun) -> SweepPlace | None:
    """Return the run's place in a sweep, or None if it is not part of one."""
    match run.header.settings.get("sweep"):
        case {"id": str(sweep), "setting": str(setting), "value": int() | float() as value, **rest}:
            unit = str(rest["unit"]) if rest.get("unit") else None
            return SweepPlace(sweep, setting, value, bool(rest.get("manual")), unit)
    return None


def theory_point(run: LoggedRun, rate: str = "ser") -> Prediction | None:
    """Return the logged prediction of `ser` or `ber`, if there is one for this receiver."""
    if run.result.calibration or _theory_of_another_receiver(run):
        return None
    match rate, run.header.settings.get("theory"):
        case "ser", {"ser": int() | float() as ser, "exact": bool(exact)}:
            return Prediction(ser, exact)
        case "ber", {"ber": int() | float() as ber, "ber_exact": bool(exact)}:
            return Prediction(ber, exact)
    return None


def _theory_of_another_receiver(run: LoggedRun) -> bool:
    """Whether the logged theory assumes a better receiver than the emulator had.

    Version 1 of the receiver's definition computed theory for the maximum-likelihood threshold and
    decoder. Its sweep points are those with no `receiver` in their settings.
    """
    settings = run.header.settings
    if "receiver" in settings or run.result.source != "emulator":
        return False
    channel = settings.get("channel") or {}
    if run.result.decode != "soft" and ("photons" in channel or "ambient" in channel):
        return True
    return not (constant_weight(run.scheme) or set(channel) <= {"flip", "snr_db"})


def sweeps_of(runs: Iterable[LoggedRun]) -> list[Sweep]:
    """Group logged runs into sweeps.

    If a point was run more than once, its last complete run is used, or else its last run.
    """
    found: dict[SweepPlace, dict[object, dict[float, LoggedRun]]] = defaultdict(dict)
    for run in runs:
        if (point := sweep_point(run)) is not None:
            key = (run.scheme, run.result.source, run.result.decode)
            series = found[point._replace(value=0)].setdefault(key, {})
            earlier = series.get(point.value)
            if run.result.complete or earlier is None or not earlier.result.complete:
                series[point.value] = run
    return [
        _sweep(of, [pair for each in series.values() for pair in sorted(each.items())])
        for of, series in found.items()
    ]


def _sweep(place: SweepPlace, runs: list[tuple[float, LoggedRun]]) -> Sweep:
    axis = SweepAxis(place.setting, place.manual, place.unit)
    points = tuple(
        SweepPoint(
            scheme=run.scheme,
            value=value,
            reached=axis.reached(value, run.result),
            unit=axis.unit,
            result=run.result,
            theory=theory_point(run),
            theory_ber=theory_point(run, "ber"),
            resumed=True,
            outdated=run.outdated,
            outdated_reason=run.outdated_reason,
        )
        for value, run in runs
    )
    interrupted = any(point.result.interrupted for point in points)
    error = next((point.result.error for point in points if point.result.error), None)
    return Sweep(points=points, interrupted=interrupted, error=error, _axis=axis)
