"""Decides whether the pattern that arrives is the one that this program's own board sends.

A long PRBS identifies its sender: ours started from a known state at a known time, and another
board's is somewhere else in the sequence. `Attribution` follows that, at no cost to the run. It
proves nothing if the pattern is short and so repeats often, or if the board decodes and the host
sees no symbols. `own_counts` has another test for those cases.
"""

import math

from ppmlink.boards.own_light import slots_to_recognize
from ppmlink.modem.scheme import Scheme
from ppmlink.scoring.reference.locate import Locator, Probe
from ppmlink.scoring.reference.tracker import REACH_SLOTS
from ppmlink.scoring.scorer import Scorer

IDENTIFYING_ORDER = 23
"""The lowest order of PRBS whose position identifies a sender."""
# Our pattern may move by this many slots at a time, through slips and the receiver's delay.
_JUMP_SLOTS = 64
# If the sender's start is known no better than this, a neighbour's PRBS-23 would lie in the same
# span by chance about once in 10,000 runs, so the position is no proof.
_MOST_START_SLOTS = 2000
# Noise can pull a clock that has no signal to follow, but by no more than this share of the time.
_MOST_DRIFT = 1 / 8


class Attribution:
    """Follows the pattern that a `Scorer` holds. Call `follow` whenever the boards start."""

    def __init__(self, scheme: Scheme, order: int) -> None:
        self.proven = order >= IDENTIFYING_ORDER
        """True while every frame that was counted is known to be ours."""
        self.foreign = False
        """True once the scorer has taken up a pattern that cannot be ours."""
        self.lost_track = False
        """True if the pattern came back, after a long outage, too far away to be recognized."""
        self._locator = Locator(scheme, order)

    def follow(self, scorer: Scorer) -> None:
        """Turn to a new scorer, which has been told the state that our sender starts from."""
        assert scorer.alignment is not None
        self._scorer, self._held = scorer, scorer.alignment
        self._delivered = self._delivered_at = 0

    def review(self, start_slots: int) -> None:
        """Judge any new alignment. The sender's start is uncertain by `start_slots`."""
        scorer, old, new = self._scorer, self._held, self._scorer.alignment
        if new is not None and new is not old:
            self._held, moved = new, float(abs(new.origin - old.origin))
            if new.pattern is not old.pattern:
                # The scorer has recovered a pattern from the symbols alone. It is ours if it is
                # near the old one, and it is not if ours cannot have drifted out of that reach.
                start = max(scorer.settled_slots, new.earliest)
                drift = _MOST_DRIFT * (start - self._delivered_at)
                found = None
                if start_slots + drift < REACH_SLOTS / 2 and not scorer.counts.overruns:
                    sent = new.slots(start, start + 2 * slots_to_recognize(new.scheme))
                    found = self._locator.near(old, Probe(start, sent), REACH_SLOTS)
                    self.foreign |= found is None
                else:
                    self.lost_track |= drift >= REACH_SLOTS / 2
                moved = math.inf if found is None else abs(found.origin - old.origin)
            self.proven &= moved <= _JUMP_SLOTS + min(start_slots, _MOST_START_SLOTS)
        if (delivered := scorer.counts.frames_delivered) > self._delivered:
            self._delivered, self._delivered_at = delivered, scorer.settled_slots
