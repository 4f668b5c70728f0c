"""`ppmlink calibrate`: choose the threshold, the sampling phase and the slot rate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink import units
from ppmlink.cli import board_options, options
from ppmlink.cli.output import print_json, print_outcome, tell
from ppmlink.cli.views.progress import progress_bar
from ppmlink.text import printable

if TYPE_CHECKING:
    from ppmlink.bringup.calibrate import Calibration


def _lines(result: "Calibration") -> list[str]:
    from ppmlink.bringup.calibrate_search import PHASE_MARGIN, THRESHOLD_MARGIN
    from ppmlink.reports.calibration_plot import map_lines
    from ppmlink.results.wording import source_text

    if result.error_map is None:
        return [f"No signal ({source_text(result.source)})"]
    lines = map_lines(result.error_map, result.centre)
    if result.centre is None:
        return lines
    recommended = "none: no rate has margin"
    if (rate_hz := result.recommended_slot_rate_hz) is not None:
        recommended = f"up to {units.format_si(rate_hz, 'slot/s')}, limited by {result.limited_by}"
    trials = ", ".join(
        units.format_si(trial.slot_rate_hz, "").replace(" ", "") + (" no", " yes")[trial.passed]
        for trial in result.rate_trials
    )
    margin = f"threshold +-{THRESHOLD_MARGIN:.0%} of the swing and phase +-{PHASE_MARGIN}"
    rows = {
        "Threshold": f"{result.threshold_v:.3f} V",
        "Sample phase": f"{result.sample_phase:.2f}",
        "Check": f"{result.check_errors:,} of {result.check_slots:,} slots wrong at this setting",
        "Margin": f"no error with {margin}:",
        "": trials,
        "Recommended": recommended,
        "Saved": result.saved_to or "no",
    }
    return [*lines, "", *(f"{name:13} {printable(text)}" for name, text in rows.items())]


def _forget(link: options.Keywords, as_json: bool) -> None:
    from ppmlink.bringup.calibrate import forget_calibration

    forgotten = forget_calibration(**{name: link[name] for name in link if name != "seed"})
    if as_json:
        print_json({"forgotten": forgotten})
    else:
        print("The calibration is removed." if forgotten else "This link has no calibration.")


@options.gathering("link", board_options.link_options)
def command(
    link: options.Keywords,
    scheme: options.SchemeName = "default",
    role: board_options.Listening = "both",
    prbs: options.Prbs = 23,
    slot_rate: options.SlotRate = None,
    slots: Annotated[
        int | None,
        options.parsed(units.parse_count, "COUNT", "Slots per setting; 100k, or 3500 on emu://."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the map: .png, .svg or .pdf.")
    ] = None,
    save: Annotated[bool, typer.Option(help="Keep the result for later commands.")] = True,
    forget: Annotated[
        bool, typer.Option("--forget", help="Only remove this link's saved calibration.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Find and save the best threshold and sampling phase, and recommend a slot rate."""
    from ppmlink.bringup.calibrate import calibrate

    if forget:
        _forget(link, as_json)
        return
    with progress_bar("calibrating") as show:
        result = calibrate(
            scheme,
            role=role,
            prbs=prbs,
            slot_rate_hz=slot_rate,
            slots=slots,
            save=save,
            plot=plot,
            on_progress=lambda stage, done: show(done, stage),
            **link,
        )
    print_outcome(result, _lines(result), as_json)
    if result.error:
        tell(f"error: {result.error}")
        raise typer.Exit(1)
