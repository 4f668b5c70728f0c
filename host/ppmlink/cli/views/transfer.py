"""The output that `send` and `receive` share: the received file, the progress and the result."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING

import typer

from ppmlink.cli.output import print_json, tell, warn
from ppmlink.cli.views.progress import progress_bar
from ppmlink.errors import InputError
from ppmlink.text import printable
from ppmlink.units import format_si

if TYPE_CHECKING:
    from ppmlink.transfer.result import Transfer, TransferProgress

STANDARD_STREAM = "-"


def destination(output: str, as_json: bool) -> Path | IO[bytes]:
    """Return the path or the stream that `--output` names."""
    if output != STANDARD_STREAM:
        return Path(output)
    if as_json:
        raise InputError("--json and the file cannot share stdout; give --output FILE")
    if sys.stdout.isatty():
        raise InputError("the file would go to the terminal; give --output FILE, or redirect it")
    return sys.stdout.buffer


def show_transfer(
    activity: str,
    transfer: Callable[[Callable[["TransferProgress"], None]], "Transfer"],
    *,
    output: str | None,
    as_json: bool,
) -> None:
    """Run a transfer, given as a function of its progress callback, and say how it went."""
    from ppmlink.transfer.result import TransferError

    try:
        with progress_bar(activity) as show:
            result = transfer(lambda now: show(now.fraction, _progress_text(now)))
    except TransferError as error:
        result = error.transfer
    warn(result.warnings)
    if as_json:
        print_json(result.to_dict())
    if not result.complete:
        tell(f"error: {result.error}")
        raise typer.Exit(TransferError.exit_code)
    if not as_json:
        stream = sys.stderr if output == STANDARD_STREAM else sys.stdout
        print(*map(printable, _lines(result)), sep="\n", file=stream)


def _progress_text(now: "TransferProgress") -> str:
    if now.goodput_bps is None:
        return "waiting for a sender"
    if now.packets_received == 0:
        return f"{now.size_bytes:,} bytes, and no packet received yet"
    heard = "" if now.packets_received is None else f", {now.packets_received:,} packets received"
    return f"{now.size_bytes:,} bytes at {format_si(now.goodput_bps, 'bit/s')}{heard}"


def _lines(result: "Transfer") -> list[str]:
    from ppmlink.results.wording import source_text, time_text

    received = result.packets_received
    packets = f"{result.packets:,} sent, {result.packets_needed:,} needed"
    return [
        f"{'Sent' if received is None else 'Received'} {result.size_bytes:,} bytes "
        f"({source_text(result.source)})",
        f"Goodput  {format_si(result.goodput_bps or 0, 'bit/s')} over "
        f"{time_text(result.link_time_s or 0)} of link time",
        f"Link     scheme {result.scheme}, {format_si(result.slot_rate_hz, 'slot/s')}, "
        f"overruns {result.overruns:,}",
        f"Packets  {packets}" + ("" if received is None else f", {received:,} received"),
        f"SHA-256  {result.sha256}" + ("" if received is None else ", verified"),
    ]
