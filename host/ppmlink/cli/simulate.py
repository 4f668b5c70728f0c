"""`ppmlink simulate`: a link test on the model."""

from typing import Annotated

import typer

from ppmlink import units
from ppmlink.channel.options import Channel
from ppmlink.cli import options
from ppmlink.cli.views.live import live_view
from ppmlink.cli.views.result import exit_code, show_result


def _parse_jobs(text: str) -> int:
    return 0 if text.strip().lower() in ("0", "all") else units.parse_count(text)


Jobs = Annotated[
    int, options.parsed(_parse_jobs, "COUNT", "Processes for the model; all uses every core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the model on this Dask cluster.")
]


@options.with_channel
def command(
    channel: Channel,
    scheme: options.SchemeName = "default",
    frames: options.Frames = None,
    duration: options.Duration = None,
    errors: options.Errors = None,
    target_ber: options.TargetBer = None,
    min_link_time: options.MinLinkTime = None,
    slot_rate: options.SlotRate = None,
    decode: Annotated[
        str | None,
        typer.Option(
            metavar="host|soft",
            help="Hard decisions (host, the default, as in measure) or soft ones.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        options.parsed(
            units.parse_number,
            "LEVEL",
            "Level of hard decisions: 0 to 1 pulse amplitudes, or volts with --front-end.",
        ),
    ] = None,
    seed: options.Seed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    log: options.Log = None,
    note: options.Note = "",
    as_json: options.Json = False,
) -> None:
    """Test a link on a fast model of the channel, with no board."""
    from ppmlink.linktest.model.simulate import simulate

    with live_view() as on_progress:
        result = simulate(
            scheme,
            frames=frames,
            duration_s=duration,
            errors=errors,
            target_ber=target_ber,
            min_link_time_s=min_link_time,
            slot_rate_hz=slot_rate,
            decode=decode,
            threshold=threshold,
            channel=channel,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            log=log,
            note=note,
            on_progress=on_progress,
        )
    show_result(result, as_json)
    raise typer.Exit(exit_code(result))
