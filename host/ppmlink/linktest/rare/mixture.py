"""A mixture of tilted laws, whose shares are learnt from the trials of a pilot run."""

import numpy as np

from ppmlink.arrays import Floats, Integers

# This share stays spread evenly, so that a kind of error which the pilot missed is still drawn.
_EVEN_SHARE = 0.25


class Mixture:
    """The probability with which each of several laws is drawn from."""

    def __init__(self, guess: Floats) -> None:
        self._parts, self._credit = np.zeros((len(guess), 0)), guess
        self.adapt()

    def choose(self, size: int, rng: np.random.Generator) -> Integers:
        """Choose a law for each of `size` trials."""
        return rng.choice(len(self._shares), size, p=self._shares)

    def log_ratios(self, by_law: Floats) -> Floats:
        """Return the log of the mixture over the true law, from that of each law for each trial."""
        top = by_law.max(axis=0)
        parts = self._shares[:, None] * np.exp(by_law - top)
        self._parts = parts / (totals := parts.sum(axis=0))
        return np.asarray(top + np.log(totals))

    def credit(self, amounts: Floats) -> None:
        """Divide what each of the last trials adds to the rate among the laws that explain it."""
        self._credit = self._credit + self._parts @ amounts

    def adapt(self) -> None:
        """Give each law a share in proportion to its credit, and start the credit afresh."""
        credit = self._credit if self._credit.any() else np.ones(len(self._credit))
        self._shares = (1 - _EVEN_SHARE) * credit / credit.sum() + _EVEN_SHARE / len(credit)
        self._credit = np.zeros(len(credit))
