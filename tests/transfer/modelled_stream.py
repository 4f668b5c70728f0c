"""Two ends of a stream, joined by the real modem and the model's channel in place of boards."""

import random
from collections import deque

import numpy as np

from ppmlink.channel.fading import dimming
from ppmlink.channel.options import Channel
from ppmlink.modem.modulate import modulate
from ppmlink.modem.receiver import Receiver
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.packets.plan import plan_packets
from ppmlink.packets.reader import PacketReader
from ppmlink.transfer.stream.carrier import Carrier

RATE_HZ, STEP_S = 1e6, 0.01
STEP_SLOTS = round(RATE_HZ * STEP_S)


class End:
    """Writes `data` to its stream, and collects what it is sent in `got`."""

    def __init__(self, data, seed, scheme="default"):
        self.scheme = load_scheme(scheme)
        self.carrier = Carrier(self.scheme, plan_packets(self.scheme, 0))
        self.carrier.sender.slot_rate_hz = RATE_HZ
        self.stream = self.carrier.start(2 * STEP_S, 0.025, random.Random(seed))
        self.symbols = self.carrier.sender.symbols()
        self.receiver, self.reader = Receiver(self.scheme), PacketReader(self.scheme)
        self.unwritten, self.got, self.reads = data, bytearray(), True
        self.spare, self.slots = np.empty(0, int), np.empty(0, np.uint8)

    def shine(self, now_s):
        """The slots of the next step."""
        room, scheme = self.stream.room, self.scheme
        self.stream.write(self.unwritten[:room])
        self.unwritten = self.unwritten[room:]
        if not self.unwritten:
            self.stream.end()
        self.carrier.sender.now_s = now_s
        while len(symbols := next(self.symbols)):
            self.spare = np.concatenate([self.spare, symbols])
        slots, self.spare = (
            np.concatenate([self.slots, modulate(scheme, self.spare)]),
            self.spare[:0],
        )
        dark_frames = -(-max(0, STEP_SLOTS - len(slots)) // scheme.frame_slots)
        slots = np.pad(slots, (0, dark_frames * scheme.frame_slots))
        self.slots = slots[STEP_SLOTS:]
        return slots[:STEP_SLOTS]

    def see(self, slots, now_s):
        delivery = self.receiver.feed(slots)
        for packet in self.reader.feed(delivery):
            self.stream.hear(packet, now_s)
        if len(delivery.positions):
            self.stream.hear_light(now_s)
        if self.reads:
            self.got += (data := self.stream.peek())
            self.stream.consume(len(data))


class Air:
    """Light both ways between `ends`. A test may replace an end, or set `blocked`."""

    def __init__(self, *ends, seed=0, leak=False, **channel):
        self.ends, self.channel, self.leak, self.seed = list(ends), Channel(**channel), leak, seed
        self.rng, self.steps, self.blocked = np.random.default_rng(seed), 0, False
        self.on_the_way = deque([[np.zeros(STEP_SLOTS, np.uint8)] * 2])

    @property
    def time_s(self):
        return self.steps * STEP_S

    def step(self):
        self.on_the_way.append([end.shine(self.time_s) for end in self.ends])
        light, channel = self.on_the_way.popleft(), self.channel
        for number, end in enumerate(self.ends):
            slots = light[1 - number] ^ (self.rng.random(STEP_SLOTS) < channel.flip)
            factors = dimming(channel, 2 * self.seed + number, self.steps * STEP_SLOTS, STEP_SLOTS)
            slots = slots & (not self.blocked) & (True if factors is None else factors > 0)
            slots = slots | light[number] if self.leak else slots
            slots = np.delete(slots, np.flatnonzero(self.rng.random(STEP_SLOTS) < channel.slip))
            end.see(slots.astype(np.uint8), self.time_s + STEP_S)
        self.steps += 1

    def run(self, done=None, limit_s=30):
        """Run until `done()`, or until both ends have finished, and return the time."""
        while not (done() if done else all(end.stream.finished for end in self.ends)):
            assert self.time_s < limit_s, "the stream did not get through"
            self.step()
        return self.time_s
