"""The link as a way to send and receive short packets."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from ppmlink.boards.opening import open_link
from ppmlink.channel.options import Channel
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import LinkError
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.packets.format import PacketKind, check_payload
from ppmlink.packets.plan import plan_packets
from ppmlink.transfer.link_status import LinkStatus
from ppmlink.transfer.packet_session import PacketSession, has_both_ends, start_packets
from ppmlink.transfer.sender import Sender, take_messages
from ppmlink.units import whole_numbers

_MOST_UNSENT = 256
_MOST_UNREAD = 1 << 16
_WAKE_S = 0.02


class PacketLink:
    """Made by `open_packets`. A packet arrives whole and in order, or not at all.

    Attributes:
        max_bytes: The longest packet that `send` takes.
        slot_rate_hz: The rate reached, which the other end must use too.
    """

    def __init__(self, running: PacketSession, outbox: deque[bytes], max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.slot_rate_hz = running.slot_rate_hz
        self._running, self._outbox = running, outbox
        self._inbox: deque[bytes] = deque(maxlen=_MOST_UNREAD)
        self._queued = 0
        self._failure: Exception | None = None
        self._polled, self._closed = threading.Event(), threading.Event()
        # A real board must be polled all the time, so a thread does that. A board emulated in this
        # process stands still between polls, and needs no thread.
        self._pump: threading.Thread | None = None
        if not running.link.tx.connection.in_process:
            self._pump = threading.Thread(target=self._poll_until_closed, daemon=True)
            self._pump.start()

    @property
    def status(self) -> LinkStatus:
        """The lock state, the link's clock, and the counts of packets so far."""
        return self._running.status

    def send(self, payload: bytes) -> None:
        """Queue a packet, waiting only if many are queued already.

        Args:
            payload: At most `max_bytes` bytes.

        Raises:
            InputError: It is too long.
            LinkError: The link has failed or is closed.
        """
        payload = bytes(memoryview(payload))
        check_payload(payload, self.max_bytes)
        self._wait(lambda: len(self._outbox) < _MOST_UNSENT)
        self._queued += 1
        self._outbox.append(payload)

    def receive(self, *, timeout_s: float | None = None) -> bytes | None:
        """Wait for the next packet.

        Args:
            timeout_s: The longest wait, by the computer's clock; by default there is no limit.

        Returns:
            Its payload, or None if the time ran out.

        Raises:
            LinkError: No packet is waiting, and the link has failed or is closed.
        """
        if not self._inbox:
            self._wait(lambda: bool(self._inbox), timeout_s)
        return self._inbox.popleft() if self._inbox else None

    def flush(self) -> None:
        """Wait until every queued packet has left the LED.

        Raises:
            LinkError: The link has failed or is closed.
        """
        self._wait(lambda: self._running.packets_sent >= self._queued)

    def _wait(self, done: Callable[[], bool], timeout_s: float | None = None) -> None:
        """Keep the link running until `done()` or the timeout. Raise if it fails or is closed."""
        started = time.monotonic()
        while True:
            if self._failure is not None:
                raise self._failure
            if self._closed.is_set():
                raise LinkError("the packet link is closed; use it inside its `with` block")
            if done():
                return
            if self._pump is None:
                self._poll()
            elif self._polled.wait(_WAKE_S):
                self._polled.clear()
            if timeout_s is not None and time.monotonic() - started >= timeout_s:
                return

    def _poll(self) -> None:
        self._inbox += (it.payload for it in self._running.poll() if it.kind == PacketKind.MESSAGE)

    def _poll_until_closed(self) -> None:
        try:
            while not self._closed.is_set():
                self._poll()
                self._polled.set()
        except Exception as error:  # The next call raises it, in the caller's thread.
            self._failure = error

    def _close(self) -> None:
        self._closed.set()
        if self._pump is not None:
            self._pump.join()


@whole_numbers
@contextlib.contextmanager
def open_packets(
    scheme: SchemeLike = "default",
    *,
    port: str | None = None,
    rx_port: str | None = None,
    slot_rate_hz: float | None = None,
    max_flip: float | None = None,
    channel: Channel | None = None,
    seed: int | None = None,
    setup: BoardSetup | None = None,
    own_packets: bool | None = None,
    stay_lit: bool = False,
) -> Iterator[PacketLink]:
    """Open a board, or a sender and a receiver, for packets.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        slot_rate_hz: Slots per second; by default 1e6 or the front end's rate, or less if the link
            needs it.
        max_flip: The slot flip probability that each packet's check bytes allow for; 0.01 by
            default.
        channel: What an emulated light path does. A real one takes only `front_end`.
        seed: Makes an emulated run repeatable.
        setup: How the boards are wired and tuned.
        own_packets: Whether `receive` gives the packets that this link sent itself, as a mirror or
            a wall returns them. By default it does until the link is known to face another sender.
        stay_lit: Send filler between packets, so that the far end stays locked while this end is
            idle, and can tell that from a blockage.

    Returns:
        A context manager that gives the `PacketLink`. Leaving it sends what is still queued.

    Raises:
        InputError: A setting cannot be used.
        LinkError: A board cannot be opened, or fails.
    """
    scheme = load_scheme(scheme)
    plan = plan_packets(scheme, max_flip)
    outbox: deque[bytes] = deque()
    sender = Sender(scheme, plan, lambda: take_messages(outbox, plan))
    with contextlib.ExitStack() as stack:
        link = stack.enter_context(
            open_link(port, rx_port, channel=channel, seed=seed, setup=setup, scheme=scheme)
        )
        if stay_lit:
            sender.stays_lit, sender.ahead_s = True, link.allowances.send_ahead_s
        running = stack.enter_context(
            start_packets(
                link,
                scheme,
                sender=sender,
                receive=True,
                slot_rate_hz=slot_rate_hz,
                decode=None,
                may_face_another=rx_port is None,
                own_packets=has_both_ends(link) if own_packets is None else own_packets,
                prompt=True,
            )
        )
        packets = PacketLink(running, outbox, plan.max_bytes)
        try:
            yield packets
            packets.flush()
        finally:
            packets._close()
