"""`ppmlink simulate`: a link test on the model."""

from typing import Annotated

import typer

from ppmlink import units
from ppmlink.channel.options import Channel
from ppmlink.cli import options
from ppmlink.cli.linktest_options import Rare, single_run_options, worker_options
from ppmlink.cli.views.live import live_view
from ppmlink.cli.views.result import exit_code, show_result


@options.with_channel
@options.gathering("run", single_run_options)
@options.gathering("workers", worker_options)
def command(
    *,
    channel: Channel,
    run: options.Keywords,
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
    rare: Rare = False,
    seed: options.Seed = None,
    workers: options.Keywords,
    as_json: options.Json = False,
) -> None:
    """Test a link on a fast model of the channel, with no board."""
    from ppmlink.linktest.model.simulate import simulate

    with live_view() as on_progress:
        result = simulate(
            **run,
            **workers,
            decode=decode,
            threshold=threshold,
            channel=channel,
            rare=rare,
            seed=seed,
            on_progress=on_progress,
        )
    show_result(result, as_json)
    raise typer.Exit(exit_code(result))
