"""Whether the host keeps up with a file transfer, and what goodput the emulated board gives."""

import io
import itertools
import math
import tempfile
import time

import numpy as np

from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.plan import plan_packets
from ppmlink.packets.reader import PacketReader
from ppmlink.transfer.outer_code import DEFAULT_REDUNDANCY, Incoming, Outgoing
from ppmlink.transfer.send_receive import send_file
from ppmlink.transfer.sender import PACKETS_AT_ONCE
from ppmlink.units import format_si

FILE_BYTES = 1_000_000
FLIP = 0.01
# At 2 Mb/s this many packets arrive in about 25 ms, a few polls' worth.
PACKETS_PER_POLL = 3 * PACKETS_AT_ONCE


def host_rates(name: str) -> tuple[float, float]:
    """File bits per second of processor time: sending, and receiving from noisy slots."""
    scheme, rng = load_scheme(name), np.random.default_rng(1)
    plan, source = plan_packets(scheme), io.BytesIO(rng.bytes(FILE_BYTES))
    receiver, reader = Receiver(scheme), PacketReader(scheme)
    with (
        tempfile.TemporaryFile() as sent,
        tempfile.TemporaryFile() as heard,
        tempfile.TemporaryFile() as whole,
    ):
        start = time.process_time()
        outgoing = Outgoing(source, sent, plan, DEFAULT_REDUNDANCY)
        packets = outgoing.packets()
        batches = iter(lambda: list(itertools.islice(packets, PACKETS_AT_ONCE)), [])
        symbols = np.concatenate([plan.format.encode(batch) for batch in batches])
        sending_s, receiving_s = time.process_time() - start, 0.0

        incoming, per_frame = Incoming(heard), scheme.symbols_per_frame
        frames = symbols[: len(symbols) - len(symbols) % per_frame].reshape(-1, per_frame)
        for part in np.array_split(frames, outgoing.layout.packets // PACKETS_PER_POLL):
            slots = modulate(scheme, part)
            slots ^= rng.random(len(slots), dtype=np.float32) < FLIP
            start = time.process_time()
            for packet in reader.feed(receiver.feed(slots)):
                incoming.add(packet)
            receiving_s += time.process_time() - start
        start = time.process_time()
        if incoming.restore(whole) != outgoing.sha256:
            raise SystemExit(f"the file did not survive on {name}")
        receiving_s += time.process_time() - start
    return 8 * FILE_BYTES / sending_s, 8 * FILE_BYTES / receiving_s


def main() -> None:
    """Print every figure."""
    for name in ("default", "fast", "ppm-16"):
        for end, rate in zip(("sending", "receiving"), host_rates(name), strict=True):
            figure = format_si(rate, "bit/s")
            print(f"host {end} a file, {name}, 1% flips: {figure} (target 2 Mbit/s; host CPU)")
    for name in ("default", "fast"):
        source, copy = io.BytesIO(bytes(10_000)), io.BytesIO()
        result = send_file(source, output=copy, scheme=name, port="emu://", slot_rate_hz=math.inf)
        print(
            f"goodput of 10 kB on one board, {name}: {format_si(result.goodput_bps or 0, 'bit/s')} "
            f"at {format_si(result.slot_rate_hz, 'slot/s')} (no target; emulated)"
        )


if __name__ == "__main__":
    main()
