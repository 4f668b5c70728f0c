"""The choice of check bytes on a link whose noise is measured while it runs.

Each end counts the bytes that it has to repair, and reports their rate to the other. A blockage
leaves that rate alone, which is right, because no number of check bytes would survive it.
"""

import math

from ppmlink.packets.format import CHECKS, Packet
from ppmlink.packets.reed_solomon import LENGTH

_FEWEST_CHECKS = 4
_MEMORY = 0.9  # Each packet leaves this share of the weight to all earlier ones.
_MARGIN_SIGMAS = 1.5
_CODE_STEPS = 20


class NoiseMeter:
    """A running mean of the wrong bytes in the packets that arrive.

    Packets with more damage than they can repair are not seen, so the mean starts too low on a very
    noisy link. It is still high enough to ask for more check bytes, and so it climbs to the truth.
    """

    def __init__(self) -> None:
        self._wrong = self._total = 0.0

    def add(self, packet: Packet) -> None:
        """Count the repairs in a packet."""
        self._wrong = _MEMORY * self._wrong + packet.repaired_bytes
        self._total = _MEMORY * self._total + packet.body_bytes

    @property
    def code(self) -> int:
        """The noise as one byte: 20 times the square root of the wrong bytes in 255."""
        return min(255, round(_CODE_STEPS * math.sqrt(LENGTH * self._wrong / (self._total or 1))))


def checks_for(noise_code: int) -> int:
    """Return the check bytes that repair most packets of 255 bytes at this reported noise.

    A wrong byte takes two check bytes. A wrong symbol often spoils two bytes, so their number has
    about twice the variance of a Poisson count.
    """
    mean = (noise_code / _CODE_STEPS) ** 2
    needed = max(_FEWEST_CHECKS, 2 * (mean + _MARGIN_SIGMAS * math.sqrt(2 * mean)) + 2)
    return next((checks for checks in CHECKS if checks >= needed), CHECKS[-1])
