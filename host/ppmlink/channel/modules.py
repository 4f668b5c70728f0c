"""A module is a ready-made front end, whose receiver has its own threshold and a logic output.

`python -m hardware.generator` calculates modules.json from data sheets; nothing is measured.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib import resources

from ppmlink.errors import InputError, option
from ppmlink.units import format_si

# Pulses are sampled in mid-slot, and the recovered clock needs the rest of that half slot.
MOST_STRETCH_SLOTS = 0.33


@dataclass(frozen=True, kw_only=True)
class Module:
    """These figures describe one module built from typical parts."""

    name: str
    slot_rate_hz: float
    distance_m: float
    """The default distance, as `slot_rate_hz` is the default rate."""
    highest_slot_rate_hz: float
    range_m: float
    """The distance at which the light has fallen to the receiver's sensitivity."""
    delay_s: float
    widest_stretch_s: float
    """The greatest pulse widening that the data sheet allows."""
    stretch_s: float = 0.0
    loss_db_m: float | None = None
    """The attenuation of a fibre. In air, light falls with the square of the distance."""
    carrier_hz: float = 0.0
    carrier_q: float = 0.0
    active_low: bool = False

    def margin(self, distance_m: float | None) -> float:
        """Return the ratio of the received light to the receiver's sensitivity."""
        distance_m = distance_m or self.distance_m
        if self.loss_db_m is None:
            return (self.range_m / distance_m) ** 2
        return math.pow(10, (self.range_m - distance_m) * self.loss_db_m / 10)

    def passes(self, carrier_hz: float) -> float:
        """Return the gain, from 0 to 1, of the receiver's band-pass filter for this carrier."""
        ratio = carrier_hz / self.carrier_hz
        return 1 / math.hypot(1, self.carrier_q * (ratio - 1 / ratio))

    def refuse(self, what: str) -> InputError:
        """Return the error for a feature that needs the analogue signal, which a module hides."""
        return InputError(
            f"{what} needs an analogue front end, and the {self.name} module has only a logic "
            f"output; leave it out, or choose another {option('Channel.front_end')}"
        )

    def check_model(self, slot_rate_hz: float, *, soft: bool, threshold: float | None) -> None:
        """Raise InputError for what a board with this module would refuse too."""
        if soft:
            raise self.refuse(option("decode", "soft"))
        if threshold is not None:
            raise self.refuse(option("threshold"))
        if slot_rate_hz > self.highest_slot_rate_hz:
            raise self.too_fast(slot_rate_hz)

    def too_fast(self, slot_rate_hz: float) -> InputError:
        """Return the error for a slot rate above the module's highest."""
        return InputError(
            f"{option('slot_rate_hz', slot_rate_hz)} is beyond the {self.name} module; "
            f"give at most {format_si(self.highest_slot_rate_hz, 'slot/s')}"
        )

    def caveat(self, slot_rate_hz: float) -> str | None:
        """Return a warning if some parts would distort pulses too much at this rate."""
        sure_hz = MOST_STRETCH_SLOTS / self.widest_stretch_s
        if slot_rate_hz <= sure_hz:
            return None
        return (
            f"above {format_si(float(f'{sure_hz:.2g}'), 'slot/s')} some {self.name} modules "
            f"distort pulses too much; if there are errors, lower {option('slot_rate_hz')}"
        )


@cache
def known() -> dict[str, Module]:
    """Return all modules, keyed by name."""
    text = resources.files("ppmlink.channel").joinpath("modules.json").read_text("utf-8")
    return {name: Module(name=name, **one) for name, one in json.loads(text)["modules"].items()}


def find(front_end: str | None) -> Module | None:
    """Return the module of this name, or None for a circuit or for no front end."""
    return known().get(front_end or "")
