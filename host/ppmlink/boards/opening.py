"""Opens the board or boards of a link, real or emulated, and applies their calibration."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from ppmlink import image
from ppmlink.boards import boards as attached
from ppmlink.boards import calibration_store, emulator_url
from ppmlink.boards.boards import Link
from ppmlink.channel.options import Channel, simulated_changes
from ppmlink.device.backend import is_emulator
from ppmlink.device.board import Board
from ppmlink.device.discovery import choose_port
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme


def _refuse_emulator_options(ports: list[str], options: dict[str, Any]) -> None:
    """Refuse an `emu://` port, or an option for the emulator, on a link with a real port."""
    if any(map(is_emulator, ports)):
        raise InputError("light cannot pass between emu:// and a real port; use two of one kind")
    if options:
        raise InputError(
            f"{option('Channel.' + next(iter(options)))} acts on the emulator, and {ports[0]} is "
            f"not emu://; leave it out, use {option('port', 'emu://')}, "
            "or give it to `ppmlink emulate`"
        )


def _check_boards(boards: list[Board], setup: BoardSetup) -> None:
    """Refuse a real board paired with an emulated one, and `micropython` if neither runs it."""
    names = [board.connection.name for board in boards]
    if boards[0].backend.emulated != boards[-1].backend.emulated:
        raise InputError(
            f"only one of {names[0]} and {names[1]} is an emulated board, and light cannot "
            "pass between it and a real one; use two of one kind"
        )
    if setup.micropython and all(board.identity.firmware != "micropython" for board in boards):
        remedy = f"name a MicroPython image with {option('firmware')}, or " * is_emulator(names[0])
        raise InputError(
            f"{names[0].partition('?')[0]} runs the C firmware, not MicroPython; {remedy}leave out "
            f"{option('BoardSetup.micropython', True)}"
        )


@contextlib.contextmanager
def open_link(
    port: str | None = None,
    rx_port: str | None = None,
    *,
    channel: Channel | None = None,
    seed: int | None = None,
    setup: BoardSetup | None = None,
    firmware: str | os.PathLike[str] | None = None,
    scheme: Scheme | None = None,
) -> Iterator[Link]:
    """Open one board, or a sender and a receiver, and yield them as a `Link`.

    `firmware` and `channel` apply only to `emu://`, except that a real link takes the channel's
    front end. `scheme` is needed if the channel gives its noise as Eb/N0. The link's `channel` is
    the one that runs, whether the options or a URL described it.
    """
    channel, setup = channel or Channel(), setup or BoardSetup()
    ports = [choose_port(port, micropython=setup.micropython)]
    ports += [] if rx_port is None else [choose_port(rx_port)]
    if setup.loopback and rx_port is not None:
        raise InputError(
            f"{option('BoardSetup.loopback', True)} stays inside one board; "
            f"leave out {option('rx_port')}"
        )
    if all(map(is_emulator, ports)):
        channel = emulator_url.whole_channel(channel, setup, *ports)
        ports = emulator_url.bench_urls(
            ports, channel, setup, seed=seed, firmware=firmware, scheme=scheme
        )
        firmware = emulator_url.settings_of(*ports).get("firmware")
    else:
        options: dict[str, Any] = simulated_changes(channel)
        options |= {"firmware": firmware} if firmware else {}
        _refuse_emulator_options(ports, options)
        ports = list(dict.fromkeys(ports))
    setup = attached.with_front_end(setup, channel.front_end)
    with contextlib.ExitStack() as stack:
        boards = [
            stack.enter_context(Board.open(name, baud=setup.baud, micropython=setup.micropython))
            for name in ports
        ]
        _check_boards(boards, setup)
        if boards[-1].connection.in_process:
            # A board that joins a pair has the light path that the first was opened with.
            channel = boards[-1].connection.port.channel
            setup = attached.with_front_end(setup, channel.front_end)
        front_end = channel.front_end
        link = Link(boards[0], boards[-1], setup, channel, setup.warnings, front_end=front_end)
        if link.module is not None and setup.threshold is not None:
            flag = option("BoardSetup.threshold")
            link.warnings.append(f"{flag} has no effect: the {front_end} module has its own")
        # A module needs no calibration, so the lack of one is worth no warning.
        warnings = [] if link.logic_only else link.warnings
        link.setup, link.calibration = calibration_store.apply(
            setup, link.rx.identity.board_id, link.conditions, warnings
        )
        for board in boards:
            board.rest(setup)  # A board that takes no part in a run must be dark too.
            identity = board.identity
            link.warnings += filter(None, [identity.reset_warning])
            if identity.source_hash != image.firmware_hash() and not firmware:
                link.warnings.append(
                    f"board {identity.board_id} runs firmware {identity.source_hash}, not this "
                    f"release's {image.firmware_hash()}; `ppmlink flash` updates it"
                )
        yield link
