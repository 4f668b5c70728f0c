"""Keeps another sender's frames out of the result of a test that runs both ends.

Usually the pattern itself shows whose it is, as `attribution` explains. Where it cannot, the
receiver listens for a moment with our sender stopped. Any pattern that it finds in that darkness is
another board's, and the run may have counted it.
"""

from dataclasses import replace

from ppmlink.boards.boards import Link
from ppmlink.boards.own_light import FOREIGN_LIGHT, slots_to_recognize
from ppmlink.device.plan import Injection
from ppmlink.device.polling import Polling
from ppmlink.device.protocol import Kind
from ppmlink.errors import LinkError
from ppmlink.linktest.board.error_counters import ERROR_COUNTERS, ErrorCounter
from ppmlink.results.counts import Counts

# The listening is lengthened to outlast the outages that the run saw, but by no more than this.
_LONGEST_EXTENSION_S = 2.0
_KEEP_ALIVE_S = 0.1


class OwnCounts:
    """The counts of a run, as far as they are known to come from its own sender."""

    def __init__(self, link: Link, counter: ErrorCounter, decode: str | None) -> None:
        self.counts, self.link_time_s = Counts(), 0.0
        self._link, self._counter, self._decode = link, counter, decode
        self._exposed = not (counter.session.plan.is_one_end or link.setup.loopback)

    @property
    def _proven(self) -> bool:
        attribution = self._counter.attribution
        return not self._exposed or (attribution is not None and attribution.proven)

    @property
    def _foreign(self) -> bool:
        attribution = self._counter.attribution
        return self._exposed and attribution is not None and attribution.foreign

    def check_before(self) -> None:
        """Refuse at once to start a run that `check_after` would have to reject.

        An emulator in this process is left alone, since listening would use up its seeded noise.
        """
        if not (self._proven or self._link.rx.connection.in_process) and self._listen(0):
            raise LinkError(FOREIGN_LIGHT)

    def update(self, counts: Counts) -> bool:
        """Take the counts so far, and return False if the run is following another sender."""
        if self._proven:
            self.counts, self.link_time_s = counts, self._counter.session.time_s
        return not self._foreign

    def check_after(self, counts: Counts, *, boards_answer: bool) -> str | None:
        """Return the reason why only `self.counts` of the final `counts` stand, if there is one."""
        if self._foreign:
            return FOREIGN_LIGHT
        if self._proven or not (counts.frames_delivered and boards_answer):
            return None
        with Polling() as polling:
            outage_slots = max(counts.relock_max_slots, counts.first_lock_slots or 0)
            return FOREIGN_LIGHT if self._listen(2 * outage_slots) else None
        return f"the light could not be confirmed as this link's own: {polling.error}"

    def _listen(self, extra_slots: int) -> bool:
        """Return True if the run's kind of pattern arrives while our sender is stopped."""
        link, plan = replace(self._link, warnings=[]), self._counter.session.plan
        assert plan.scheme is not None
        slots = 2 * plan.lead_in_frames * plan.scheme.frame_slots
        slots += 4 * slots_to_recognize(plan.scheme)
        duration_s = max(slots / plan.clock.rate_hz, link.allowances.rate_trial_s)
        duration_s += min(extra_slots / plan.clock.rate_hz, _LONGEST_EXTENSION_S)
        link.tx.stop()
        plan = replace(plan, keeps_sender_tables=link.tx is link.rx)
        session = link.start(
            replace(plan, send=None, injection=Injection(), frame_limit=0, wait_for_lock=True)
        )
        counter, pinged_s = ERROR_COUNTERS[self._decode](session), 0.0
        with session:
            for items in Polling().until(lambda: session.time_s > duration_s, session.poll):
                for item in items:
                    counter.take(item)
                if counter.counts.frames_delivered:
                    break
                if link.tx is not link.rx and session.time_s > pinged_s + _KEEP_ALIVE_S:
                    link.tx.request(Kind.PING)  # A beacon that is left alone starts to send.
                    pinged_s = session.time_s
        return counter.finish().frames_delivered > 0
