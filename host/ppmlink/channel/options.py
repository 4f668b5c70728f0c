"""`Channel` describes what happens to the light, for the emulator and the model alike.

Its fields are also the parameters of an `emu://` URL, so this module reads those URLs too.
"""

import inspect
import math
import re
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, urlsplit

from ppmlink import units
from ppmlink.channel.effects import Effect, Kind, Signal
from ppmlink.errors import InputError, option

if TYPE_CHECKING:  # --help reads this module, and must not wait for NumPy.
    from ppmlink.modem.scheme import Scheme

_BOOLEANS = {"1": True, "true": True, "0": False, "false": False}
_NUMBER = re.compile(r"[+-]?[\d_.]+([eE][+-]?\d+)?[kKMG]?")
_MOST_PHOTONS_TIMED = 10_000
ALTERNATIVES = {
    "the Gaussian noise": ("snr_db", "ebn0_db", "optical_snr_db"),
    "the signal photons": ("photons", "photons_per_bit"),
    "the fading": ("scintillation", "gamma_gamma"),
}
"""The fields that state one thing in different terms, of which only one may be given."""
PER_BIT = ("ebn0_db", "optical_snr_db", "photons_per_bit")
"""The fields that are stated for a payload bit, which `for_scheme` converts to a slot's terms."""


def _effect(default: float | None, kind: Kind, acts_on: Signal, help_text: str, **more: Any) -> Any:
    """Return a field of `Channel` that carries its `Effect`."""
    effect = Effect(kind=kind, acts_on=acts_on, help=help_text, **more)
    return field(default=default, metadata={"effect": effect})


def _pair(name: str, value: Any, low: float, high: float) -> tuple[float, float]:
    """Return the two numbers of a field, which are given as a sequence or as text like `4,2`."""
    parts = value.strip("()[] ").split(",") if isinstance(value, str) else value
    with suppress(TypeError, ValueError):
        first, second = map(float, parts)
        if low <= first <= high and low <= second <= high:
            return first, second
    raise InputError(
        f"{option(f'Channel.{name}', value)} is not usable; give two numbers, like 4,2, each from "
        f"{low:g} to {high:g}"
    )


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Impairments of the light path; the default is a perfect link.

    Each field is also a command-line option and an `emu://` URL parameter.

    Raises:
        InputError: A value is out of range, two fields set the same noise or fading,
            `background` or `dead_slots` lacks photons, or `distance` lacks `front_end`.
    """

    # fmt: off
    flip: float = _effect(
        0.0, Kind.ERRORS, Signal.BITS, "Invert each slot with this probability.",
        limits=(0, 1), metavar="P", axis_label="Slot flip probability",
        in_theory=True, in_llrs=True,
    )
    miss: float = _effect(
        0.0, Kind.ERRORS, Signal.BITS, "Lose each pulse with this probability.",
        limits=(0, 1), metavar="P", axis_label="Probability of a missed pulse",
        in_theory=True, in_llrs=True,
    )
    false_pulse: float = _effect(
        0.0, Kind.ERRORS, Signal.BITS, "Light each dark slot with this probability.",
        limits=(0, 1), metavar="P", axis_label="Probability of a false pulse",
        in_theory=True, in_llrs=True,
    )
    snr_db: float | None = _effect(
        None, Kind.NOISE, Signal.LEVELS,
        "Gaussian noise: 20 log10(pulse amplitude / sigma of one slot).",
        limits=(-40, 120), metavar="DB", axis_label="Pulse amplitude / σ (dB)",
        uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    photons: float | None = _effect(
        None, Kind.NOISE, Signal.LEVELS, "Mean signal photons in a pulsed slot.",
        limits=(1e-6, 1e6), metavar="PHOTONS", axis_label="Signal photons per pulse",
        uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    background: float = _effect(
        0.0, Kind.NOISE, Signal.LEVELS, "Mean background photons in every slot.",
        limits=(0, 1e6), metavar="PHOTONS", axis_label="Background photons per slot",
        in_theory=True, in_llrs=True,
    )
    bandwidth: float | None = _effect(
        None, Kind.FRONT_END, Signal.WAVEFORM, "Receiver bandwidth (one pole), in Hz.",
        limits=(1, 1e10), metavar="HZ", axis_label="Bandwidth (Hz)", uneven_pulses=True,
    )
    ambient: float = _effect(
        0.0, Kind.LIGHT, Signal.LEVELS, "Steady ambient light, in pulse amplitudes.",
        limits=(0, 100), metavar="LEVEL", axis_label="Ambient light (pulse amplitudes)",
        in_theory=True, in_llrs=True,
    )
    flicker: float = _effect(
        0.0, Kind.LIGHT, Signal.LEVELS, "Peak mains flicker, in pulse amplitudes.",
        limits=(0, 100), metavar="LEVEL", axis_label="Peak flicker (pulse amplitudes)",
    )
    flicker_hz: float = _effect(
        100.0, Kind.LIGHT, Signal.LEVELS, "Frequency of the flicker.",
        limits=(1, 1e5), metavar="HZ", axis_label="Flicker frequency (Hz)", needs="flicker",
    )
    block_rate: float = _effect(
        0.0, Kind.LIGHT, Signal.BITS, "Probability per slot that a blockage starts.",
        limits=(0, 1), metavar="P", axis_label="Probability per slot that a blockage starts",
        bursty=True, in_llrs=True,
    )
    block_slots: float = _effect(
        1000.0, Kind.LIGHT, Signal.BITS, "Mean length of a blockage, in slots.",
        limits=(1, 1e12), metavar="SLOTS", axis_label="Mean length of a blockage (slots)",
        needs="block_rate", bursty=True, in_llrs=True,
    )
    slip: float = _effect(
        0.0, Kind.TIMING, Signal.BITS, "Probability per slot that a slot is lost or repeated.",
        limits=(0, 0.01), metavar="P", axis_label="Slip probability per slot",
        bursty=True, in_llrs=True,
    )
    clock_offset: float = _effect(
        0.0, Kind.TIMING, Signal.WAVEFORM, "Receiver clock error, in ppm.",
        limits=(-2e4, 2e4), metavar="PPM", axis_label="Clock offset (ppm)",
    )
    stretch: float = _effect(
        0.0, Kind.TIMING, Signal.WAVEFORM, "Pulse widening, in slots; negative shrinks.",
        limits=(-0.9, 0.9), metavar="SLOTS", axis_label="Pulse stretch (slots)",
    )
    jitter: float = _effect(
        0.0, Kind.TIMING, Signal.WAVEFORM, "RMS edge jitter, in slots.",
        limits=(0, 0.5), metavar="SLOTS", axis_label="RMS edge jitter (slots)",
    )
    blocked: bool = _effect(
        False, Kind.LIGHT, Signal.BITS, "No light arrives.",
        in_llrs=True,
    )
    front_end: str | None = _effect(
        None, Kind.FRONT_END, Signal.WAVEFORM,
        "The one attached or modelled: ir, fibre, breadboard or fast.",
        metavar="NAME", uneven_pulses=True, on_hardware=True,
    )
    distance: float | None = _effect(
        None, Kind.FRONT_END, Signal.WAVEFORM, "The air path or the fibre, in metres.",
        limits=(1e-3, 1e3), metavar="METRES", axis_label="Distance (m)",
    )
    ebn0_db: float | None = _effect(
        None, Kind.NOISE, Signal.LEVELS,
        "Gaussian noise: electrical energy per payload bit over N0, in dB.",
        limits=(-20, 60), metavar="DB", axis_label="Eb/N₀ (dB)",
        uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    scintillation: float = _effect(
        0.0, Kind.LIGHT, Signal.LEVELS, "Log-normal fading of mean 1: its variance.",
        limits=(0, 10), metavar="VARIANCE", axis_label="Scintillation index",
        bursty=True, uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    fade_slots: float = _effect(
        1000.0, Kind.LIGHT, Signal.LEVELS, "Correlation time of a fade, in slots.",
        limits=(1, 1e12), metavar="SLOTS", axis_label="Correlation time of fades (slots)",
        needs="fade_variance", bursty=True, in_theory=True, in_llrs=True,
    )
    optical_snr_db: float | None = _effect(
        None, Kind.NOISE, Signal.LEVELS,
        "Gaussian noise: mean optical power at a fixed bit rate, in optical dB.",
        limits=(-20, 40), metavar="DB", axis_label="Mean optical power at a fixed bit rate (dB)",
        uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    photons_per_bit: float | None = _effect(
        None, Kind.NOISE, Signal.LEVELS, "Mean signal photons sent for each payload bit.",
        limits=(1e-6, 1e6), metavar="PHOTONS", axis_label="Signal photons per payload bit",
        uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    dead_slots: float = _effect(
        0.0, Kind.NOISE, Signal.LEVELS, "Dead time after each counted photon, in slots.",
        limits=(0, 1000), metavar="SLOTS", axis_label="Dead time (slots)", uneven_pulses=True,
    )
    gamma_gamma: tuple[float, float] | None = _effect(
        None, Kind.LIGHT, Signal.LEVELS, "Gamma-gamma fading of mean 1, for strong turbulence.",
        pair_limits=(0.2, 1000), metavar="ALPHA,BETA",
        bursty=True, uneven_pulses=True, in_theory=True, in_llrs=True,
    )
    # fmt: on

    def __post_init__(self) -> None:
        for name, effect in EFFECTS.items():
            value = getattr(self, name)
            if effect.pair_limits and value is not None:
                object.__setattr__(self, name, _pair(name, value, *effect.pair_limits))
            if effect.limits is None or value is None:
                continue
            low, high = effect.limits
            if not (math.isfinite(value) and low <= value <= high):
                raise InputError(
                    f"{option(f'Channel.{name}', value)} is out of range; give {low:g} to {high:g}"
                )
        given = self.changes()
        for name in ("background", "dead_slots"):
            if name in given and self.photons is None and self.photons_per_bit is None:
                raise InputError(
                    f"{option(f'Channel.{name}')} is for counted photons, so it needs "
                    f"{option('Channel.photons')} or {option('Channel.photons_per_bit')} too"
                )
        if self.dead_slots and (self.photons or 0) + self.background > _MOST_PHOTONS_TIMED:
            raise InputError(
                f"{option('Channel.dead_slots')} follows every photon, so it takes up to "
                f"{_MOST_PHOTONS_TIMED} in a slot; give fewer"
            )
        for what, names in ALTERNATIVES.items():
            if len(both := [option(f"Channel.{name}") for name in names if name in given]) > 1:
                raise InputError(f"{both[0]} and {both[1]} both set {what}; give one")
        if self.front_end is None and self.distance is not None:
            raise unpaired_distance()

    @property
    def fade_variance(self) -> float:
        """The scintillation index of either kind of fading, which is 0 if the light is steady."""
        if self.gamma_gamma is None:
            return self.scintillation
        alpha, beta = self.gamma_gamma
        return 1 / alpha + 1 / beta + 1 / (alpha * beta)

    def changes(self) -> dict[str, Any]:
        """Return the fields that differ from a perfect link."""
        values = ((spec, getattr(self, spec.name)) for spec in fields(self))
        return {spec.name: value for spec, value in values if value != spec.default}


EFFECTS: dict[str, Effect] = {spec.name: spec.metadata["effect"] for spec in fields(Channel)}
"""The description of each field of `Channel`, by the field's name."""


def _attribute_line(name: str) -> str:
    """Return a field's line in the docstring of `Channel`, with its help text and its range."""
    limits = EFFECTS[name].limits or EFFECTS[name].pair_limits
    allowed = f" From {limits[0]:g} to {limits[1]:g}." if limits else ""
    return f"\n    {name}: {EFFECTS[name].help}{allowed}"


Channel.__doc__ = f"""{inspect.getdoc(Channel)}

Attributes:{"".join(map(_attribute_line, EFFECTS))}

Example:
    >>> Channel(snr_db=12, slip=1e-4).changes()
    {{'snr_db': 12, 'slip': 0.0001}}
"""


def active_effects(channel: Channel) -> list[Effect]:
    """Return the description of each field that differs from a perfect link."""
    return [EFFECTS[name] for name in channel.changes()]


def signal_needed(channel: Channel) -> Signal:
    """Return the simplest form of the signal that shows every effect of this channel."""
    return max((effect.acts_on for effect in active_effects(channel)), default=Signal.BITS)


def simulated_changes(channel: Channel) -> dict[str, Any]:
    """Return the changed fields that only the emulator and the model can apply."""
    changes = channel.changes().items()
    return {name: value for name, value in changes if not EFFECTS[name].on_hardware}


def unpaired_distance() -> InputError:
    """Return the error for a distance without a front end, or a circuit without a distance."""
    return InputError(
        f"{option('Channel.front_end')} and {option('Channel.distance')} go together; give both"
    )


def cost_of_a_bit(scheme: "Scheme") -> dict[str, float]:
    """Return the mean pulses and slots that are sent per payload bit, including the marker's."""
    bits, n = scheme.symbols_per_frame * scheme.payload_bits, scheme.frame_slots
    return {"pulses_per_bit": scheme.duty * n / bits, "slots_per_bit": n / bits}


def for_energy(channel: Channel, pulses_per_bit: float, slots_per_bit: float | None) -> Channel:
    """Return the channel with the fields of `PER_BIT` converted to `snr_db` and `photons`.

    With a the pulse amplitude over sigma, Eb/N0 is a^2 x pulses / 2, and the optical SNR is
    a x pulses / sqrt(slots). The root is there because shorter slots let in more noise.
    """

    def convert(old: str, new: str, value: float) -> Channel:
        low, high = EFFECTS[new].limits or (value, value)
        if not low <= value <= high:
            raise InputError(
                f"{option(f'Channel.{old}', getattr(channel, old))} is out of range for this "
                f"scheme: it means {option(f'Channel.{new}', value)}"
            )
        changes: dict[str, Any] = {old: None, new: value}
        return replace(channel, **changes)

    if channel.ebn0_db is not None:
        snr_db = channel.ebn0_db + 10 * math.log10(2 / pulses_per_bit)
        channel = convert("ebn0_db", "snr_db", snr_db)
    if channel.optical_snr_db is not None and slots_per_bit is not None:
        snr_db = 2 * channel.optical_snr_db + 10 * math.log10(slots_per_bit / pulses_per_bit**2)
        channel = convert("optical_snr_db", "snr_db", snr_db)
    if channel.photons_per_bit is not None:
        channel = convert("photons_per_bit", "photons", channel.photons_per_bit / pulses_per_bit)
    return channel


def for_scheme(channel: Channel, scheme: "Scheme") -> Channel:
    """Return the channel with the fields of `PER_BIT` converted to what they mean for a scheme."""
    return for_energy(channel, **cost_of_a_bit(scheme))


def url_settings(url: str) -> dict[str, str]:
    """Return the text of each parameter of an `emu://` URL, keyed by its field's name."""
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
    """Return whether two texts spell the same value, as `1k` and `1000` do."""
    if one.isdecimal() and other.isdecimal():
        return int(one) == int(other)
    if "," in one and one.count(",") == other.count(","):
        return all(map(same_setting, *(re.sub(r"[ ()]", "", x).split(",") for x in (one, other))))
    if _NUMBER.fullmatch(one) and _NUMBER.fullmatch(other):
        return units.parse_number(one) == units.parse_number(other)
    return _BOOLEANS.get(one.lower() or "1", one) == _BOOLEANS.get(other.lower() or "1", other)


def url_values(url: str, specs: tuple[Field[Any], ...]) -> dict[str, Any]:
    """Return the URL's parameters that match these dataclass fields, in the fields' types."""
    kinds, settings = {spec.name: str(spec.type) for spec in specs}, url_settings(url).items()
    return {
        name: parse_setting(name, text, kinds[name]) for name, text in settings if name in kinds
    }


def url_channel(url: str) -> Channel:
    """Return the channel that an `emu://` URL describes."""
    return Channel(**url_values(url, fields(Channel)))


def parse_setting(name: str, text: str, kind: str) -> Any:
    """Parse the value of one URL parameter. `kind` is its field's type annotation, as text."""
    if "tuple" in kind:
        return _pair(name, text, *(EFFECTS[name].pair_limits or ()))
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
