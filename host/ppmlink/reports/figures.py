"""Drawing the figures of a report.

Each figure is an SVG picture with its source written on it, so that a modelled or emulated result
is still labelled when the picture is copied out of the page.
"""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator
from numpy.typing import NDArray

from ppmlink.modem.scheme import Scheme
from ppmlink.results.log_reader import LoggedRun
from ppmlink.results.result import Result
from ppmlink.results.wording import lower_limit, source_text
from ppmlink.text import printable

_MOST_STEPS = 240
_MOST_BARS = 256
_WIDTH_IN = 5
_BLUE, _ORANGE, _GREEN, _GREY, _RED = "#0072b2", "#e69f00", "#009e73", "#555555", "#c0392b"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("s", 1), ("ms", 1e-3))


@dataclass(frozen=True)
class RateSeries:
    """A run's counts in steps of time. Each step lies between two link times in `edges_s`."""

    edges_s: NDArray[np.float64]
    counted: dict[str, NDArray[np.int64]]

    def rate(self, errors: NDArray[np.int64], trials: str) -> NDArray[np.float64]:
        """Return the errors per trial in each step, or NaN where there was no trial."""
        total = self.counted[trials]
        return np.where(total > 0, errors / np.maximum(total, 1), np.nan)


def timeline(history: NDArray[np.void]) -> RateSeries:
    """Merge the rows of a run's history into few enough steps to plot.

    The rows hold running totals, so skipping a row loses none of its errors.
    """
    rows = np.unique(np.linspace(-1, len(history) - 1, _MOST_STEPS + 1).round().astype(int))[1:]
    kept = history[rows]
    # A stalled run logs the same link time again and again. Only the last such row is kept.
    times_s = np.maximum.accumulate(kept["link_time_s"])
    moved_on = np.diff(times_s, append=np.inf) > 0
    moved_on &= times_s > 0
    kept = kept[moved_on]
    totals = [name for name in history.dtype.names or () if history.dtype[name].kind == "i"]
    return RateSeries(
        np.concatenate([[0.0], times_s[moved_on]]),
        {name: np.diff(kept[name], prepend=0) for name in totals},
    )


@dataclass(frozen=True)
class Picture:
    """A finished figure, with the words that go under it."""

    svg: bytes
    caption: str
    sources: tuple[str, ...]


def picture(
    draw: Callable[[Axes], None],
    caption: str,
    results: Iterable[Result],
    *,
    height_in: float = 3.3,
    left_in: float = 0.7,
) -> Picture:
    """Draw a figure, and stamp it with the sources of the results that it shows."""
    shown = list(results)
    sources = tuple(sorted({result.source for result in shown}))
    stamp = source_text(sources[0]) if len(sources) == 1 else " and ".join(sources)
    stamp += "" if all(result.complete for result in shown) else "; has unfinished data"
    svg = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "0", "font.size": 9})
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure = Figure(figsize=(_WIDTH_IN, height_in))
        # The margins are fixed because a layout engine would draw each figure three times.
        top, bottom = 1 - 0.45 / height_in, 0.5 / height_in
        figure.subplots_adjust(left=left_in / _WIDTH_IN, right=0.96, top=top, bottom=bottom)
        axes = figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes)
        figure.suptitle(printable(stamp), x=0.99, ha="right", size=8, c=_GREY, parse_math=False)
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return Picture(svg.getvalue(), caption, sources)


def run_pictures(run: LoggedRun) -> list[Picture]:
    """Draw a run's rates over time, and whatever error structure it has."""
    result, steps = run.result, timeline(run.history)
    figures: list[tuple[Callable[[Axes], None], str]] = []
    if steps.counted["frames_sent"].sum() > 0:
        caption = (
            "Rates over time. A dotted line is a step with no error, drawn at 1 / trials. "
            "A mark on top is a step that holds such an event."
        )
        figures.append((partial(_draw_timeline, steps), caption))
    if result.errors_by_slot and any(result.errors_by_slot):
        figures.append((partial(_draw_slots, result, run.scheme), "Errors by slot position."))
    if result.burst_lengths or result.sync_burst_lengths:
        figures.append((partial(_draw_bursts, result), "Burst lengths: errors in a row."))
    if result.confusion and result.symbol_errors and _wrong_symbols(result).any():
        caption = "Symbol confusion. Correct decisions are left blank."
        figures.append((partial(_draw_confusion, result), caption))
    return [picture(draw, caption, [result]) for draw, caption in figures]


def comparison_picture(numbered: Sequence[tuple[int, Result]]) -> Picture:
    """Draw the rates of several runs, with a row for each run."""
    caption = "Runs side by side, with 95% intervals. A triangle is an upper bound: no error seen."
    results = [result for _, result in numbered]
    draw = partial(_draw_comparison, numbered)
    return picture(draw, caption, results, height_in=1.2 + 0.35 * len(results), left_in=1.5)


def _mark_decades(axis: Axis) -> None:
    """Label a logarithmic axis in plain text, which Matplotlib draws far faster than mathtext."""

    def label(value: float, _: float) -> str:
        return "10" + str(round(np.log10(value))).translate(_SUPERSCRIPTS)

    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(label)


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            frameon=False,
            fontsize=8,
            borderaxespad=0.1,
            columnspacing=1,
            handlelength=1.3,
        )


def _draw_timeline(steps: RateSeries, axes: Axes) -> None:
    counted, end_s = steps.counted, steps.edges_s[-1]
    unit, unit_s = next((u for u in _TIME_UNITS if end_s >= 3 * u[1]), _TIME_UNITS[-1])
    edges = steps.edges_s / unit_s
    axes.set_yscale("log")
    for label, errors, trials, colour in (
        ("symbol", counted["symbol_errors"], "symbols", _BLUE),
        ("bit", counted["bit_errors"], "bits", _GREEN),
        ("sync", counted["frames_sent"] - counted["frames_delivered"], "frames_sent", _ORANGE),
    ):
        rate = steps.rate(np.maximum(errors, 1), trials)
        for shown, style, name in ((errors > 0, "-", label), (errors <= 0, ":", None)):
            heights = np.repeat(np.where(shown, rate, np.nan), 2)
            cap = "projecting" if name else "butt"
            times = np.repeat(edges, 2)[1:-1]
            axes.plot(times, heights, ls=style, c=colour, label=name, solid_capstyle=cap)
    middles = (edges[:-1] + edges[1:]) / 2
    for name, label, marker, colour in (
        ("lock_losses", "lock lost", "v", _RED),
        ("overruns", "overrun", "x", _GREY),
    ):
        if len(times := middles[counted[name] > 0]):
            top, on_axes = np.full(len(times), 0.98), axes.get_xaxis_transform()
            axes.plot(times, top, marker, ms=4, c=colour, label=label, transform=on_axes)
    low, high = axes.get_ylim()
    axes.set(xlabel=f"link time ({unit})", ylabel="error rate", xlim=(0, edges[-1]))
    axes.set_ylim(10 ** np.floor(np.log10(low)), 2 * 10 ** min(np.ceil(np.log10(high)), 0))
    _mark_decades(axes.yaxis)
    axes.grid(alpha=0.25)
    _legend(axes)


def _draw_slots(result: Result, scheme: Scheme, axes: Axes) -> None:
    errors = np.array(result.errors_by_slot)
    slots = np.arange(len(errors))
    group = -(-len(errors) // _MOST_BARS)
    starts = slots[::group]
    edges = np.append(starts, len(errors)) - 0.5
    below = np.zeros(len(starts))
    lit, dark = np.isin(slots, scheme.ones), np.isin(slots, scheme.zeros)
    for label, chosen, colour in (
        ("data", ~(lit | dark), _BLUE),
        ("lit marker", lit, _ORANGE),
        ("dark marker", dark, _GREY),
    ):
        if chosen.any():
            above = below + np.add.reduceat(errors * chosen, starts) / np.diff(edges)
            axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=label, lw=0)
            below = above
    y_label = "wrong slots" if group == 1 else f"wrong slots (mean of {group} positions)"
    axes.set(xlabel="slot in the frame", ylabel=y_label, xlim=(edges[0], edges[-1]))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=group == 1))
    if below.max() >= 1000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    _legend(axes)


def _draw_bursts(result: Result, axes: Axes) -> None:
    series = (
        ("wrong symbols", result.burst_lengths or (), _BLUE, -0.2),
        ("lost frames", result.sync_burst_lengths or (), _ORANGE, 0.2),
    )
    classes = sorted({(low, high) for _, rows, _, _ in series for low, high, _ in rows})
    for label, rows, colour, shift in series:
        if rows:
            shift *= bool(result.burst_lengths and result.sync_burst_lengths)
            places = [classes.index((low, high)) + shift for low, high, _ in rows]
            axes.bar(places, [row[2] for row in rows], 0.4, color=colour, label=label, log=True)
    names = [str(low) if low == high else f"≥{low}" for low, high in classes]
    crowded = len(names) * max(map(len, names)) > 40
    axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0, size=8)
    axes.figure.subplots_adjust(bottom=0.27 if crowded else None)
    axes.set(xlabel="length of burst", ylabel="bursts", xlim=(-0.7, max(len(names), 4) - 0.3))
    axes.set_ylim(0.5, max(axes.get_ylim()[1], 10))
    _mark_decades(axes.yaxis)
    _legend(axes)


def _wrong_symbols(result: Result) -> NDArray[np.int64]:
    """Return the confusion matrix with its diagonal, the right decisions, set to zero."""
    matrix = np.array(result.confusion, dtype=np.int64)
    np.fill_diagonal(matrix, 0)
    return matrix


def _draw_confusion(result: Result, axes: Axes) -> None:
    wrong, group = _wrong_symbols(result), result.confusion_group or 1
    end = len(wrong) * group - 0.5
    image = axes.imshow(
        np.where(wrong > 0, wrong, np.nan),
        norm=LogNorm(1, max(int(wrong.max()), 10)),
        cmap="viridis_r",
        extent=(-0.5, end, end, -0.5),
        interpolation="nearest",
    )
    grouped = "" if group == 1 else f" (in groups of {group})"
    axes.set(xlabel=f"decoded symbol{grouped}", ylabel="sent symbol")
    axes.spines[["top", "right"]].set_visible(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    _mark_decades(axes.figure.colorbar(image, ax=axes, label="errors").ax.yaxis)


def _draw_comparison(numbered: Sequence[tuple[int, Result]], axes: Axes) -> None:
    axes.set_xscale("log")
    for name, label, colour, shift in (
        ("ser", "symbol", _BLUE, -0.22),
        ("ber", "bit", _GREEN, 0),
        ("sync_error_rate", "sync", _ORANGE, 0.22),
    ):
        rates = [(row + shift, getattr(result, name)) for row, (_, result) in enumerate(numbered)]
        seen = [(y, rate) for y, rate in rates if rate and rate.value]
        clean = [(y, rate) for y, rate in rates if rate and not rate.value]
        rows = [y for y, _ in seen]
        axes.plot([rate.value for _, rate in seen], rows, "o", ms=3.5, c=colour, label=label)
        for y, rate in seen:
            axes.plot([lower_limit(rate), rate.high], [y, y], c=colour, lw=1)
        axes.plot([r.high for _, r in clean], [y for y, _ in clean], "<", c=colour, mfc="none")
    labels = [
        f"{number}: {printable(result.scheme)[:16]}\n{result.source}"
        + ("" if result.complete else ", unfinished")
        for number, result in numbered
    ]
    axes.set_yticks(range(len(labels)), labels, parse_math=False, size=8)
    low, high = axes.get_xlim()
    axes.set(xlabel="error rate", ylim=(len(labels) - 0.5, -0.5))
    axes.set_xlim(10 ** np.floor(np.log10(low)), 1.5 * 10 ** min(np.ceil(np.log10(high)), 0))
    _mark_decades(axes.xaxis)
    axes.grid(alpha=0.25, axis="x")
    for row in range(0, len(labels), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    _legend(axes)
