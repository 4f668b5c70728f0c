"""Plots of a recording: its waveform, its eye diagram and its decoded spans."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ppmlink.arrays import Floats
from ppmlink.errors import option
from ppmlink.recordings.recording import RecordingGap, Sampled, Transitions
from ppmlink.recordings.slicing import SlotBlock, SoftTiming, slot_stream
from ppmlink.recordings.survey import Guess, Survey
from ppmlink.recovery.baseline import fit_baseline
from ppmlink.recovery.hum import fit_hum
from ppmlink.reports.plotting import save_figure
from ppmlink.results.wording import source_text
from ppmlink.text import printable
from ppmlink.units import format_si

_TRACE, _DECODED, _LOST, _GAP = "#0072B2", "#009E73", "#D55E00", "0.45"
_COLUMNS = 2000
_DETAIL_SLOTS = 80
_EYE_SLOTS = 3000
_MOST_EYE_SAMPLES = 2_000_000
_POINTS_PER_SLOT = 48


def plot_inspection(
    found: Survey, file: str | os.PathLike[str], path: str | os.PathLike[str]
) -> None:
    """Save the whole waveform, a close-up and the eye diagram."""
    figure = _figure(found, file, height=6.2)
    axes = figure.subplot_mosaic([["whole", "whole"], ["detail", "eye"]], width_ratios=[3, 2])
    _draw_whole(axes["whole"], found)
    if found.best and (clock := _slot_boundaries(found, found.best)):
        _draw_detail(axes["detail"], found, *clock)
        _draw_eye(axes["eye"], found, found.best, *clock)
    else:
        axes["detail"].text(
            0, 0.8, f"No slot clock was found; {option('slot_rate_hz')} supplies one."
        )
        for name in ("detail", "eye"):
            axes[name].set_axis_off()
    save_figure(figure, Path(path))


def plot_spans(
    found: Survey,
    spans: Sequence[tuple[float, float, str]],
    file: str | os.PathLike[str],
    path: str | os.PathLike[str],
) -> None:
    """Save the waveform with each span (start and end in ticks, and its ending) marked."""
    figure = _figure(found, file, height=3.4)
    axes, scale = figure.subplots(), found.recording.ticks_hz or 1
    _draw_whole(axes, found)
    bars = [(start / scale, (end - start) / scale) for start, end, _ in spans]
    along = axes.get_xaxis_transform()
    axes.broken_barh(bars, (0.95, 0.05), transform=along, color=_DECODED, label="frames decoded")
    if lost := [end / scale for _, end, ending in spans if ending in ("loss", "dark")]:
        axes.vlines(lost, 0, 1, transform=along, color=_LOST, label="sync lost")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    save_figure(figure, Path(path))


def _figure(found: Survey, file: str | os.PathLike[str], height: float) -> Figure:
    figure = Figure(figsize=(9.5, height), layout="constrained")
    title = f"{Path(file).name[-60:]}, channel {found.channel.name[:30]}"
    if found.recording.source:
        title += f" ({source_text(found.recording.source)})"
    figure.suptitle(printable(title), parse_math=False)
    return figure


def _label(axes: Axes, found: Survey) -> None:
    timed, channel = found.recording.ticks_hz, found.channel
    axes.xaxis.set_major_formatter(EngFormatter("s" if timed else ""))
    axes.set_xlabel("Time" if timed else "Sample")
    unit = channel.unit if isinstance(channel, Sampled) else ""
    axes.set_ylabel(printable(f"Level ({unit[:12]})") if unit else "Level", parse_math=False)
    axes.margins(x=0, y=0.12)


def _draw_whole(axes: Axes, found: Survey) -> None:
    """Draw the whole recording as the lowest and highest level in each column of pixels.

    Drawing both extremes means that no pulse can fall between two pixels.
    """
    recording, channel = found.recording, found.channel
    scale = recording.ticks_hz or 1
    if isinstance(channel, Transitions):
        ticks = np.linspace(0, channel.length, _COLUMNS + 1)
        passed = channel.times.searchsorted(ticks, "right")
        level, moves = (passed + channel.starts_high) % 2, np.diff(passed, append=passed[-1]) > 0
        stored, lost = ticks.copy(), 0.0
        for gap in channel.gaps:
            label = None if gap is not channel.gaps[0] else "gap in the recording"
            span = (gap.at + lost) / scale, (gap.at + lost + gap.lost) / scale
            axes.axvspan(*span, color=_GAP, alpha=0.6, label=label)
            ticks[stored >= gap.at] += gap.lost
            lost += gap.lost
        cuts = np.searchsorted(stored, [gap.at for gap in channel.gaps])
        columns = ticks, np.where(moves, 0.0, level), np.where(moves, 1.0, level)
        ticks, low, high = (np.insert(column, cuts, np.nan) for column in columns)
        parts = [(ticks, low, high)]
    else:
        parts, position, step = [], 0, max(1, recording.samples // _COLUMNS)
        for piece in recording.pieces(channel):
            if isinstance(piece, RecordingGap):
                label = None if piece is not recording.gaps[0] else "gap in the recording"
                span = position / scale, (position + piece.lost) / scale
                axes.axvspan(*span, color=_GAP, alpha=0.6, label=label)
                parts.append((np.array([position]), np.array([np.nan]), np.array([np.nan])))
                position += piece.lost
            else:
                starts = np.arange(0, len(piece), step)
                extremes = np.minimum.reduceat(piece, starts), np.maximum.reduceat(piece, starts)
                parts.append((position + starts.astype(float), extremes[0], extremes[1]))
                position += len(piece)
    ticks, low, high = (np.concatenate(part) for part in zip(*parts, strict=True))
    line = np.stack([low, high], axis=1).ravel()
    axes.plot(np.repeat(ticks, 2) / scale, line, color=_TRACE, linewidth=0.6)
    axes.set_title("Whole recording", loc="left")
    _label(axes, found)
    if recording.gaps:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)


def _slot_boundaries(found: Survey, guess: Guess) -> tuple[Floats, float] | None:
    """Return the ticks of the signal's first slot boundaries, and the ticks lost before them.

    The result is None if the channel has too few slots to draw.
    """
    stream = slot_stream(
        found.recording, found.channel, guess.timing, inverted=guess.inverted, duty=None
    )
    start = found.levels.busiest_at if found.levels and isinstance(guess.timing, SoftTiming) else 0
    parts: list[Floats] = []
    lost = 0.0
    for block in stream:
        if not isinstance(block, SlotBlock):
            if parts:
                break
            lost += block.lost
        elif block.ticks[-1] >= start and (parts or (block.slots > 0.5).any()):
            whole = np.arange(np.ceil(block.boundaries[0]), block.boundaries[-1])
            ticks = np.interp(whole, block.boundaries, block.ticks)
            first = max(np.argmax(block.slots > 0.5) - 3, np.searchsorted(ticks, start))
            parts.append(ticks[0 if parts else first :])
            if sum(map(len, parts)) >= _EYE_SLOTS:
                break
    count = _EYE_SLOTS
    if isinstance(found.channel, Sampled):
        count = min(count, max(8, int(_MOST_EYE_SAMPLES / guess.timing.period)))
    boundaries = np.concatenate([np.zeros(0), *parts])[:count]
    return (boundaries, lost) if len(boundaries) >= 3 else None


def _levels_at(found: Survey, ticks: Floats) -> Floats:
    """Return the channel's level at each of the ticks, interpolating between samples."""
    channel = found.channel
    if isinstance(channel, Transitions):
        return (channel.times.searchsorted(ticks) + channel.starts_high) % np.float64(2)
    first, stop = max(int(ticks.min()) - 1, 0), int(ticks.max()) + 2
    parts, position = [], 0
    for chunk in channel.chunks():
        parts.append(chunk[max(first - position, 0) : stop - position].copy())
        if (position := position + len(chunk)) >= stop:
            break
    values = np.concatenate(parts)
    return np.asarray(np.interp(ticks, first + 0.5 + np.arange(len(values)), values))


def _draw_detail(axes: Axes, found: Survey, boundaries: Floats, lost: float) -> None:
    """Draw the first slots of the signal, with a line at each slot boundary."""
    shown, scale = boundaries[: _DETAIL_SLOTS + 1], found.recording.ticks_hz or 1
    ticks = np.linspace(shown[0], shown[-1], len(shown) * _POINTS_PER_SLOT)
    along = axes.get_xaxis_transform()
    axes.vlines((shown + lost) / scale, 0, 1, transform=along, color="0.88", linewidth=0.6)
    axes.plot((ticks + lost) / scale, _levels_at(found, ticks), color=_TRACE, linewidth=1)
    axes.set_title(f"{len(shown) - 1} slots", loc="left")
    axes.locator_params(axis="x", nbins=5)
    _label(axes, found)


def _draw_eye(axes: Axes, found: Survey, guess: Guess, boundaries: Floats, _: float) -> None:
    """Draw the eye diagram: how often the waveform passes each point of a two-slot interval."""
    count, points = len(boundaries) - 1, _POINTS_PER_SLOT
    places = (np.arange(count * points) + 0.5) / points
    levels = _levels_at(found, np.interp(places, np.arange(count + 1), boundaries))
    levels = levels.reshape(count, points)
    if isinstance(guess.timing, SoftTiming):
        ticks_hz = found.recording.ticks_hz
        rate_hz = points * ticks_hz / guess.timing.period if ticks_hz else None
        if (hum := fit_hum(levels.ravel(), rate_hz)) is not None:
            levels -= hum.reshape(count, points)
        drift = fit_baseline(levels.mean(axis=1), caution=6)
        levels -= (drift - drift.mean())[:, None]
        axes.set_ylabel("Level, drift removed")
    low, high = levels.min(), levels.max()
    margin = 0.1 * (high - low) or 0.5
    bounds = np.linspace(low - margin, high + margin, 101)
    flat = levels.ravel()
    # Each step lights every row that it crosses, so that an abrupt edge is drawn as a line.
    rows = np.sort(np.searchsorted(bounds, [flat[:-1], flat[1:]]) - 1, axis=0)
    density = np.zeros((len(bounds), points))
    np.add.at(density, (rows[0], np.arange(len(flat) - 1) % points), 1)
    np.add.at(density, (rows[1] + 1, np.arange(len(flat) - 1) % points), -1)
    density = np.roll(np.tile(np.cumsum(density, axis=0)[:-1], 2), points // 2, axis=1)
    axes.imshow(
        density,
        origin="lower",
        aspect="auto",
        extent=(-0.5, 1.5, bounds[0], bounds[-1]),
        cmap="Blues",
        norm=LogNorm(0.2, density.max()),
        interpolation="nearest",
    )
    ticks_hz = found.recording.ticks_hz
    rate = f" at {format_si(ticks_hz / guess.timing.period, 'slot/s')}" if ticks_hz else ""
    axes.set_title(f"Eye of {count:,} slots{rate}", loc="left")
    axes.set_xlabel("Slots")
    axes.set_xticks([-0.5, 0, 0.5, 1, 1.5])
