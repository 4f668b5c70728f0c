"""`ppmlink emulate`: an emulated board for other programs to open."""

from typing import Annotated

import typer

from ppmlink.channel.options import for_scheme
from ppmlink.cli import board_options, options
from ppmlink.cli.output import print_json, tell
from ppmlink.errors import INTERRUPTED, InputError


@options.gathering("emulator", board_options.emulator_options)
def command(
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve on TCP, like 127.0.0.1:7777.")
    ] = None,
    pty: Annotated[bool, typer.Option("--pty", help="Serve on a pseudo-terminal.")] = False,
    pair: Annotated[
        bool, typer.Option("--pair", help="Serve a sender and a receiver, on a port each.")
    ] = False,
    duplex: Annotated[
        bool, typer.Option("--duplex", help="With --pair, let each board light the other.")
    ] = False,
    leak: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            help="With --duplex, a board's own light at its receiver; 1 equals the far board's.",
        ),
    ] = 0.0,
    fault: Annotated[
        str | None, typer.Option(metavar="NAME", help="Break the receiver, as `doctor` can.")
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help="The scheme for options stated per bit, like --ebn0-db."
        ),
    ] = None,
    *,
    emulator: options.Keywords,
    as_json: options.Json = False,
) -> None:
    """Serve an emulated board to one client after another, until Ctrl-C. It prints the port."""
    from ppmlink.emulator.server import (
        Endpoint,
        PtyEndpoint,
        Server,
        SocketEndpoint,
        next_address,
    )
    from ppmlink.emulator.wiring import Wiring
    from ppmlink.modem.scheme_file import load_scheme

    if pty == (listen is not None):
        raise InputError("give either --pty or --listen 127.0.0.1:PORT")
    if duplex and not pair:
        raise InputError("--duplex needs two boards; add --pair")
    if leak and not duplex:
        raise InputError("--leak is for two boards that light each other; add --pair --duplex")
    channel, firmware = emulator["channel"], emulator["firmware"]
    image = None if firmware is None else str(firmware)
    channel = channel if scheme is None else for_scheme(channel, load_scheme(scheme))
    wiring = Wiring(
        channel=channel,
        seed=emulator["seed"],
        fault=fault,
        firmware=image,
        duplex=duplex,
        leak=leak,
    )
    endpoints: list[Endpoint] = [SocketEndpoint(listen) if listen is not None else PtyEndpoint()]
    if pair:
        endpoints.append(
            SocketEndpoint(next_address(listen)) if listen is not None else PtyEndpoint()
        )
    with Server(wiring, endpoints) as server:
        ports = [endpoint.port for endpoint in endpoints]
        if as_json:
            print_json(
                {"source": "emulator", **dict(zip(("port", "rx_port"), ports, strict=False))}
            )
        else:
            print(*ports, sep="\n", flush=True)
        joint = " at one end, and at the other --port " if duplex else " --rx-port "
        tell(f"Emulating; use --port {joint.join(ports)}. Ctrl-C stops.")
        try:
            while True:
                server.step()
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None
