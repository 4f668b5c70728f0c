"""Measures the throughput of a board's USB port, when a run needs enough for it to matter.

The host sends a burst of PROBE commands, which carry or ask for filler bytes. Each reply has the
board's time, and their spacing gives the rate.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ppmlink.device.board import Board
from ppmlink.device.capacity import Demand
from ppmlink.device.identity import can
from ppmlink.device.protocol import Feature, Kind, Limit
from ppmlink.errors import LinkError
from ppmlink.units import format_si

# This much is assumed without a measurement, for all of a link's boards together. It is a fifth of
# the bus, and half of what slow hosts are reported to give a single-buffered endpoint.
TRUSTED_BYTES_PER_S = 250_000
# A run may use this share of the measured rate. The rest is for statuses, and for catching up after
# a pause.
_SHARE = 0.9
# The first replies are not timed. After this many, the board's 4 KiB buffer is full and the port
# sets the pace.
_UNTIMED = 16
# More probes in flight would not fit the board's input buffer, and a USB packet that the board
# refuses still takes bus time.
_IN_FLIGHT = 96
_SILENCE_S = 2.0
_FILLER = bytes(index % 256 for index in range(Limit.DATA_BYTES))


class Flow(NamedTuple):
    """One direction of one board's port."""

    board: Board
    to_host: bool


class _Timing:
    """Times the probes of one flow by the board's clock, which holds for an emulator too."""

    def __init__(self, flow: Flow, untimed: int) -> None:
        self._board, self._to_host = flow
        self._last = flow.board.allowances.usb_probes
        self._sent = self._answered = -untimed - 1
        self._numbers: dict[int, int] = {}
        self.times_us: list[int] = []
        self.done = False

    def send(self) -> None:
        data, reply_bytes = (b"", len(_FILLER)) if self._to_host else (_FILLER, 0)
        while self._sent < min(self._last, self._answered + _IN_FLIGHT):
            self._sent += 1
            token = self._board.send(Kind.PROBE, reply_bytes=reply_bytes, data=data)
            self._numbers[token] = self._sent

    def receive(self, *, wait: bool) -> None:
        for message in self._board.receive(wait=wait):
            if message.kind == Kind.FILLER and message.token in self._numbers:
                self._answered = self._numbers.pop(message.token)
                self.times_us += [message.body.time_us] if self._answered >= 0 else []
        self.done = self._answered == self._last or self._board.connection.silent_s > _SILENCE_S
        if self.done and len(self.times_us) < self._last / 2:
            raise LinkError(
                f"the board on {self._board.connection.name} lost most of the messages that time "
                "its USB port; check its cable and power, and run again"
            )

    def rate(self, within_us: int) -> float:
        """Return the bytes per second over the first `within_us` of the timed probes."""
        first, *later = self.times_us
        span = [time_us for time_us in later if time_us - first <= within_us] or later[:1]
        return len(span) * len(_FILLER) * 1e6 / (span[-1] - first)


def measure_rates(flows: list[Flow]) -> list[float]:
    """Return the bytes per second of each flow while all of them run at once.

    The flows must belong to different boards, none of which is in a run.
    """
    untimed = _UNTIMED if any(flow.to_host for flow in flows) else 1
    timings = [_Timing(flow, untimed) for flow in flows]
    while waiting := [timing for timing in timings if not timing.done]:
        for timing in waiting:
            timing.send()
        for timing in waiting:
            timing.receive(wait=timing is waiting[0])
    # Once one flow has finished, another may have the bus to itself, so later probes do not count.
    together_us = min(timing.times_us[-1] - timing.times_us[0] for timing in timings)
    return [timing.rate(together_us) for timing in timings]


class UsbBudget:
    """The throughput of one link's ports. Each combination of flows is measured once."""

    def __init__(self, assumed_bytes_per_s: float | None = None) -> None:
        """With `assumed_bytes_per_s`, every port is taken to carry that, and none is measured."""
        self._assumed = assumed_bytes_per_s
        self._rates: dict[tuple[Flow, ...], list[float]] = {}

    def limits(self, demands: Mapping[Board, Demand], wanted_hz: float) -> list[tuple[float, str]]:
        """Return the slot rate that each board's USB port allows, with a description of it.

        The list is empty, and nothing is measured, if `wanted_hz` needs less than
        `TRUSTED_BYTES_PER_S`.
        """
        sizes = {
            Flow(board, to_host): size
            for board, demand in demands.items()
            for to_host, size in ((False, demand.bytes_in), (True, demand.bytes_out))
            if size and board.identity.transport == "usb"
        }
        if sum(sizes.values()) * wanted_hz <= TRUSTED_BYTES_PER_S:
            return []
        rates = self._usable(list(sizes))
        limits = []
        for board in dict.fromkeys(flow.board for flow in sizes):
            own = {flow: size for flow, size in sizes.items() if flow.board is board}
            rate_hz = 1 / sum(size / rates[flow] for flow, size in own.items())
            carried = format_si(float(f"{rate_hz * sum(own.values()):.2g}"), "B/s")
            limits.append((rate_hz, f"USB ({carried} on this port)"))
        return limits

    def _usable(self, flows: list[Flow]) -> dict[Flow, float]:
        """Return the bytes per second that a run may plan on for each flow."""
        rates = dict.fromkeys(flows, self._assumed or TRUSTED_BYTES_PER_S)
        timed = [it for it in flows if not self._assumed and can(it.board.identity, Feature.PROBE)]
        # Two boards may share a hub's time, so they run at once. One board's directions take turns.
        apart = len({flow.board for flow in timed}) == 1
        for group in [(flow,) for flow in timed] if apart else [tuple(timed)] * bool(timed):
            if group not in self._rates:
                self._rates[group] = [_SHARE * rate for rate in measure_rates(list(group))]
            rates |= zip(group, self._rates[group], strict=True)
        return rates
