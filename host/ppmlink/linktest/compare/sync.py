"""A comparison of a difference system of sets (DSS) with a conventional marker and guard slots.

The first two frames have the same length and carry the same 16-PPM symbols, and one receiver serves
both. Guard slots get nearly the same overhead, and are judged on as many symbols as those frames
hold. The figure has a column for each channel and each pair of schemes.
"""

import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ppmlink.channel.options import Channel
from ppmlink.codes.dss.bounds import least_redundancy
from ppmlink.codes.dss.design import find_dss
from ppmlink.linktest.model.link import ModelLink, SimulationPlan
from ppmlink.linktest.model.simulate import channel_model, simulate
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync import Lock
from ppmlink.reports.plotting import curve_style, save_figure
from ppmlink.results.intervals import clopper_pearson
from ppmlink.results.result import Result
from ppmlink.scoring.window import window_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PPM = {"kind": "ppm", "slots": 16}
# The marker of CCSDS 142.0-B for 16-PPM.
_SEQUENCE = (0, 2, 7, 14, 1, 2, 15, 5, 8, 4, 10, 2, 14, 3, 14, 11)
_LAYOUTS = ((4, 12), (16, 240))  # marker symbols, data symbols
_FLIPS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.23, 0.26, 0.29, 0.32, 0.35, 0.38)
_MARKER_SNR_DB = (-4.0, -2.0, 0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0)
_COLD_STARTS = 41
_GUARD_WINDOWS_AT_ONCE = 256
LOCK_TIMEOUT_FRAMES = 150

_CHANNELS = {
    "flip": ("Equal peak power", "hard decisions", "Slot flip probability"),
    "snr_db": ("Equal optical energy", "soft decisions", "The marker's amplitude / σ (dB)"),
}
_ROWS = ("One-window sync errors", "Receiver's sync errors", "Frames to lock")
_MISMATCHES: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white"}
_BOUND: dict[str, Any] = {"marker": "v", "markersize": 6, "linestyle": ""}
_LOWEST_RATE = 2e-5


class SyncPoint(NamedTuple):
    """The result of one scheme on one channel, whose `flip` or `snr_db` is `value`."""

    value: float
    result: Result
    frames_to_lock: tuple[float, ...]
    """For each cold start, in increasing order; infinite if it did not lock in time."""

    @property
    def median_frames_to_lock(self) -> float:
        """The median over the cold starts, which is infinite if most did not lock in time."""
        return self.frames_to_lock[len(self.frames_to_lock) // 2]

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values, with `value` and `median_frames_to_lock` added."""
        median = self.median_frames_to_lock if self.median_frames_to_lock < math.inf else None
        return self.result.to_dict() | {"value": self.value, "median_frames_to_lock": median}


@dataclass(frozen=True)
class SyncCurve:
    """One scheme's points against `flip` at equal peak power, and `snr_db` at equal energy."""

    scheme: Scheme
    points: dict[str, list[SyncPoint]]
    window_frames: int = 1
    """The frames that count as one, for the one-window test and the time to lock.

    A frame of guard sync is a single symbol, so it gets as many as its rivals' frames hold.
    """

    def to_dict(self) -> dict[str, Any]:
        """The curve as JSON values."""
        points = [
            point.to_dict() | {"setting": setting}
            for setting, series in self.points.items()
            for point in series
        ]
        scheme = self.scheme
        figures = {"index": scheme.index, "duty": scheme.duty, "window_frames": self.window_frames}
        return {"scheme": scheme.name, **figures, "points": points}


def equal_overhead_pair(marker_symbols: int, data_symbols: int) -> tuple[Scheme, Scheme]:
    """Return a conventional marker scheme, and the best DSS scheme found in as many slots."""
    n, budget = 16 * (marker_symbols + data_symbols), 16 * marker_symbols
    marker = {"kind": "marker", "sequence": _SEQUENCE[:marker_symbols], "every": data_symbols}
    possible = (i for i in range(budget, 0, -1) if least_redundancy(n, i) <= budget)
    candidates = (find_dss(n, index, time_budget_s=0) for index in possible)
    found = next(candidate for candidate in candidates if candidate.redundancy <= budget)
    spare = sorted({*range(n)} - {*found.zeros, *found.ones})[n - budget :]
    dss = {"kind": "dss", "n": n, "zeros": [*found.zeros, *spare], "ones": found.ones}
    return (
        Scheme.from_dict({"name": f"marker, {n} slots", "sync": marker, "modulation": _PPM}),
        Scheme.from_dict({"name": f"DSS, {n} slots", "sync": dss, "modulation": _PPM}),
    )


def guard_rival(marker_symbols: int, data_symbols: int) -> Scheme:
    """Return the guard scheme that comes nearest to that pair's overhead without exceeding it."""
    guard_slots = 16 * marker_symbols // data_symbols
    name = f"guard, {(16 + guard_slots) * data_symbols} slots"
    modulation = _PPM | {"guard_slots": guard_slots}
    return Scheme.from_dict({"name": name, "sync": {"kind": "guard"}, "modulation": modulation})


def compare_sync(*, slots: int = 6_000_000, seed: int = 0) -> list[SyncCurve]:
    """Simulate each scheme for `slots` slots a point, and time its cold starts.

    The curves are each layout's marker and DSS, and then each layout's guard slots.
    """
    rng, curves = np.random.default_rng(seed), []
    rivals = [(scheme, 1) for layout in _LAYOUTS for scheme in equal_overhead_pair(*layout)]
    rivals += [(guard_rival(*layout), layout[1]) for layout in _LAYOUTS]
    for scheme, window in rivals:
        dimmed_db = 20 * math.log10(scheme.duty / rivals[0][0].duty)
        flips = [_point(scheme, window, p, Channel(flip=p), slots, rng) for p in _FLIPS]
        noise = [
            _point(scheme, window, snr_db, Channel(snr_db=snr_db - dimmed_db), slots, rng)
            for snr_db in _MARKER_SNR_DB
        ]
        curves.append(SyncCurve(scheme, {"flip": flips, "snr_db": noise}, window))
    return curves


def frames_to_lock(scheme: Scheme, channel: Channel, seed: int, window: int = 1) -> float:
    """Return the frames from a cold start at a random slot until the receiver has a true lock.

    The time runs to the end of the window that gives the lock. It is infinite after the timeout.
    Both are in units of `window` frames.
    """
    model, n = channel_model(channel, None, _decode(channel), None), scheme.frame_slots
    link = ModelLink(SimulationPlan(scheme=scheme, model=model, seed=seed, frames=None))
    while (origin := link.fed) < LOCK_TIMEOUT_FRAMES * window * n:
        for event, _ in link.step().events:
            # Nothing slips here, so true frames start at whole multiples of n into a chunk.
            if isinstance(event, Lock) and event.slot % n == 0:
                frames = (origin + event.slot + event.wait_slots) / (window * n)
                return frames if frames <= LOCK_TIMEOUT_FRAMES else math.inf
    return math.inf


def _decode(channel: Channel) -> str:
    return "host" if channel.snr_db is None else "soft"


def _point(
    scheme: Scheme,
    window: int,
    value: float,
    channel: Channel,
    slots: int,
    rng: np.random.Generator,
) -> SyncPoint:
    seed, *starts = rng.integers(1 << 31, size=1 + _COLD_STARTS).tolist()
    frames = math.ceil(slots / scheme.frame_slots)
    result = simulate(scheme, channel=channel, decode=_decode(channel), frames=frames, seed=seed)
    if result.interrupted:
        raise KeyboardInterrupt
    if window > 1:
        trials = -(-frames // window)
        counted, likely = guard_window_errors(scheme, channel, window, trials, rng)
        result = replace(
            result,
            window_trials=trials,
            window_errors=counted,
            window_sync_error_rate=clopper_pearson(counted, trials),
            ml_window_errors=likely,
            ml_window_sync_error_rate=clopper_pearson(likely, trials),
        )
    times: list[float] = []
    for start in starts:
        times.append(frames_to_lock(scheme, channel, start, window))
        if 2 * times.count(math.inf) > _COLD_STARTS:
            break  # the median is settled
    return SyncPoint(value, result, tuple(sorted(times)))


def guard_window_errors(
    scheme: Scheme, channel: Channel, symbols: int, trials: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Return how many windows of `symbols` guarded symbols fail the one-window test, by each score.

    A shift's score is the sum of its scores in the single symbols, as scoring/window.py defines
    them. The windows are independent trials.
    """
    model, test = channel_model(channel, None, _decode(channel), None), window_test(scheme)
    assert model.slot_llr is not None
    prior, errors = -math.log(scheme.symbol_slots - 1), np.zeros(2, np.int64)
    for done in range(0, trials, _GUARD_WINDOWS_AT_ONCE):
        shape = min(_GUARD_WINDOWS_AT_ONCE, trials - done), symbols
        sent = modulate(scheme, rng.integers(scheme.alphabet, size=shape))
        slots = model.transmit(sent, rng).reshape(*shape, -1)
        # A hard slot has two values, so both scores rank the shifts alike.
        light = costs = slots.sum(axis=1, dtype=np.float64)
        if model.soft:
            costs = np.logaddexp(0, model.slot_llr(slots) + prior, dtype=np.float64).sum(axis=1)
            costs /= costs[:, -1:]  # The costs of dark slots are tiny, and must not count as ties.
        errors += [test.failures(sums).sum() for sums in (light, costs)]
    return int(errors[0]), int(errors[1])


def plot_sync(curves: list[SyncCurve], path: str | os.PathLike[str]) -> None:
    """Save the figure of `compare_sync`."""
    from matplotlib.figure import Figure

    paired, guards = curves[: -len(_LAYOUTS)], curves[-len(_LAYOUTS) :]
    trios = list(zip(paired[::2], paired[1::2], guards, strict=True))
    columns = [(setting, trio) for setting in _CHANNELS for trio in trios]
    figure = Figure(figsize=(11, 8), layout="constrained")
    grid = figure.subplots(3, len(columns), sharex="col", sharey="row", height_ratios=(5, 3, 2.5))
    for (window, receiver, lock), (setting, trio) in zip(grid.T, columns, strict=True):
        for number, curve in enumerate(trio):
            points, style = curve.points[setting], curve_style(number)
            _draw_rate(window, points, "ml_window_sync_error_rate", style)
            _draw_rate(window, points, "window_sync_error_rate", style | _MISMATCHES)
            _draw_rate(receiver, points, "sync_error_rate", style)
            _draw_lock_times(lock, points, style)
        title, decisions, x_label = _CHANNELS[setting]
        window.set_title(
            f"{title}\n{decisions}, {trio[0].scheme.frame_slots} slots", fontsize="medium"
        )
        lock.set_xlabel(x_label)
    for row, label in zip(grid, _ROWS, strict=True):
        limits = (1, LOCK_TIMEOUT_FRAMES) if label == _ROWS[-1] else (_LOWEST_RATE, 1.5)
        row[0].set(ylabel=label, yscale="log", ylim=limits)
        for axes in row:
            axes.grid(True, color="0.92")
            axes.set_axisbelow(True)
    figure.legend(handles=_legend(), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle("DSS, conventional marker and guard slots at equal overhead, 16-PPM: model")
    save_figure(figure, path)


def _draw_rate(axes: "Axes", points: list[SyncPoint], name: str, style: dict[str, Any]) -> None:
    """Draw the rates with their 95% intervals, and an upper bound where no error was seen."""
    values, rates = [p.value for p in points], [getattr(p.result, name) for p in points]
    seen = [bool(rate.value) for rate in rates]
    middle, low, high = (
        np.where(seen, [getattr(rate, end) for rate in rates], np.nan)
        for end in ("value", "low", "high")
    )
    axes.plot(values, middle, **style)
    axes.vlines(values, low, high, color=style["color"], alpha=0.5, linewidth=0.8)
    for at, rate in enumerate(rates):
        if not seen[at] and (any(seen[max(at - 1, 0) : at + 2]) or not any(seen)):
            axes.plot(values[at], rate.high, **style | _BOUND)


def _draw_lock_times(axes: "Axes", points: list[SyncPoint], style: dict[str, Any]) -> None:
    """Draw the median time to lock, inside the band between its quartiles."""
    if locked := [point for point in points if math.isfinite(point.median_frames_to_lock)]:
        times = np.minimum([point.frames_to_lock for point in locked], LOCK_TIMEOUT_FRAMES)
        low, median, high = np.percentile(times, [25, 50, 75], axis=1)
        values = [point.value for point in locked]
        axes.plot(values, median, **style)
        axes.fill_between(values, low, high, color=style["color"], alpha=0.15, linewidth=0)


def _legend() -> list[Any]:
    from matplotlib.lines import Line2D

    keys: dict[str, dict[str, Any]] = {
        "conventional marker": curve_style(0),
        "DSS": curve_style(1),
        "guard slots": curve_style(2),
        "likelihood score": {"color": "0.3"},
        "mismatch count": {"color": "0.3"} | _MISMATCHES,
        "no error seen: 95% bound": {"color": "0.3"} | _BOUND,
    }
    return [Line2D([], [], label=label, **look) for label, look in keys.items()]
