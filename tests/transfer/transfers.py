"""A file's way through the modem: with NumPy in place of the boards, or from a distant one."""

import contextlib
import io

import numpy as np

from ppmlink.boards.opening import open_link
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.plan import plan_packets
from ppmlink.packets.reader import PacketReader
from ppmlink.transfer.outer_code import DEFAULT_REDUNDANCY, Incoming, Outgoing
from ppmlink.transfer.packet_session import start_packets
from ppmlink.transfer.sender import Sender

SCHEME = load_scheme("default")
PLAN = plan_packets(SCHEME)


def packets_of(data, redundancy=DEFAULT_REDUNDANCY):
    return list(Outgoing(io.BytesIO(data), io.BytesIO(), PLAN, redundancy).packets())


@contextlib.contextmanager
def distant_sender(pair, packets):
    """A board that sends some of a file's packets by itself. Gives the port that faces it."""
    batches = iter([packets])
    sender = Sender(SCHEME, PLAN, lambda: next(batches, []))
    sender.lead_symbols = PLAN.lock_symbols + 1
    with (
        open_link(f"emu://?pair={pair}&role=tx&seed=1") as link,
        start_packets(link, SCHEME, sender=sender, receive=False, slot_rate_hz=None, decode=None),
    ):
        yield f"emu://?pair={pair}&role=rx"


def as_slots(scheme, plan, packets):
    filler = plan.format.filler(plan.lock_symbols + scheme.symbols_per_frame)
    symbols = np.concatenate([filler, plan.format.encode(packets), filler])
    return modulate(scheme, symbols[: len(symbols) - len(symbols) % scheme.symbols_per_frame])


def file_as_slots(scheme, data, *, redundancy=DEFAULT_REDUNDANCY, max_flip=None):
    plan = plan_packets(scheme, max_flip)
    outgoing = Outgoing(io.BytesIO(data), io.BytesIO(), plan, redundancy)
    return as_slots(scheme, plan, list(outgoing.packets()))


def packets_in(scheme, slots, chunk=1 << 20):
    receiver, reader = Receiver(scheme), PacketReader(scheme)
    deliveries = [receiver.feed(slots[at : at + chunk]) for at in range(0, len(slots), chunk)]
    found = [packet for each in [*deliveries, receiver.flush()] for packet in reader.feed(each)]
    return found + reader.flush()


def restored(packets):
    incoming, whole = Incoming(io.BytesIO()), io.BytesIO()
    for packet in packets:
        incoming.add(packet)
    return whole.getvalue() if incoming.restore(whole) else None
