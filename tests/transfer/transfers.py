"""A file's way through the modem: with NumPy in place of the boards, or from a distant one."""

import contextlib
import io

import numpy as np

from ppmlink.boards.opening import open_link
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.format import Packet, PacketKind
from ppmlink.packets.plan import plan_packets
from ppmlink.packets.reader import PacketReader
from ppmlink.transfer.outer_code import DEFAULT_REDUNDANCY, Incoming, Outgoing
from ppmlink.transfer.packet_session import Sender, start_packets

SCHEME = load_scheme("default")
PLAN = plan_packets(SCHEME)


def payloads_of(data, redundancy=DEFAULT_REDUNDANCY):
    return list(Outgoing(io.BytesIO(data), io.BytesIO(), PLAN, redundancy).payloads())


@contextlib.contextmanager
def distant_sender(pair, payloads):
    """A board that sends some of a file's packets by itself. Gives the port that faces it."""
    batches = iter([payloads])
    sender = Sender(SCHEME, PLAN, PacketKind.FILE, lambda: next(batches, []))
    with (
        open_link(f"emu://?pair={pair}&role=tx&seed=1") as link,
        start_packets(link, SCHEME, sender=sender, receive=False, slot_rate_hz=None, decode=None),
    ):
        yield f"emu://?pair={pair}&role=rx"


def as_slots(scheme, plan, kind, payloads):
    filler = plan.format.filler(plan.lock_symbols + scheme.symbols_per_frame)
    symbols = np.concatenate(
        [
            filler,
            plan.format.encode([Packet(kind, it, plan.parity, version=1) for it in payloads]),
            filler,
        ]
    )
    return modulate(scheme, symbols[: len(symbols) - len(symbols) % scheme.symbols_per_frame])


def file_as_slots(scheme, data, *, redundancy=DEFAULT_REDUNDANCY, max_flip=None):
    plan = plan_packets(scheme, max_flip)
    outgoing = Outgoing(io.BytesIO(data), io.BytesIO(), plan, redundancy)
    return as_slots(scheme, plan, PacketKind.FILE, list(outgoing.payloads()))


def packets_in(scheme, slots, chunk=1 << 20):
    receiver, reader = Receiver(scheme), PacketReader(scheme)
    deliveries = [receiver.feed(slots[at : at + chunk]) for at in range(0, len(slots), chunk)]
    found = [packet for each in [*deliveries, receiver.flush()] for packet in reader.feed(each)]
    return found + reader.flush()


def restored(payloads):
    incoming, whole = Incoming(io.BytesIO()), io.BytesIO()
    for payload in payloads:
        incoming.add(payload)
    return whole.getvalue() if incoming.restore(whole) else None
