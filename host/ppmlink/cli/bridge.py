"""`ppmlink bridge`: a byte stream or IP over the light."""

import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink import units
from ppmlink.cli.board_options import link_options
from ppmlink.cli.options import Json, Keywords, gathering, parsed
from ppmlink.cli.output import print_json, tell, warn
from ppmlink.cli.streams import for_progress
from ppmlink.cli.transfer_options import transfer_options
from ppmlink.errors import InputError

if TYPE_CHECKING:
    from ppmlink.transfer.stream.relays import BridgeStatus

_COUNTS_EVERY_S = 10


@gathering("link", link_options)
@gathering("transfer", transfer_options)
def command(
    *,
    pty: Annotated[bool, typer.Option("--pty", help="Use a new pseudo-terminal.")] = False,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Serve one TCP client; a port alone is loopback."),
    ] = None,
    connect: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Connect to a TCP server.")
    ] = None,
    tun: Annotated[
        str | None, typer.Option(metavar="NAME", help="Carry IP through this Linux TUN device.")
    ] = None,
    one_way: Annotated[
        bool, typer.Option("--one-way", help="Send each line once, and print what arrives.")
    ] = False,
    max_flip: Annotated[
        float | None,
        parsed(units.parse_number, "P", "With --one-way, the slot flip probability to survive."),
    ] = None,
    transfer: Keywords,
    link: Keywords,
    as_json: Json = False,
) -> None:
    """Carry a reliable byte stream both ways, from stdin and to stdout unless told otherwise."""
    from ppmlink.transfer.stream.bridge import bridge

    source = sink = None
    if not pty and (listen, connect, tun) == (None, None, None):
        if as_json:
            raise InputError("--json and the stream cannot share stdout; give --pty or --listen")
        # A thread that waits in a buffered stream would hold its lock, and so block Python's exit.
        source = open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
        sink = open(sys.stdout.fileno(), "wb", buffering=0, closefd=False)  # noqa: SIM115
    view = _View(names_endpoint=source is None, as_json=as_json)
    try:
        view.latest = bridge(
            source,
            sink,
            pty=pty,
            listen=listen,
            connect=connect,
            tun=tun,
            one_way=one_way,
            max_flip=max_flip,
            **transfer,
            **link,
            on_progress=view.show,
        )
    finally:
        if view.latest is not None:
            tell(_line(view.latest))
    if as_json:
        print_json(view.latest.to_dict())


class _View:
    """Prints a line on stderr when the state changes, and otherwise every ten seconds."""

    def __init__(self, *, names_endpoint: bool, as_json: bool) -> None:
        self._names_endpoint, self._as_json = names_endpoint, as_json
        self._due_s = 0.0
        self.latest: BridgeStatus | None = None

    def show(self, now: "BridgeStatus") -> None:
        before, self.latest = self.latest, now
        if before is None:
            warn(now.warnings)
            if self._as_json:
                print_json({"source": now.source, "endpoint": now.endpoint})
            elif self._names_endpoint:
                print(now.endpoint, flush=True)
        elif now.restarts > before.restarts:
            doubt = now.bytes_in_doubt - before.bytes_in_doubt
            tell(
                "warning: the far end has restarted; the stream goes on from the first byte that "
                f"it had not confirmed, so up to {doubt:,} bytes may reach it twice"
            )
        changed = before is None or before.state != now.state
        if now.state != "finished" and (changed or time.monotonic() >= self._due_s):
            self._due_s = time.monotonic() + _COUNTS_EVERY_S
            print(_line(now), file=for_progress(sys.stderr), flush=True)


def _line(now: "BridgeStatus") -> str:
    """Return the line that gives the state and the counts."""
    from ppmlink.results.wording import source_text

    state = now.state + ", taking turns" * now.takes_turns
    return (
        f"{now.time_s:.2f} s ({source_text(now.source)}): {state}, "
        f"{'locked' if now.locked else 'no lock'}; packets {now.packets_received:,} received, "
        f"{now.packets_repaired:,} repaired, {now.packets_lost:,} lost; bytes "
        f"{now.bytes_received:,} in, {now.bytes_sent:,} out, {now.bytes_resent:,} resent; "
        f"{now.check_bytes} check bytes"
    )
