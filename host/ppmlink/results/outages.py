"""The slow changes in error probability that a simulated channel is known to have.

A short run may meet no blockage or deep fade at all, and its own counts then suggest too narrow an
interval. Where the channel options are known, the intervals allow for these changes whether or not
the run met one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

# A rate has averaged out when its relative variance is that of a Poisson count with this mean.
_SETTLED_EVENTS = 10


class Fluctuation(NamedTuple):
    """One slow cause of errors, such as fading or blockage.

    It makes the probability of an error vary over time, with this `mean` and `variance`.
    """

    slots: float
    """Twice the correlation time. A span of this many slots is worth one independent sample."""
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
        """Return what this cause adds to the design effect of trials that fail at `rate`.

        The excess is (slots / trial_slots) · min(1, variance / (p · (1 - p))), where p is the
        larger of `rate` and `mean`, folded to at most a half. It is greatest if each span of
        `slots` is all right or all wrong, and smaller where other causes make most of the errors.
        """
        rarer = max(min(rate, 0.5), min(self.mean, 1 - self.mean))
        return self.slots / trial_slots * min(1.0, self.variance / (rarer * (1 - rarer)))


Fluctuations = tuple[Fluctuation, ...]


@dataclass(frozen=True)
class Outages:
    """The known fluctuations of each kind of error rate. A real link has no known ones."""

    symbols: Fluctuations = ()
    """Those of the symbol errors in delivered frames."""
    sync: Fluctuations = ()
    """Those of the sync errors."""
    slots: Fluctuations = ()
    """Those of the one-window tests and the missed pulses, which count undelivered frames too."""
    dark_slots: Fluctuations = ()
    """Those of the false pulses."""
    flicker_s: float = 0.0
    """The period of the flicker. A run at least this long shows the effect in its own counts."""

    @property
    def error_fluctuations(self) -> Fluctuations:
        """The fades and blockages that bring symbol errors in bursts.

        A blockage is listed at its full length too, because the frames that it takes after the
        lock is lost are in `symbol_loss_rate`.
        """
        return self.symbols + tuple(cause for cause in self.slots if cause.mean)

    def to_settings(self) -> dict[str, Any]:
        """Return their entry in a log's `settings`. It is empty if none is known."""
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
            fluctuations = {
                k: tuple(Fluctuation(*map(float, row)) for row in known[k]) for k in known
            }
            return cls(**fluctuations, flicker_s=flicker_s)
        except (TypeError, ValueError):
            return cls()


NO_OUTAGES = Outages()
_ENDLESS = (Fluctuation(math.inf, 0.0, 1.0),)
ONE_TRIAL = Outages(_ENDLESS, _ENDLESS, _ENDLESS, _ENDLESS)
"""Makes a whole run one trial. It is for a run shorter than one cycle of the flicker."""


def known_effect(fluctuations: Fluctuations, trial_slots: float, rate: float) -> float:
    """Return the design effect that known fluctuations give to trials that fail at `rate`."""
    return 1 + sum(cause.excess(trial_slots, rate) for cause in fluctuations)
