"""`ppmlink sweep`: a link test at each value of one setting."""

import functools
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ppmlink import units
from ppmlink.cli import board_options, options
from ppmlink.cli.linktest_options import Note, Rare, run_options, worker_options
from ppmlink.cli.output import plot_after_result, print_json, tell, warn
from ppmlink.cli.streams import also_writing
from ppmlink.cli.views.live import live_view
from ppmlink.errors import INTERRUPTED, InputError, option_name
from ppmlink.text import printable

if TYPE_CHECKING:
    from ppmlink.reports.sweep_result import Sweep, SweepPoint
    from ppmlink.results.progress import Progress


def _with_varied_option(command: Callable[..., None]) -> Callable[..., None]:
    """Refuse an option that is also being varied, and fill it in where other options need it.

    For example, `--background` needs `--photons`, so the first value of the sweep stands in.
    """

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        from ppmlink.linktest.sweeps.setup import parse_values, setting_name

        if not arguments["manual"]:
            name = setting_name(arguments["vary"])
            if arguments[name] is not None:
                raise InputError(f"{option_name(name)} is being varied; do not also set it")
            if name in ("photons", "photons_per_bit", "distance"):
                arguments[name] = parse_values(arguments["values"])[0]
        command(**arguments)

    return wrapper


@_with_varied_option
@options.gathering("link", board_options.link_options)
@options.gathering("run", run_options)
@options.gathering("workers", worker_options)
def command(
    *,
    vary: Annotated[
        str,
        typer.Option(
            metavar="SETTING",
            help="slot-rate, threshold, a channel option like snr-db, or a --manual step.",
        ),
    ],
    values: Annotated[
        str,
        typer.Option(metavar="LIST", help="A list 0.5,1,2, steps 8:16:2, or factors 1e-4:0.1:x10."),
    ],
    scheme: Annotated[
        list[str] | None,
        typer.Option(metavar="SCHEME", help="A scheme file or a built-in name; may be repeated."),
    ] = None,
    model: Annotated[bool, typer.Option("--model", help="Use the model, not a board.")] = False,
    rare: Rare = False,
    theory: Annotated[
        bool, typer.Option("--theory", help="Give the curves of theory, and run nothing.")
    ] = False,
    floor: Annotated[
        float | None,
        options.parsed(
            units.parse_number, "RATIO", "Skip a scheme's later values once --rate is under this."
        ),
    ] = None,
    link: options.Keywords,
    role: board_options.Listening = "both",
    manual: Annotated[
        bool, typer.Option("--manual", help="Wait for Enter while you set each value by hand.")
    ] = False,
    run: options.Keywords,
    decode: Annotated[
        str | None, typer.Option(metavar="host|board|soft", help="As in measure and simulate.")
    ] = None,
    workers: options.Keywords,
    plot: Annotated[
        Path | None,
        typer.Option(
            "--plot", "--output", metavar="FILE", help="Plot to .png, .svg, .pdf or .eps."
        ),
    ] = None,
    rate: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The rate to plot: ser, ber, sync, loss, window or ml-window."
        ),
    ] = "ser",
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Append each point to this log, and resume from it."),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Run again the points that the log already holds.")
    ] = False,
    note: Note = "",
    as_json: options.Json = False,
) -> None:
    """Test a link at each value of one setting, and plot it beside theory.

    Each point stops at 100 symbol errors or a cap, unless you give limits. Under fading or
    blockage it goes on past the errors until those have averaged out.

    A threshold is in volts, but with --model and no --front-end in pulse amplitudes, 0 to 1.
    """
    from ppmlink.linktest.sweeps.setup import parse_values
    from ppmlink.linktest.sweeps.sweep import sweep
    from ppmlink.modem.scheme_file import load_scheme
    from ppmlink.reports.plotting import check_plot_path
    from ppmlink.reports.sweep_result import rate_name

    rate = rate_name(rate)
    if (rare or theory) and rate in ("sync_error_rate", "symbol_loss_rate"):
        raise InputError(
            f"{'--rare' if rare else '--theory'} takes frames at their true alignment, so it has "
            "no sync errors or loss; give --rate ser, ber or window"
        )
    if plot is not None:
        check_plot_path(plot, inputs=[*(scheme or []), *([log] if log else [])])
    schemes = [load_scheme(name) for name in scheme or ["default"]]
    table = _PointRows(vary.strip().lstrip("-"), [each.name for each in schemes], rate, as_json)
    with also_writing(plot, log):
        with table:
            done = sweep(
                vary,
                parse_values(values),
                schemes=schemes,
                model=model,
                rare=rare,
                theory=theory,
                floor=floor,
                floor_rate=rate,
                role=role,
                manual_step=table.prompt if manual else None,
                decode=decode,
                log=log,
                fresh=fresh,
                note=note,
                **link,
                **run,
                **workers,
                on_progress=table.progress,
                on_point=table.row,
            )
        if as_json:
            print_json(done.to_dict())
        code = _report_ending(done, log)
        if plot is not None and any(point.result.complete for point in done.points):
            code = plot_after_result(lambda: done.plot(plot, rate=rate)) or code
    raise typer.Exit(code)


def _report_ending(done: "Sweep", log: Path | None) -> int:
    """Say how the sweep ended, and return the exit code."""
    if resumed := sum(point.resumed for point in done.points):
        tell(f"{resumed} of {len(done.points)} points are from {log}; --fresh runs them again")
    if done.skipped:
        tell(f"--floor skipped {done.skipped} point{'s' * (done.skipped != 1)}")
    if not done.complete:
        tell(f"error: {done.error or 'interrupted'}")
        tell("repeat the command to resume" if log else "with --log FILE, a sweep can be resumed")
        return INTERRUPTED if done.interrupted else 1
    if not any(p.result.frames_delivered or p.result.source == "theory" for p in done.points):
        tell("error: no frame was delivered at any point; check the link, or try other --values")
        return 1
    return int(any(point.result.error for point in done.points))


class _PointRows(ExitStack):
    """Prints a row as each point ends. The live view is closed for every row and prompt."""

    def __init__(self, setting: str, schemes: list[str], rate: str, as_json: bool) -> None:
        super().__init__()
        self._scheme_width = max(len(printable(name)) for name in ("scheme", *schemes))
        self._setting = printable(setting)
        self._stream = sys.stderr if as_json else sys.stdout
        self._view: Callable[[Progress], None] | None = None
        self._rows = 0
        self._rate = rate

    def progress(self, progress: "Progress") -> None:
        self._view = self._view or self.enter_context(live_view())
        self._view(progress)

    def prompt(self, value: float) -> None:
        print(f"Set {self._setting} to {value:g}, then press Enter: ", end="", file=sys.stderr)
        sys.stderr.flush()
        answered = sys.stdin.readline()
        if not (answered and sys.stdin.isatty()):
            print(file=sys.stderr)
        if not answered:
            raise InputError("input ended at a --manual prompt; run the sweep in a terminal")

    def row(self, point: "SweepPoint") -> None:
        from ppmlink.reports.sweep_result import COLUMNS, heading, rate_cell, theory_cell
        from ppmlink.results import wording

        self.close()
        self._view, result = None, point.result
        self._ser_width = 30 if result.estimate == wording.SAMPLED else 27
        ran, estimate = result.source != wording.THEORY, result.estimate
        last = self._rate if self._rate == "symbol_loss_rate" else "sync_error_rate"
        if estimate in COLUMNS:
            last = self._rate if ran and self._rate != "ser" else "ber"
        if not self._rows:
            title = f"Source: {wording.source_text(result.source)}; {wording.decode_text(result)}"
            title += f"; {estimate}" if estimate == wording.SAMPLED else ""
            title += f"; {self._setting} in {point.unit}" if point.unit else ""
            print(title, file=self._stream)
            first, second = heading("ser", estimate), heading(last, estimate)
            self._print(self._setting, "scheme", "frames" * ran, first, "theory" * ran, second)
        self._rows += 1
        self._print(
            f"{point.reached:.8g}",
            printable(result.scheme),
            f"{result.frames_sent:,}" * ran,
            rate_cell(point, "ser"),
            theory_cell(point.theory) * ran,
            rate_cell(point, last),
            *([] if result.complete else [wording.status_text(result)]),
            *([f"{result.overruns:,} overruns"] if result.overruns else []),
        )
        warn(result.warnings)
        if result.complete and result.error:
            tell(f"error: {result.error}")
        if point.outdated:
            tell(
                f"warning: an earlier release made this point, and it is outdated: "
                f"{point.outdated_reason}; --fresh runs it again"
            )

    def _print(
        self, value: str, scheme: str, frames: str, ser: str, theory: str, *rest: str
    ) -> None:
        line = f"{value:>{max(9, len(self._setting))}}  {scheme:{self._scheme_width}}"
        line += f" {frames:>10}  {ser:{self._ser_width}} {theory:10}" if frames else f"  {ser:11}"
        print(line, "  ".join(rest), file=self._stream, flush=True)
