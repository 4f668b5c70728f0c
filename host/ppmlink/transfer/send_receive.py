"""Sending and receiving a file. The received file appears complete and correct, or not at all."""

import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ppmlink.boards.opening import open_link
from ppmlink.channel.options import Channel
from ppmlink.device.backend import is_emulator
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, LinkError, option
from ppmlink.files import check_distinct, drafts, scratch_file
from ppmlink.interrupts import deferred_interrupt
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.packets.plan import plan_packets
from ppmlink.transfer.outer_code import (
    DEFAULT_REDUNDANCY,
    Incoming,
    Outgoing,
    check_redundancy,
    check_size,
)
from ppmlink.transfer.packet_session import start_packets
from ppmlink.transfer.result import Transfer, TransferProgress
from ppmlink.transfer.run import TransferRun
from ppmlink.transfer.sender import PACKETS_AT_ONCE, Sender
from ppmlink.units import whole_numbers

File = str | os.PathLike[str] | IO[bytes]
"""A path, or an open binary stream."""


@whole_numbers
def send_file(
    file: File,
    *,
    output: File | None = None,
    scheme: SchemeLike = "default",
    port: str | None = None,
    rx_port: str | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    redundancy: float = DEFAULT_REDUNDANCY,
    max_flip: float | None = None,
    channel: Channel | None = None,
    seed: int | None = None,
    setup: BoardSetup | None = None,
    firmware: str | os.PathLike[str] | None = None,
    on_progress: Callable[[TransferProgress], None] | None = None,
) -> Transfer:
    """Send a file; with `output`, receive it too, and stop as soon as the copy is whole.

    Args:
        file: A path, or an open binary stream.
        output: Where the received copy goes, likewise.
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives; it needs `output`.
        slot_rate_hz: Slots per second; by default 1e6 or the front end's rate, or less if either
            end needs it. `math.inf` is the most that holds on this link; with no `output`, the
            most that both ends of a clean link keep.
        decode: `host` or `board`; by default the first of them that keeps up.
        redundancy: Repair packets for each data packet, from 0 to 10; they make up for lost ones.
        max_flip: The slot flip probability that each packet's check bytes allow for; 0.01 by
            default.
        channel: What an emulated light path does. A real one takes only `front_end`.
        seed: Makes an emulated run repeatable.
        setup: How the boards are wired and tuned.
        firmware: A UF2 file for an emulated board to run instead of ours.
        on_progress: Called now and then.

    Returns:
        How the transfer went.

    Raises:
        InputError: A setting cannot be used, or a file cannot be read or written.
        TransferError: The file did not get through.
        LinkError: A board cannot be opened or started.

    Example:
        >>> import io
        >>> copy = io.BytesIO()
        >>> transfer = send_file(io.BytesIO(b"hello"), output=copy, port="emu://", seed=1)
        >>> transfer.source, copy.getvalue()
        ('emulator', b'hello')
    """
    check_redundancy(redundancy)
    if rx_port is not None and output is None:
        raise InputError(
            f"{option('rx_port')} names a board to receive on, so it needs {option('output')} too"
        )
    _check_inputs_survive(output, file, scheme)
    scheme = load_scheme(scheme)
    plan = plan_packets(scheme, max_flip)
    with contextlib.ExitStack() as stack:
        # This is left last, so that Ctrl-C stays deferred until the copy is in its place.
        last = stack.enter_context(contextlib.ExitStack())
        source = stack.enter_context(_opened(file))
        whole = None if output is None else stack.enter_context(_delivered_to(output))
        incoming = None if output is None else Incoming(stack.enter_context(scratch_file()))
        with open_link(
            port, rx_port, channel=channel, seed=seed, setup=setup, firmware=firmware, scheme=scheme
        ) as link:
            # A neighbour may send the same file, and its packets must not pass for this link's.
            shares_room = output is not None and not link.rx.connection.in_process
            tag = secrets.token_bytes(4) if shares_room else None
            outgoing = Outgoing(source, stack.enter_context(scratch_file()), plan, redundancy, tag)
            packets = outgoing.packets()
            sender = Sender(scheme, plan, lambda: list(itertools.islice(packets, PACKETS_AT_ONCE)))
            sender.lead_symbols = plan.lock_symbols + scheme.symbols_per_frame
            with start_packets(
                link,
                scheme,
                sender=sender,
                receive=output is not None,
                slot_rate_hz=slot_rate_hz,
                decode=decode,
            ) as running:
                transfer = TransferRun(running, scheme, outgoing, incoming)
                transfer.run(None, on_progress, last.enter_context(deferred_interrupt()))
        return transfer.finish(whole)


@whole_numbers
def receive_file(
    output: File,
    *,
    scheme: SchemeLike = "default",
    port: str | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    duration_s: float | None = None,
    channel: Channel | None = None,
    seed: int | None = None,
    setup: BoardSetup | None = None,
    firmware: str | os.PathLike[str] | None = None,
    on_progress: Callable[[TransferProgress], None] | None = None,
) -> Transfer:
    """Wait for one file.

    Args:
        output: A path, or an open binary stream. No name crosses the link, so this alone says where
            the file goes.
        scheme: The sender's scheme, or its name or path.
        port: The board, or `emu://`; by default the one that is plugged in.
        slot_rate_hz: The sender's rate; by default that of a `send_file` with no `output`.
        decode: `host` or `board`; by default the first of them that keeps up.
        duration_s: The longest wait, by the computer's clock; by default there is no limit.
        channel: What an emulated light path does. A real one takes only `front_end`.
        seed: Makes an emulated run repeatable.
        setup: How the boards are wired and tuned.
        firmware: A UF2 file for an emulated board to run instead of ours.
        on_progress: Called now and then.

    Returns:
        How the transfer went. The file matches its SHA-256.

    Raises:
        InputError: A setting cannot be used, or `output` cannot be written.
        TransferError: The file did not arrive.
        LinkError: The board cannot be opened or started, or is an emulated one that nothing can
            send to.
    """
    _check_inputs_survive(output, scheme)
    scheme = load_scheme(scheme)
    if port is not None and is_emulator(port) and "pair=" not in port and duration_s is None:
        raise LinkError(
            f"nothing can send to {port}, which lives inside this process; "
            "`ppmlink send FILE --output COPY --port emu://` runs both ends"
        )
    with contextlib.ExitStack() as last, _delivered_to(output) as whole, scratch_file() as pieces:
        with (
            open_link(
                port, channel=channel, seed=seed, setup=setup, firmware=firmware, scheme=scheme
            ) as link,
            start_packets(
                link, scheme, sender=None, receive=True, slot_rate_hz=slot_rate_hz, decode=decode
            ) as running,
        ):
            transfer = TransferRun(running, scheme, None, Incoming(pieces))
            transfer.run(duration_s, on_progress, last.enter_context(deferred_interrupt()))
        return transfer.finish(whole)


def _check_inputs_survive(output: File | None, *inputs: File | Scheme) -> None:
    """Refuse an output path that would overwrite one of the inputs."""
    if isinstance(output, str | os.PathLike) and Path(output).is_file():
        check_distinct(output, *(each for each in inputs if isinstance(each, str | os.PathLike)))


@contextlib.contextmanager
def _opened(file: File) -> Iterator[IO[bytes]]:
    if not isinstance(file, str | os.PathLike):
        yield file
        return
    try:
        stream = Path(file).open("rb")  # noqa: SIM115 - only a failure to open is the input's fault
    except OSError as error:
        raise InputError(
            f"cannot read {file}: {error.strerror}; name a file, or - for stdin"
        ) from None
    with stream:
        check_size(os.fstat(stream.fileno()).st_size)
        yield stream


@contextlib.contextmanager
def _delivered_to(output: File) -> Iterator[IO[bytes]]:
    """Give a scratch file whose contents reach `output` only if the block succeeds."""
    with contextlib.ExitStack() as stack:
        if isinstance(output, str | os.PathLike):
            path = Path(output)
            if path.is_file() or path.is_dir() or not path.exists():
                [draft] = stack.enter_context(drafts([path]))
                yield stack.enter_context(draft.open("w+b"))
                return
            output = stack.enter_context(path.open("wb"))  # a device or a pipe
        whole = stack.enter_context(scratch_file())
        yield whole
        whole.seek(0)
        shutil.copyfileobj(whole, output)
        output.flush()
