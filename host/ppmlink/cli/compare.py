"""`ppmlink compare`: the two comparisons of docs/comparisons.md."""

from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink import units
from ppmlink.cli import options
from ppmlink.cli.output import plot_after_result, print_json, tell
from ppmlink.cli.streams import also_writing

if TYPE_CHECKING:
    from ppmlink.linktest.compare.modulation import ModulationCurve
    from ppmlink.linktest.compare.sync import SyncCurve

_SYNC_RATES = {
    "window_sync_error_rate": "one window, mismatches",
    "ml_window_sync_error_rate": "one window, likelihood",
    "sync_error_rate": "receiver sync errors",
}


class _Subject(StrEnum):
    MODULATION = "modulation"
    SYNC = "sync"


def command(
    subject: Annotated[
        _Subject,
        typer.Argument(
            help="modulation: 16-ary PPM, generalized EPPM and EPPM, as in the paper, and OOK. "
            "sync: a DSS against a conventional marker and guard slots at equal overhead."
        ),
    ],
    plot: Annotated[
        Path | None,
        typer.Option("--plot", "--output", metavar="FILE", help="Plot to .png, .svg or .pdf."),
    ] = None,
    slots: Annotated[
        int | None, options.parsed(units.parse_count, "COUNT", "The most slots for each point.")
    ] = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
) -> None:
    """Compare modulations, or ways to synchronize, on the model."""
    from ppmlink.linktest.compare.modulation import compare_modulations, plot_modulations
    from ppmlink.linktest.compare.sync import compare_sync, plot_sync
    from ppmlink.reports.plotting import check_plot_path

    if plot is not None:
        check_plot_path(plot)
    settings = {"seed": seed or 0} | ({} if slots is None else {"slots": slots})
    tell("simulating; this takes a minute or two")
    if subject is _Subject.MODULATION:
        codes = compare_modulations(**settings)
        curves, lines = [curve.to_dict() for curve in codes], _modulation_lines(codes)
        draw = partial(plot_modulations, codes)
    else:
        markers = compare_sync(**settings)
        curves, lines = [curve.to_dict() for curve in markers], _sync_lines(markers)
        draw = partial(plot_sync, markers)
    with also_writing(plot):
        if as_json:
            print_json({"format": 1, "source": "model", "curves": curves})
        else:
            print(*lines, sep="\n", flush=True)
        code = 0 if plot is None else plot_after_result(partial(draw, plot))
    raise typer.Exit(code)


def _modulation_lines(curves: "list[ModulationCurve]") -> Iterator[str]:
    yield "Union bound: gamma in dB for a symbol error rate of 1e-6, at equal"
    yield " " * 16 + "".join(f"{basis:>19}" for basis in curves[0].needed_db())
    for curve in curves:
        yield f"{curve.scheme.name:16}" + "".join(
            f"{db:19.2f}" for db in curve.needed_db().values()
        )


def _sync_lines(curves: "list[SyncCurve]") -> Iterator[str]:
    from ppmlink.linktest.compare.sync import LOCK_TIMEOUT_FRAMES
    from ppmlink.results.wording import rate_text

    yield "Source: model, not hardware. snr_db is the marker's; others get equal optical energy."
    for curve in curves:
        yield f"\n{curve.scheme.name}: index {curve.scheme.index}, duty {curve.scheme.duty:.1%}"
        if curve.window_frames > 1:
            yield f"{curve.window_frames} symbols count as one window, and as one frame to lock."
        yield " " * 13 + "".join(f"{name:29}" for name in _SYNC_RATES.values()) + "frames to lock"
        for setting, points in curve.points.items():
            for point in points:
                rates = (rate_text(getattr(point.result, name)) for name in _SYNC_RATES)
                median = point.median_frames_to_lock
                yield (
                    f"{setting:6} {point.value:<6g}"
                    + "".join(f"{rate:29}" for rate in rates)
                    + (f"over {LOCK_TIMEOUT_FRAMES}" if median == float("inf") else f"{median:.1f}")
                )
