"""What happens to the light, for the emulator and the model alike.

Reads the settings of an `emu://` URL, for the emulator and for the link that opens it.
"""

import inspect
import math
from dataclasses import Field, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from ppmlink.errors import InputError, option

if TYPE_CHECKING:  # --help reads this module, and must not wait for NumPy.
    from ppmlink.modem.scheme import Scheme
import re
from urllib.parse import parse_qsl, urlsplit

from ppmlink import units

DETAILS = {"flicker_hz": "flicker", "block_slots": "block_rate", "fade_slots": "scintillation"}
"""Options that only describe an impairment, and the option that gives its strength."""


def _number(low: float, high: float, unit: str, help_text: str, default: float | None = 0.0) -> Any:
    return field(default=default, metadata={"range": (low, high), "unit": unit, "help": help_text})


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Impairments of the light path; the default is a perfect link.

    Each field is also a command-line option and an `emu://` URL parameter.

    Raises:
        InputError: A value is out of range, both `snr_db` and `ebn0_db` are given, or
            `background` lacks `photons` or `distance` lacks `front_end`.
    """

    flip: float = _number(0, 1, "P", "Invert each slot with this probability.")
    miss: float = _number(0, 1, "P", "Lose each pulse with this probability.")
    false_pulse: float = _number(0, 1, "P", "Light each dark slot with this probability.")
    snr_db: float | None = _number(
        -40, 120, "DB", "Gaussian noise: 20 log10(pulse amplitude / sigma of one slot).", None
    )
    photons: float | None = _number(
        1e-6, 1e6, "PHOTONS", "Mean signal photons in a pulsed slot.", None
    )
    background: float = _number(0, 1e6, "PHOTONS", "Mean background photons in every slot.")
    bandwidth: float | None = _number(1, 1e10, "HZ", "Receiver bandwidth (one pole), in Hz.", None)
    ambient: float = _number(0, 100, "LEVEL", "Steady ambient light, in pulse amplitudes.")
    flicker: float = _number(0, 100, "LEVEL", "Peak mains flicker, in pulse amplitudes.")
    flicker_hz: float = _number(1, 1e5, "HZ", "Frequency of the flicker.", 100.0)
    block_rate: float = _number(0, 1, "P", "Probability per slot that a blockage starts.")
    block_slots: float = _number(1, 1e12, "SLOTS", "Mean length of a blockage, in slots.", 1000.0)
    slip: float = _number(0, 0.01, "P", "Probability per slot that a slot is lost or repeated.")
    clock_offset: float = _number(-2e4, 2e4, "PPM", "Receiver clock error, in ppm.")
    stretch: float = _number(-0.9, 0.9, "SLOTS", "Pulse widening, in slots; negative shrinks.")
    jitter: float = _number(0, 0.5, "SLOTS", "RMS edge jitter, in slots.")
    blocked: bool = field(default=False, metadata={"help": "No light arrives."})
    front_end: str | None = field(
        default=None,
        metadata={"help": "The one attached or modelled: ir, fibre, breadboard or fast."},
    )
    distance: float | None = _number(
        1e-3, 1e3, "METRES", "The air path or the fibre, in metres.", None
    )
    ebn0_db: float | None = _number(
        -20, 60, "DB", "Gaussian noise: electrical energy per payload bit over N0, in dB.", None
    )
    scintillation: float = _number(0, 10, "VARIANCE", "Log-normal fading of mean 1: its variance.")
    fade_slots: float = _number(1, 1e12, "SLOTS", "Correlation time of a fade, in slots.", 1000.0)

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            low, high = spec.metadata.get("range", (None, None))
            if low is None or value is None or (math.isfinite(value) and low <= value <= high):
                continue
            raise InputError(
                f"{option(f'Channel.{spec.name}', value)} is out of range; give {low:g} to {high:g}"
            )
        if self.background and self.photons is None:
            raise InputError(
                f"{option('Channel.background')} counts photons, so it needs "
                f"{option('Channel.photons')} too"
            )
        if self.snr_db is not None and self.ebn0_db is not None:
            raise InputError(
                f"{option('Channel.snr_db')} and {option('Channel.ebn0_db')} both set the Gaussian "
                "noise; give one"
            )
        if self.front_end is None and self.distance is not None:
            raise unpaired_distance()

    def changes(self) -> dict[str, float | bool | str]:
        """Return the fields that differ from a perfect link."""
        values = ((spec, getattr(self, spec.name)) for spec in fields(self))
        return {spec.name: value for spec, value in values if value != spec.default}


def _explained(spec: Field[Any]) -> str:
    """A field's line in the docstring: its help on the command line, and its range."""
    limits = spec.metadata.get("range")
    reach = f" From {limits[0]:g} to {limits[1]:g}." if limits else ""
    return f"\n    {spec.name}: {spec.metadata['help']}{reach}"


Channel.__doc__ = f"""{inspect.getdoc(Channel)}

Attributes:{"".join(map(_explained, fields(Channel)))}

Example:
    >>> Channel(snr_db=12, slip=1e-4).changes()
    {{'snr_db': 12, 'slip': 0.0001}}
"""


def unpaired_distance() -> InputError:
    """The error for a distance without a front end, or a modelled circuit without a distance."""
    return InputError(
        f"{option('Channel.front_end')} and {option('Channel.distance')} go together; give both"
    )


def pulses_per_bit(scheme: "Scheme") -> float:
    """The mean number of pulses that a payload bit costs, the marker's included."""
    return scheme.duty * scheme.frame_slots / (scheme.symbols_per_frame * scheme.payload_bits)


def for_energy(channel: Channel, pulses: float) -> Channel:
    """The same channel with `ebn0_db` turned into `snr_db`, for so many pulses a bit.

    Eb/N0 = a^2 x pulses / 2, with a = amplitude / sigma.
    """
    if channel.ebn0_db is None:
        return channel
    return replace(channel, ebn0_db=None, snr_db=channel.ebn0_db + 10 * math.log10(2 / pulses))


def for_scheme(channel: Channel, scheme: "Scheme") -> Channel:
    """The same channel with `ebn0_db` turned into the `snr_db` that it means for this scheme."""
    return for_energy(channel, pulses_per_bit(scheme))


_BOOLEANS = {"1": True, "true": True, "0": False, "false": False}
_NUMBER = re.compile(r"[+-]?[\d_.]+([eE][+-]?\d+)?[kKMG]?")


def url_settings(url: str) -> dict[str, str]:
    """The parameters as they are written, by their fields' names."""
    settings: dict[str, str] = {}
    for key, text in parse_qsl(urlsplit(url).query, keep_blank_values=True):
        # In a URL a plus sign stands for a space, but in a number such as 2e+06 it is a sign.
        signed = text.rstrip().replace(" ", "+")
        name, value = key.replace("-", "_"), signed if _NUMBER.fullmatch(signed) else text
        if not same_setting(settings.setdefault(name, value), value):
            raise InputError(
                f"the emu:// URL is given both {name}={settings[name]} and {name}={value}; "
                "give only one"
            )
    return settings


def same_setting(one: str, other: str) -> bool:
    """True if two texts spell the same value, as `1k` and `1000` do."""
    if one.isdecimal() and other.isdecimal():
        return int(one) == int(other)
    if _NUMBER.fullmatch(one) and _NUMBER.fullmatch(other):
        return units.parse_number(one) == units.parse_number(other)
    return _BOOLEANS.get(one.lower() or "1", one) == _BOOLEANS.get(other.lower() or "1", other)


def url_values(url: str, specs: tuple[Field[Any], ...]) -> dict[str, Any]:
    """Those that are fields of a dataclass, in the fields' types."""
    kinds, settings = {spec.name: str(spec.type) for spec in specs}, url_settings(url).items()
    return {
        name: parse_setting(name, text, kinds[name]) for name, text in settings if name in kinds
    }


def url_channel(url: str) -> Channel:
    """The channel that a URL describes."""
    return Channel(**url_values(url, fields(Channel)))


def parse_setting(name: str, text: str, kind: str) -> Any:
    """The value of one parameter. `kind` is its field's type, as text."""
    if "float" in kind:
        return units.parse_number(text)
    if "str" in kind:
        return text
    if "bool" in kind and (text or "1").lower() in _BOOLEANS:
        return _BOOLEANS[(text or "1").lower()]
    if "int" in kind and text.isdecimal():
        return int(text)
    if "int" in kind and _NUMBER.fullmatch(text):
        number = units.parse_number(text)
        if number >= 0 and number.is_integer():
            return int(number)
    wanted = "0 or 1" if "bool" in kind else "a whole number from 0"
    raise InputError(f"{name}={text} in an emu:// URL is not usable; give {wanted}")
