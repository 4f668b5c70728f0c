"""Each field of `Channel` carries an `Effect`, which says what kind of impairment it is.

The command line, sweeps, plots, the model's fast paths and theory all read this description, and
keep no list of effects. Shortcuts and formulas are opt-in: theory declines a channel with an effect
that it was not written for, so that a new effect is never ignored in silence.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum


class Kind(Enum):
    """The physical kind of an effect. `--help` has a group of options for each, in this order."""

    ERRORS = "slot errors"
    LIGHT = "light"
    NOISE = "noise"
    TIMING = "timing"
    FRONT_END = "front end"


class Signal(IntEnum):
    """The simplest form of the signal that can show an effect. Later forms are slower to model."""

    BITS = 0
    """Every slot is still 0 or 1."""
    LEVELS = 1
    """Every slot is one real number, which does not depend on the light in other slots."""
    WAVEFORM = 2
    """The effect moves or smears edges, so the signal is needed between slot centres too."""


@dataclass(frozen=True, kw_only=True)
class Effect:
    """The description of one field of `Channel`."""

    kind: Kind
    acts_on: Signal
    help: str
    limits: tuple[float, float] | None = None
    """The lowest and highest values of a number. Only a field that has them can be swept."""
    pair_limits: tuple[float, float] | None = None
    """The lowest and highest values of each number, for a field that holds two."""
    metavar: str = ""
    """The placeholder for the value in `--help`."""
    axis_label: str = ""
    """The label of a plot's axis when a sweep varies the field."""
    needs: str | None = None
    """For a time scale, the attribute that gives the effect's strength and must be above 0."""
    bursty: bool = False
    """Whether its errors come in random bursts, which `linktest.known_outages` must allow for."""
    uneven_pulses: bool = False
    """Whether it makes some pulses read brighter than others."""
    in_theory: bool = False
    """Whether the error rates of `theory.predict` account for it."""
    in_llrs: bool = False
    """Whether the log-likelihood ratios of `llr.bit_llrs` hold in its presence."""
    on_hardware: bool = False
    """Whether it can be given for a real board, and not only for the emulator and the model."""
