"""A sweep's points, and their plot."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ppmlink.channel.theory.predict import Prediction, predict_from, theory_record
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme
from ppmlink.reports.plotting import Curve, SweepAxis, draw_sweep, save_figure
from ppmlink.results import wording
from ppmlink.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # Matplotlib is slow to import, and tools that read annotations need the name.

SWEEP_FORMAT = 1
RATES = {
    "ser": "Symbol error rate",
    "ber": "Bit error rate",
    "sync_error_rate": "Sync error rate",
    "symbol_loss_rate": "Symbol loss rate",
    "window_sync_error_rate": "One-window sync error rate",
    "ml_window_sync_error_rate": "One-window sync error rate, likelihood score",
}
COLUMNS = {wording.THEORY: ("ser", "ber"), wording.SAMPLED: ("ser", "ber")}
"""The rates that a table shows for the kinds of estimate that have no sync errors."""
_HEADINGS = {
    "ber": "BER",
    "sync_error_rate": "sync errors",
    "symbol_loss_rate": "symbol loss",
    "window_sync_error_rate": "window sync",
    "ml_window_sync_error_rate": "ML window sync",
}
_THEORY_POINTS = 80


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """One scheme at one value of the setting.

    Attributes:
        scheme: The scheme.
        value: The setting's value, as asked for.
        reached: The value as it was run. A board takes the nearest slot rate that it can reach.
        unit: A threshold's unit: `V`, or `pulse amplitudes` on the model without a front end.
        result: The counts and rates.
        theory: The symbol error rate that the channel options predict.
        theory_ber: The bit error rate that they predict.
        resumed: Whether the result was read from the log, not run now.
        outdated: Whether it was resumed from an earlier release, which made it in a way that has
            since been corrected.
        outdated_reason: What was corrected, or None.
    """

    scheme: Scheme = field(repr=False)
    value: float
    reached: float
    unit: str | None = None
    result: Result
    theory: Prediction | None
    theory_ber: Prediction | None = None
    resumed: bool
    outdated: bool = False
    outdated_reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values, with `value`, `theory`, `resumed` and `outdated`."""
        return self.result.to_dict() | {
            "value": self.value,
            "theory": theory_record(self.theory, self.theory_ber),
            "resumed": self.resumed,
            "outdated": self.outdated,
            "outdated_reason": self.outdated_reason,
        }


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The outcome of `sweep`.

    Attributes:
        points: The points, in the order they were taken. The last may be unfinished.
        interrupted: Whether Ctrl-C cut it short.
        error: The error that cut it short, if any.
        skipped: The number of points that `floor` spared.
    """

    points: tuple[SweepPoint, ...]
    interrupted: bool
    error: str | None
    skipped: int = 0
    _axis: SweepAxis
    _floor: float | None = None
    _predict: Callable[[Scheme, float, str], Prediction | None] | None = field(
        default=None, compare=False
    )
    """Predicts a rate at any value of the setting. It is None for a sweep read from a log."""

    @property
    def setting(self) -> str:
        """What was varied."""
        return self._axis.setting

    @property
    def complete(self) -> bool:
        """Whether every point was taken, or skipped for being under the floor."""
        return not self.interrupted and self.error is None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink sweep`."""
        return {
            "format": SWEEP_FORMAT,
            "setting": self.setting,
            "unit": self._axis.unit,
            "complete": self.complete,
            "interrupted": self.interrupted,
            "error": self.error,
            "skipped": self.skipped,
            "points": [point.to_dict() | {"setting": self.setting} for point in self.points],
        }

    def __repr__(self) -> str:
        return f"<Sweep of {self._title()}>"

    def __str__(self) -> str:
        return wording.text_table(f"Sweep of {self._title()}", self._rows())

    def _repr_html_(self) -> str:
        return wording.html_table(f"Sweep of {self._title()}", self._rows())

    def _title(self) -> str:
        sources = sorted({wording.source_text(point.result.source) for point in self.points})
        count = f"{len(self.points)} point{'s' * (len(self.points) != 1)}"
        ending = [] if self.complete else [f"unfinished: {self.error or 'interrupted'}"]
        return "; ".join([f"{self.setting}: {count}", *sources, *ending])

    def _rows(self) -> list[tuple[str, ...]]:
        setting = f"{self.setting} ({self._axis.unit})" if self._axis.unit else self.setting
        estimate = self.points[0].result.estimate if self.points else "counted"
        columns = COLUMNS.get(estimate, ("ser", "sync_error_rate", "symbol_loss_rate"))
        headings = (heading(rate, estimate) for rate in columns)
        rows: list[tuple[str, ...]] = [(setting, "scheme", *headings, "")]
        for point in self.points:
            result, rates = point.result, (rate_cell(point, rate) for rate in columns)
            notes = ", ".join(filter(None, (wording.caveats(result), "outdated" * point.outdated)))
            rows += [(f"{point.reached:.8g}", result.scheme, *rates, notes)]
        return rows

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        ax: "Axes | None" = None,
        *,
        rate: str = "ser",
    ) -> "Axes":
        """Plot one rate of the finished points, with theory if there is any.

        Args:
            path: A PNG, SVG, PDF or EPS file to save the whole figure to, if any.
            ax: Matplotlib axes to draw on, which may hold other sweeps; by default new ones.
            rate: `ser`, `ber`, `sync_error_rate`, `symbol_loss_rate`, `window_sync_error_rate` or
                `ml_window_sync_error_rate`.

        Returns:
            The axes, for you to adjust.

        Raises:
            InputError: The rate or the extension is unknown, or the file cannot be written.
        """
        from matplotlib.figure import Figure

        rate = rate_name(rate)
        finished = [point for point in self.points if point.result.complete]
        axes = Figure(figsize=(7.5, 5), layout="constrained").subplots() if ax is None else ax
        curves = replace(self, points=tuple(finished))._curves(rate)
        draw_sweep(axes, curves, x_label=self._axis.label, y_label=RATES[rate], floor=self._floor)
        title = sorted({wording.decode_text(point.result) for point in self.points} - {""})
        if any(point.result.source != wording.THEORY for point in finished):
            title.append("95% intervals")
        doubts = [] if self.complete else ["unfinished sweep"]
        if outdated := sum(point.outdated for point in finished):
            doubts.append(f"{outdated} of {len(finished)} points outdated")
        if ax is None or doubts:
            axes.set_title(", ".join(title + doubts), fontsize="medium")
        if path is not None:
            save_figure(axes.figure.figure, path)
        return axes

    def _curves(self, rate: str, *, fit: bool = True) -> list[Curve]:
        """Return a curve for each scheme, source and kind of decision.

        With `fit`, a board's or the emulator's curve that has no other theory gets the theory for
        the noise that each point observed.
        """
        series: dict[object, list[SweepPoint]] = {}
        for point in self.points:
            key = point.scheme, point.result.source, point.result.decode == "soft"
            series.setdefault(key, []).append(point)
        return [self._curve(points, rate, fit) for points in series.values()]

    def _curve(self, points: list[SweepPoint], rate: str, fit: bool) -> Curve:
        scheme, source = points[0].scheme, points[0].result.source
        xs = [point.reached for point in points]
        theory = [(p.reached, {"ser": p.theory, "ber": p.theory_ber}.get(rate)) for p in points]
        # A smooth curve is drawn only if it agrees with the theory of every point. It does not if a
        # point had another receiver, as with a saved calibration.
        if self._predict is not None and all(
            point.theory == self._predict(scheme, point.value, "ser") for point in points
        ):
            low, high = min(xs), max(xs)
            between = np.geomspace if low > 0 else np.linspace
            grid = sorted({*xs, *between(low, high, _THEORY_POINTS)[1:-1].tolist()})
            theory = [(x, self._predict(scheme, min(max(x, low), high), rate)) for x in grid]
        fitted = (
            fit
            and source not in ("model", wording.THEORY)
            and not any(predicted for _, predicted in theory)
        )
        if fitted:
            theory = [(p.reached, predict_from(p.result, scheme, rate)) for p in points]
        known = [(x, predicted) for x, predicted in theory if predicted is not None]
        return Curve(
            scheme.label,
            source,
            [(point.reached, getattr(point.result, rate)) for point in points],
            [(x, predicted.value) for x, predicted in known],
            exact=all(predicted.exact for _, predicted in known),
            fitted=fitted,
            sampled=points[0].result.estimate == wording.SAMPLED,
        )


def heading(rate: str, estimate: str) -> str:
    """Return the heading of a rate's column in a table of points."""
    return _HEADINGS.get(rate, "SER" if estimate == wording.THEORY else "SER [95% interval]")


def rate_cell(point: SweepPoint, rate: str) -> str:
    """Format one rate of a point, which for a sweep of theory alone is a prediction."""
    if point.result.source != wording.THEORY:
        return wording.rate_text(getattr(point.result, rate))
    return theory_cell(point.theory_ber if rate == "ber" else point.theory) or "no theory"


def theory_cell(theory: Prediction | None) -> str:
    """Format a prediction, with <= before an upper bound."""
    return "" if theory is None else "<=" * (not theory.exact) + wording.ratio_text(theory.value)


def rate_name(text: str) -> str:
    """Return the field of a result that a short name, such as `sync` or `loss`, stands for."""
    name = text.strip().lower().replace("-", "_")
    short = {"sync": "sync_error_rate", "loss": "symbol_loss_rate"} | {
        window: f"{window}_sync_error_rate" for window in ("window", "ml_window")
    }
    name = short.get(name, name)
    if name not in RATES:
        raise InputError(
            f"{option('rate', text)} is unknown; choose ser, ber, sync, loss, window or ml-window"
        )
    return name
