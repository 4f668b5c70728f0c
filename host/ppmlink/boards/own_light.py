"""What the commands share to tell their own sender's light from that of another board.

Every board sends the same kind of frames, so a receiver locks to a neighbour's as readily as to its
own sender's. A program that runs both ends must not report the neighbour's link as its own.
"""

from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import SyncRule

FOREIGN_LIGHT = (
    "light from another sender reaches the receiver; shade it or switch that sender off, and check "
    "that this link's own LED is aimed at the receiver"
)
# A receiver needs about 63 bits to recover a PRBS state and prove it, and it weighs symbols in
# groups of 32. These figures leave a margin for wrong symbols.
_PROOF_BITS, _PROOF_SYMBOLS = 192, 64


def slots_to_recognize(scheme: Scheme) -> int:
    """Return how many slots a receiver needs to recognize a test pattern that it joins midway."""
    symbols = max(_PROOF_SYMBOLS, _PROOF_BITS // scheme.payload_bits)
    if not scheme.ones:  # Guard slots show the alignment far more slowly than a marker does.
        symbols = max(symbols, 2 * SyncRule.of(scheme).window)
    return (-(-symbols // scheme.symbols_per_frame) + 2) * scheme.frame_slots
