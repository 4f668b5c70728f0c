"""`ppmlink measure`: a link test on a board or on the emulator."""

from typing import Annotated, Any

import typer

from ppmlink import units
from ppmlink.channel.options import Channel
from ppmlink.cli import board_options, options
from ppmlink.cli.views.live import live_view
from ppmlink.cli.views.result import exit_code, show_result


@options.with_channel
@board_options.with_setup
def command(
    channel: Channel,
    setup: Any,
    port: options.Port = None,
    rx_port: options.RxPort = None,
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
            metavar="PLACE", help="host (or hard), board or soft; by default one that keeps up."
        ),
    ] = None,
    role: Annotated[
        str, typer.Option(metavar="END", help="tx or rx, if the other end is on another computer.")
    ] = "both",
    prbs: Annotated[int, typer.Option(metavar="ORDER", help="The pattern: 7, 15, 23 or 31.")] = 23,
    stream: Annotated[
        bool, typer.Option("--stream", help="Send the pattern from the host, not from the board.")
    ] = False,
    inject: Annotated[
        str | None,
        typer.Option(metavar="KIND=N", help="Prove the counters: slots=N, symbols=N or slips=N."),
    ] = None,
    firmware: board_options.Firmware = None,
    seed: options.Seed = None,
    log: options.Log = None,
    note: options.Note = "",
    as_json: options.Json = False,
) -> None:
    """Measure a link's sync, symbol and bit error rates."""
    from ppmlink.linktest.board.measure import measure
    from ppmlink.linktest.board.plan import Faults

    kind, _, count = (inject or "").partition("=")
    faults = None if inject is None else Faults(kind, units.parse_count(count or "1"))
    with live_view() as on_progress:
        result = measure(
            scheme,
            port=port,
            rx_port=rx_port,
            frames=frames,
            duration_s=duration,
            errors=errors,
            target_ber=target_ber,
            min_link_time_s=min_link_time,
            slot_rate_hz=slot_rate,
            decode=decode,
            role=role,
            prbs=prbs,
            stream=stream,
            inject=faults,
            setup=setup,
            channel=channel,
            firmware=firmware,
            seed=seed,
            log=log,
            note=note,
            on_progress=on_progress,
        )
    show_result(result, as_json)
    raise typer.Exit(exit_code(result))
