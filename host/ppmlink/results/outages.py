"""What a channel is known to do over long times, whether or not a run happened to see it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

# A rate has settled when it is as steady as a count of this many independent events.
_SETTLED_EVENTS = 10


class Fluctuation(NamedTuple):
    """One slow cause of errors. The chance of an error has this `mean` and `variance` over time."""

    slots: float
    """Twice its correlation time: the length of a stretch that is worth one independent look."""
    mean: float
    variance: float

    @property
    def averaging_slots(self) -> float:
        """The length of a run in which this cause averages out; infinite if its mean is unknown.

        Over T slots, the rate's variance is at most `variance * slots / T`. This is the T at
        which that falls to a tenth of the squared mean.
        """
        if self.mean**2 <= 0:
            return math.inf
        return _SETTLED_EVENTS * self.slots * self.variance / self.mean**2

    def excess(self, trial_slots: float, rate: float) -> float:
        """What it adds to the design effect of trials of this length, which fail at `rate`.

        Never more than if each stretch were all right or all wrong, and less where other causes
        make most of the errors.
        """
        rarer = max(min(rate, 0.5), min(self.mean, 1 - self.mean))
        return self.slots / trial_slots * min(1.0, self.variance / (rarer * (1 - rarer)))


Fluctuations = tuple[Fluctuation, ...]


@dataclass(frozen=True)
class Outages:
    """The swings of each kind of rate. On a real link nobody knows any."""

    symbols: Fluctuations = ()
    """In the frames that are delivered."""
    sync: Fluctuations = ()
    slots: Fluctuations = ()
    """In every frame, delivered or not: the one-window tests, and missed pulses."""
    dark_slots: Fluctuations = ()
    """Of false pulses."""
    flicker_s: float = 0.0
    """One cycle of the flicker. A run that holds one shows its swings by itself."""

    @property
    def error_swings(self) -> Fluctuations:
        """The fades and blockages that bring symbol errors in bursts.

        A blockage is listed at its full length too, because the frames that it takes after the
        lock is lost are in `symbol_loss_rate`.
        """
        return self.symbols + tuple(swing for swing in self.slots if swing.mean)

    def to_settings(self) -> dict[str, Any]:
        """What a log's header holds of them."""
        known = {
            name: list(map(list, value)) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
            if value
        }
        return {"outages": known} if known else {}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Read back `to_settings()`. A user's label of the same name is passed over."""
        try:
            known = dict(settings.get("outages", {}))
            flicker_s = float(known.pop("flicker_s", 0))
            swings = {k: tuple(Fluctuation(*map(float, row)) for row in known[k]) for k in known}
            return cls(**swings, flicker_s=flicker_s)
        except (TypeError, ValueError):
            return cls()


NO_OUTAGES = Outages()
_ENDLESS = (Fluctuation(math.inf, 0.0, 1.0),)
ONE_TRIAL = Outages(_ENDLESS, _ENDLESS, _ENDLESS, _ENDLESS)
"""Of a run that may have seen only the good part of a cycle, or only the bad."""


def known_effect(swings: Fluctuations, trial_slots: float, rate: float) -> float:
    """The design effect that these swings give."""
    return 1 + sum(swing.excess(trial_slots, rate) for swing in swings)
