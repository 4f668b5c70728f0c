"""`ppmlink report`: turn logs into a page or a spreadsheet."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink.cli.options import Json
from ppmlink.cli.output import print_json, tell
from ppmlink.text import printable

if TYPE_CHECKING:
    from ppmlink.results.log_reader import LoggedRun


def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG", help="Logs written with --log.")],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .html or .csv file. Without it, runs are listed."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn logs into a self-contained page or a spreadsheet."""
    from ppmlink.reports.report import report

    runs = report(logs, output=output, on_warning=lambda text: tell(f"warning: {text}"))
    for reason, count in Counter(run.outdated_reason for run in runs if run.outdated).items():
        tell(f"warning: outdated, from an earlier release ({count:,} of {len(runs):,}): {reason}")
    if as_json:
        print_json({"runs": [run.to_dict() for run in runs], "output": output and str(output)})
    elif output is None:
        for number, run in enumerate(runs, 1):
            print(printable(_line(number, run)))
    else:
        unfinished = sum(not run.result.complete for run in runs)
        text = f"{len(runs):,} run{'' if len(runs) == 1 else 's'}"
        text += f", {unfinished:,} unfinished" if unfinished else ""
        print(printable(f"Wrote {output}: {text}"))


def _line(number: int, run: "LoggedRun") -> str:
    from ppmlink.reports.sweeps import sweep_point
    from ppmlink.results.wording import SAMPLED, rate_text, sent_only, status_text

    result, point = run.result, sweep_point(run)
    rates = f"SER {rate_text(result.ser)}  sync {rate_text(result.sync_error_rate)}"
    rates += f"  loss {rate_text(result.symbol_loss_rate)}"
    parts = (
        f"{number}  {run.header.utc}  {result.source}  {result.scheme}",
        point and f"{point.setting} {point.amount}",
        status_text(result),
        "outdated" if run.outdated else "",
        SAMPLED if result.estimate == SAMPLED else "",
        "sending only" if sent_only(result) else rates,
        run.header.note,
    )
    return "  ".join(part for part in parts if part)
