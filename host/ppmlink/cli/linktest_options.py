"""The groups of options that the link tests share: `measure`, `simulate` and `sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from ppmlink import units
from ppmlink.cli import options
from ppmlink.cli.board_options import link_options
from ppmlink.cli.options import Keywords, gathering, parsed


def _parse_jobs(text: str) -> int:
    return 0 if text.strip().lower() in ("0", "all") else units.parse_count(text)


Jobs = Annotated[int, parsed(_parse_jobs, "COUNT", "Processes for the model; all uses every core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the model on this Dask cluster.")
]
Errors = Annotated[
    int | None, parsed(units.parse_count, "COUNT", "Stop after this many symbol errors.")
]
TargetBer = Annotated[
    float | None,
    parsed(units.parse_number, "RATIO", "Run until this BER is shown to pass or fail."),
]
MinLinkTime = Annotated[
    float | None,
    parsed(units.parse_duration, "TIME", "Pass a target on no less link time, like 90s or 2h."),
]
Rare = Annotated[
    bool,
    typer.Option("--rare", help="Estimate rates too low to count, by importance sampling."),
]
Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Append the run to this log.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Text to keep with the run in the log.")]


def worker_options(jobs: Jobs = 1, scheduler: Scheduler = None) -> Keywords:
    """Gather the options that share the model's work among processes."""
    return {"jobs": jobs, "scheduler": scheduler}


def run_options(
    frames: options.Frames = None,
    duration: options.Duration = None,
    errors: Errors = None,
    slot_rate: options.SlotRate = None,
) -> Keywords:
    """Gather the options of every run, whether it stands alone or is a point of a sweep."""
    limits = {"frames": frames, "duration_s": duration, "errors": errors}
    return {**limits, "slot_rate_hz": slot_rate}


@gathering("run", run_options)
def single_run_options(
    *,
    scheme: options.SchemeName = "default",
    run: Keywords,
    target_ber: TargetBer = None,
    min_link_time: MinLinkTime = None,
    log: Log = None,
    note: Note = "",
) -> Keywords:
    """Gather the options of a run that stands alone, on a board or on the model."""
    target = {"target_ber": target_ber, "min_link_time_s": min_link_time}
    return {"scheme": scheme, **run, **target, "log": log, "note": note}


@gathering("link", link_options)
@gathering("run", single_run_options)
def measure_options(
    link: Keywords,
    run: Keywords,
    decode: Annotated[
        str | None,
        typer.Option(
            metavar="PLACE", help="host (or hard), board or soft; by default one that keeps up."
        ),
    ] = None,
    role: Annotated[
        str, typer.Option(metavar="END", help="tx or rx, if the other end is on another computer.")
    ] = "both",
    prbs: options.Prbs = 23,
    stream: Annotated[
        bool, typer.Option("--stream", help="Send the pattern from the host, not from the board.")
    ] = False,
    inject: Annotated[
        str | None,
        typer.Option(metavar="KIND=N", help="Prove the counters: slots=N, symbols=N or slips=N."),
    ] = None,
) -> Keywords:
    """Gather every argument of `ppmlink.measure` that the command line can set."""
    from ppmlink.linktest.board.plan import Faults

    kind, _, count = (inject or "").partition("=")
    faults = None if inject is None else Faults(kind, units.parse_count(count or "1"))
    pattern = {"prbs": prbs, "stream": stream, "inject": faults}
    return {**link, **run, **pattern, "decode": decode, "role": role}
