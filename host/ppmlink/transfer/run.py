"""Running one file transfer on started boards, at the sending end, the receiving end or both."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO

from ppmlink.boards.own_light import FOREIGN_LIGHT
from ppmlink.boards.top_rate import lower_both_ends
from ppmlink.device.polling import Polling
from ppmlink.errors import option
from ppmlink.modem.scheme import Scheme
from ppmlink.packets.format import Form, Packet, PacketFormat
from ppmlink.transfer.outer_code import FileLayout, Incoming, Outgoing
from ppmlink.transfer.packet_session import PacketSession
from ppmlink.transfer.repair_code import INSTALL_ADVICE
from ppmlink.transfer.result import Transfer, TransferError, TransferProgress

_PROGRESS_EVERY_S = 0.1
# A sender that falls behind pauses, so its last packet may come later than the count foretells.
_LATENESS = 1.25
# Two boards' clocks may drift apart by this fraction, which is ten times a poor crystal's error.
_DRIFT = 1e-3
# A slow port still has frames to deliver when the sender is done. Frames that come later than this
# are not from that sender.
_LONGEST_BACKLOG_S = 1.0


class TransferRun:
    """One transfer, from its first packet to its result.

    `outgoing` or `incoming` is None if this computer has only the other end.
    """

    def __init__(
        self,
        running: PacketSession,
        scheme: Scheme,
        outgoing: Outgoing | None,
        incoming: Incoming | None,
    ) -> None:
        self._running, self._scheme = running, scheme
        self._outgoing, self._incoming = outgoing, incoming
        self._format = PacketFormat(scheme.payload_bits)
        self._packet_s = self._air_time_s(outgoing.packet_symbols) if outgoing else 0.0
        self._ends_s = math.inf
        self._pauses_s = 0.0
        self._latest: tuple[int, int] | None = None  # the index and slot of the last packet heard
        self._cut_short: str | None = None

    def _air_time_s(self, symbols: int) -> float:
        frames = symbols / self._scheme.symbols_per_frame
        return frames * self._scheme.frame_slots / self._running.slot_rate_hz

    @property
    def _layout(self) -> FileLayout | None:
        if self._outgoing is not None:
            return self._outgoing.layout
        return None if self._incoming is None else self._incoming.layout

    def run(
        self,
        duration_s: float | None,
        on_progress: Callable[[TransferProgress], None] | None,
        interrupt: threading.Event | None = None,
    ) -> None:
        """Run until the transfer ends, or for `duration_s` by the computer's clock.

        After Ctrl-C, which sets `interrupt`, it raises KeyboardInterrupt unless the packets in hand
        are enough for the file.
        """
        started = reported = time.monotonic()
        running = self._running
        with Polling(interrupt) as polling:
            for packets in polling.until(
                lambda: running.session.time_s >= self._ends_s, running.poll
            ):
                self._take(packets)
                self._note_sending()
                now = time.monotonic()
                if on_progress and now - reported >= _PROGRESS_EVERY_S:
                    reported = now
                    on_progress(self._progress())
                if duration_s is not None and now - started >= duration_s:
                    self._cut_short = f"the {duration_s:g} s of {option('duration_s')} ran out"
                    break
        self._cut_short = self._cut_short or polling.error  # What has come may still be enough.
        self._take(running.flush())
        incoming = self._incoming
        enough = incoming and incoming.layout and not incoming.packets_missing
        if interrupt and interrupt.is_set() and not enough:
            raise KeyboardInterrupt

    def _take(self, packets: list[Packet]) -> None:
        """Collect the file's packets. A lone receiver also predicts when the transfer ends."""
        incoming, running = self._incoming, self._running
        for packet in packets:
            if incoming is None or incoming.ready:
                return
            before = incoming.layout
            expected = self._outgoing.layout if self._outgoing else None
            if not incoming.add(packet, expected):
                continue
            assert incoming.layout is not None
            if incoming.layout != before:
                self._pauses_s, self._latest = 0.0, None
                form = Form(packet.version, packet.checks)
                symbols = self._format.packet_symbols(form, len(packet.payload))
                self._packet_s = self._air_time_s(symbols)
            self._note_pause(incoming.layout, incoming.last_index, packet.slot)
            left = incoming.layout.packets - 1 - incoming.last_index
            if incoming.ready:
                self._ends_s = 0
            elif self._outgoing is None:
                wait_s = _LATENESS * (left + 1) * self._packet_s + running.linger_s
                self._ends_s = running.session.time_s + wait_s if left else 0

    def _note_pause(self, layout: FileLayout, index: int, slot: int) -> None:
        """Add up the sender's pauses, which make packets come later than their index implies."""
        latest, self._latest = self._latest, (index, slot)
        if latest is None:
            return
        rate_hz, data_packets = self._running.slot_rate_hz, layout.packets_needed
        steps = 1 if (latest[0], index) == (data_packets - 1, 0) else index - latest[0]
        beyond_s = (slot - latest[1]) / rate_hz - steps * self._packet_s
        # A packet is dated to the frame, so it may seem a frame late.
        slack_s = 2 * self._scheme.frame_slots / rate_hz
        # Release 0.2.0 may repeat the data packets. A blockage that hides whole passes is no pause.
        off_pass_s = abs(math.remainder(beyond_s, data_packets * self._packet_s))
        whole_passes = index < data_packets and off_pass_s <= slack_s + _DRIFT * beyond_s
        if steps > 0 and beyond_s > slack_s and not whole_passes:
            self._pauses_s += beyond_s

    def _note_sending(self) -> None:
        """Once the last packet has left the LED, set the time at which to stop."""
        running = self._running
        if self._outgoing and running.packets_sent and self._ends_s:
            sent_s = running.sending_time_s
            last_s = min(max(sent_s, running.heard_s), sent_s + _LONGEST_BACKLOG_S)
            self._ends_s = last_s + running.linger_s if self._incoming else sent_s

    def _link_time_s(self, layout: FileLayout) -> float:
        """Return how long the whole transfer is on the air, including the sender's pauses."""
        running = self._running
        # The packets' arrival slots give the time exactly, unless nothing receives them or the
        # boards were restarted.
        if running.packets_sent and (self._incoming is None or running.session.overruns):
            return running.sending_time_s
        if self._outgoing and not self._ends_s and running.session.overruns:
            return running.session.time_s
        return self._packets_on_air(layout) * self._packet_s + self._pauses_s

    def _packets_on_air(self, layout: FileLayout) -> int:
        """Return the packets of the transfer, which ends early if this program has both ends."""
        if self._outgoing and self._incoming and self._incoming.ready:
            return self._incoming.last_index + 1
        return layout.packets

    def _progress(self) -> TransferProgress:
        layout, incoming = self._layout, self._incoming
        fraction = goodput_bps = None
        if layout is not None:
            link_time_s = self._link_time_s(layout)
            goodput_bps = 8 * layout.size / link_time_s
            fraction = min(1.0, self._running.session.time_s / link_time_s)
            if incoming is not None and incoming.layout:
                in_hand = 1 - incoming.packets_missing / layout.packets_needed
                fraction = max(fraction, in_hand) if self._outgoing else in_hand
        return TransferProgress(
            fraction=fraction,
            size_bytes=layout.size if layout else None,
            packets_received=incoming.arrivals if incoming else None,
            goodput_bps=goodput_bps,
        )

    def finish(self, whole: IO[bytes] | None) -> Transfer:
        """Restore the file into `whole`, and report. Raises TransferError if that fails."""
        layout, incoming, running = self._layout, self._incoming, self._running
        sha256 = missing_bytes = None
        if incoming is not None and whole is not None:
            sha256 = incoming.restore(whole)
            if layout is not None:
                missing = incoming.packets_missing if incoming.layout else layout.packets_needed
                missing_bytes = min(layout.size, missing * layout.piece_bytes)
        elif self._outgoing is not None and running.packets_sent:
            sha256 = self._outgoing.sha256
        link_time_s = self._link_time_s(layout) if layout and sha256 else None
        transfer = Transfer(
            source=running.link.source,
            scheme=self._scheme.name,
            slot_rate_hz=running.slot_rate_hz,
            complete=sha256 is not None,
            size_bytes=layout.size if layout else None,
            sha256=sha256,
            packets=self._packets_on_air(layout) if layout else None,
            packets_needed=layout.packets_needed if layout else None,
            packets_received=incoming.arrivals if incoming else None,
            missing_bytes=missing_bytes,
            link_time_s=link_time_s,
            goodput_bps=8 * layout.size / link_time_s if layout and link_time_s else None,
            overruns=running.losses,
            warnings=(*running.link.warnings, *self._extra_warnings()),
            error=None if sha256 else self._failure(missing_bytes),
        )
        if not transfer.complete:
            raise TransferError(transfer)
        return transfer

    def _extra_warnings(self) -> Iterator[str]:
        if self._running.losses:
            yield self._overrun_advice()
        if self._incoming is not None and self._incoming.lacks_raptorq:
            yield (
                "the raptorq extra is not installed, so this sender's repair packets could not be "
                f"used, and every data packet had to arrive; {INSTALL_ADVICE}"
            )

    def _failure(self, missing_bytes: int | None) -> str:
        """Return the message that says what is missing, and the likeliest remedy."""
        layout, incoming = self._layout, self._incoming
        if incoming is None:
            return f"the file was not all sent: {self._cut_short}"
        if layout is None:
            what = "no packet of a file arrived, so all of it is missing"
        elif incoming.layout is None or incoming.packets_missing:
            all_of_use = incoming.packets == incoming.arrivals
            of_use = "" if all_of_use else f"{incoming.packets:,} of them of use, "
            what = (
                f"{missing_bytes:,} of {layout.size:,} bytes are missing: {incoming.arrivals:,} of "
                f"{layout.packets:,} packets arrived, {of_use}and {layout.packets_needed:,} are "
                "needed"
            )
        else:
            what = (
                f"the {incoming.packets:,} packets that arrived give no file with the right SHA-256"
            )
        if self._running.losses:
            advice = self._overrun_advice()
        elif incoming.foreign:
            advice = FOREIGN_LIGHT
        elif self._running.reader.damaged > incoming.arrivals / 4:
            advice = (
                f"many packets were past repair, so send with a higher {option('max_flip')} "
                f"against noise, or a higher {option('redundancy')} against blockages"
            )
        elif incoming.lacks_raptorq:
            advice = f"to use the sender's repair packets, {INSTALL_ADVICE}"
        elif incoming.arrivals:
            advice = f"send with a higher {option('redundancy')}"
        else:
            advice = (
                f"check the beam, and that both ends have the same {option('scheme')} and "
                f"{option('slot_rate_hz')}"
            )
        return f"{what}. Nothing was written; {self._cut_short or advice}"

    def _overrun_advice(self) -> str:
        remedy = f"lower {option('slot_rate_hz')}"
        if self._outgoing is None or self._incoming is None:
            remedy = lower_both_ends(self._running.slot_rate_hz)
        return (
            "data was lost inside the instrument, as a board, this computer or its USB port fell "
            f"behind; {remedy}"
        )
