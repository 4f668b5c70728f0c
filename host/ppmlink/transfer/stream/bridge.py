"""`bridge`: joins the light to a program's streams, a terminal, a TCP connection or IP."""

import contextlib
import os
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO

from ppmlink.boards.boards import Link
from ppmlink.boards.opening import open_link
from ppmlink.channel.options import Channel
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, LinkError, option
from ppmlink.interrupts import deferred_interrupt
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.packets.plan import PacketPlan, plan_packets
from ppmlink.transfer.packet_session import has_both_ends, start_packets
from ppmlink.transfer.stream import endpoints
from ppmlink.transfer.stream.carrier import Carrier
from ppmlink.transfer.stream.endpoints import Endpoint, Pump
from ppmlink.transfer.stream.relays import BridgeStatus, LineRelay, Lines, StreamRelay
from ppmlink.units import whole_numbers

_PROGRESS_EVERY_S = 0.1


@whole_numbers
def bridge(
    source: IO[bytes] | None = None,
    sink: IO[bytes] | None = None,
    *,
    pty: bool = False,
    listen: str | None = None,
    connect: str | None = None,
    tun: str | None = None,
    one_way: bool = False,
    scheme: SchemeLike = "default",
    port: str | None = None,
    rx_port: str | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    max_flip: float | None = None,
    channel: Channel | None = None,
    seed: int | None = None,
    setup: BoardSetup | None = None,
    firmware: str | os.PathLike[str] | None = None,
    on_progress: Callable[[BridgeStatus], None] | None = None,
) -> BridgeStatus:
    """Carry a reliable, ordered byte stream to and from another bridge.

    It returns when the input of both ends has ended and been delivered. Give `source` and `sink`,
    or one of `pty`, `listen`, `connect` and `tun`. The light is neither private nor authenticated.

    Args:
        source: An open binary stream, whose bytes are sent.
        sink: An open binary stream, for the bytes that arrive.
        pty: Use a new pseudo-terminal, whose path is the `endpoint` that `on_progress` is given.
        listen: Serve one TCP client on HOST:PORT. A port alone is on the loopback interface.
        connect: Connect to the TCP server at HOST:PORT.
        tun: Carry the IP packets of the Linux TUN device of this name.
        one_way: Send each line once as a message, and write each message that arrives as a line. It
            returns once the input has ended and been sent, unless the input was empty.
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board; by default the one that is plugged in.
        rx_port: A second board, which receives.
        slot_rate_hz: Slots per second; by default 1e6 or the front end's rate, or less if the link
            needs it. `math.inf` is the most that a clean link keeps with fast USB ports.
        decode: `host` or `board`; by default the first of them that keeps up.
        max_flip: With `one_way`, the slot flip probability that the check bytes allow for; 0.01 by
            default. A reliable stream measures the noise instead.
        channel: What an emulated light path does. A real one takes only `front_end`.
        seed: Makes an emulated channel repeatable.
        setup: How the boards are wired and tuned.
        firmware: A UF2 file for an emulated board to run instead of ours.
        on_progress: Called once the bridge is ready, and then now and then.

    Returns:
        The final state and counts.

    Raises:
        InputError: A setting cannot be used, or a line is too long for one message.
        LinkError: A board cannot be opened or fails, or the endpoint does.
    """
    if max_flip is not None and not one_way:
        raise InputError(
            f"{option('max_flip')} is for {option('one_way', True)}; a reliable stream measures "
            "the noise itself, so leave it out"
        )
    if tun is not None and one_way:
        raise InputError(f"IP needs both ways; leave out {option('one_way', True)}")
    scheme = load_scheme(scheme)
    plan = plan_packets(scheme, max_flip)
    with (
        _endpoint(source, sink, pty, listen, connect, tun) as endpoint,
        open_link(
            port, rx_port, channel=channel, seed=seed, setup=setup, firmware=firmware, scheme=scheme
        ) as link,
        start_relay(link, scheme, plan, endpoint, slot_rate_hz, decode, one_way=one_way) as relay,
        deferred_interrupt() as interrupt,
    ):
        report_s = 0.0
        try:
            while not relay.done:
                if interrupt.is_set():
                    raise KeyboardInterrupt
                if on_progress and time.monotonic() >= report_s:
                    report_s = time.monotonic() + _PROGRESS_EVERY_S
                    on_progress(relay.status(endpoint.name))
                relay.step()
        except (KeyboardInterrupt, LinkError):
            with contextlib.suppress(LinkError):
                relay.leave()
            raise
        finally:
            status = relay.status(endpoint.name)
            if on_progress:
                on_progress(status)
    return replace(status, state="finished")


@contextlib.contextmanager
def start_relay(
    link: Link,
    scheme: Scheme,
    plan: PacketPlan,
    endpoint: Endpoint,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    *,
    one_way: bool = False,
) -> Iterator[StreamRelay | LineRelay]:
    """Start the boards, and yield the relay between them and `endpoint`."""
    alone = has_both_ends(link)
    if not one_way and alone and (link.rx.connection.in_process or link.setup.loopback):
        raise LinkError(
            "this board can hear only itself, and a bridge needs a far end; "
            "`ppmlink emulate --pair --duplex` serves two boards that face each other"
        )
    feed = Lines(scheme, plan) if one_way else Carrier(scheme, plan)
    with (
        start_packets(
            link,
            scheme,
            sender=feed.sender,
            receive=True,
            slot_rate_hz=slot_rate_hz,
            decode=decode,
            may_face_another=True,
            own_packets=one_way and bool(alone),
            prompt=True,
            bold=not one_way,
        ) as running,
        contextlib.closing(Pump(endpoint)) as pump,
    ):
        if isinstance(feed, Lines):
            yield LineRelay(feed, running, pump)
        else:
            yield StreamRelay(feed, running, pump, random.SystemRandom())


def _endpoint(
    source: IO[bytes] | None,
    sink: IO[bytes] | None,
    pty: bool,
    listen: str | None,
    connect: str | None,
    tun: str | None,
) -> contextlib.AbstractContextManager[Endpoint]:
    """Return the one endpoint that the arguments name."""
    if pty + sum(it is not None for it in (source or sink, listen, connect, tun)) > 1:
        names = ", ".join(option(name) for name in ("pty", "listen", "connect", "tun"))
        raise InputError(f"a bridge has one endpoint; give only one of {names}, or two streams")
    if listen is not None:
        return endpoints.listening(listen)
    if connect is not None:
        return endpoints.connected(connect)
    if tun is not None:
        return endpoints.tun_device(tun)
    if pty:
        return endpoints.pseudo_terminal()
    if source is None or sink is None:
        raise InputError("a bridge needs both `source` and `sink`, or another endpoint")
    return contextlib.nullcontext(endpoints.files(source, sink))
