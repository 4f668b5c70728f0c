"""The delay of one byte and the goodput of a reliable stream, in emulated link time."""

import contextlib
import io
import math
import statistics

import numpy as np

from ppmlink.boards.opening import open_link
from ppmlink.channel.options import Channel
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.plan import plan_packets
from ppmlink.transfer.packet_link import open_packets
from ppmlink.transfer.stream.bridge import start_relay
from ppmlink.transfer.stream.endpoints import files
from ppmlink.units import format_si

MESSAGES = 5


def one_byte_s(front_end: str | None) -> float:
    """Return the mean time from `send` on an idle link until `receive` returns."""
    delays = []
    with open_packets(port="emu://", channel=Channel(front_end=front_end), seed=1) as link:
        for number in range(MESSAGES):
            # The pauses differ, so that the messages meet the board's batches at different phases.
            idle_until_s = link.status.time_s + 0.01 + (400 + 7 * number) / link.slot_rate_hz
            while link.status.time_s < idle_until_s:
                link.receive(timeout_s=0)
            sent_s = link.status.time_s
            link.send(b"x")
            link.receive()
            delays.append(link.status.time_s - sent_s)
    return statistics.mean(delays)


def goodput(name: str, rate_hz: float, sizes: tuple[int, int], channel: str) -> tuple[float, float]:
    """Return the goodput and the payload rate, in bits a second, of two bridges that face.

    The goodput is the larger size over the time from the start until both have delivered all.
    """
    scheme, rng = load_scheme(name), np.random.default_rng(1)
    sent, sinks = [rng.bytes(size) for size in sizes], [io.BytesIO(), io.BytesIO()]
    url = f"emu://?pair={name}{len(channel)}&duplex=1&seed=1{channel}"
    with contextlib.ExitStack() as stack:
        links = [stack.enter_context(open_link(f"{url}&role={role}")) for role in ("tx", "rx")]
        relays = [
            stack.enter_context(
                start_relay(
                    link, scheme, plan_packets(scheme), files(io.BytesIO(data), sink), rate_hz
                )
            )
            for link, data, sink in zip(links, sent, sinks, strict=True)
        ]
        while (sinks[1].tell(), sinks[0].tell()) != sizes:
            for relay in relays:
                relay.step()
        status = relays[1].status("")
    if [sink.getvalue() for sink in sinks] != sent[::-1]:
        raise SystemExit(f"the stream on {name} was not delivered as it was sent")
    frames_hz = status.slot_rate_hz / scheme.frame_slots
    return 8 * max(
        sizes
    ) / status.time_s, frames_hz * scheme.symbols_per_frame * scheme.payload_bits


def main() -> None:
    """Print every figure."""
    for front_end, where, target in (("ir", "on ir", "700 ms"), (None, "at 1 Mslot/s", "8 ms")):
        print(
            f"one byte {where}: {format_si(one_byte_s(front_end), 's')} (target {target}; emulated)"
        )
    blockages = "&block_rate=2e-5&block_slots=5000"
    for what, channel, target in (("clean", "", "75%"), ("with blockages", blockages, "50%")):
        rate, payload = goodput("default", 1e6, (40_000, 40_000), channel)
        print(
            f"reliable goodput of 40 kB both ways at once, {what}: {format_si(rate, 'bit/s')}, "
            f"{rate / payload:.0%} of the payload rate (target {target}; emulated)"
        )
    rate, payload = goodput("fast", math.inf, (150_000, 0), "")
    print(
        f"reliable goodput of 150 kB one way, fast at max: {format_si(rate, 'bit/s')} of "
        f"{format_si(payload, 'bit/s')} (target 2.4 Mbit/s; emulated)"
    )


if __name__ == "__main__":
    main()
