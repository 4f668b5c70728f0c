"""The setup of a sweep: the setting that it varies, its values, and what its points share.

The setup also gives each point its limits, its seed and its theory, and gives the sweep the
fingerprint by which it is recognized in a log.
"""

import difflib
import hashlib
import json
import math
import re
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from typing import Any

from ppmlink.boards import emulator_url
from ppmlink.boards.boards import receiver_follows_theory
from ppmlink.channel.options import EFFECTS, Channel, simulated_changes
from ppmlink.channel.theory.predict import PREDICTORS, Prediction
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import SlotClock
from ppmlink.errors import InputError, option
from ppmlink.linktest.model.simulate import channel_model, check_rare
from ppmlink.linktest.stopping import Limits
from ppmlink.modem.scheme import Scheme
from ppmlink.units import parse_number

CHANNEL_SETTINGS = tuple(name for name, effect in EFFECTS.items() if effect.limits)
SETTINGS = (*CHANNEL_SETTINGS, "slot_rate", "threshold", "sample_phase")
MAX_VALUES = 1000

_FORMS = "write a list like 0.5,1,2, steps like 8:16:2, or factors like 1e-4:0.1:x10"

DEFAULT_ERRORS = 100
_FINGERPRINTED_LIMITS = ("frames", "duration_s", "errors", "target_ber")
_MODEL_CAP_SLOTS, _LINK_CAP_SLOTS = 30_000_000, 1_000_000
# Stored fingerprints hold these fields of `BoardSetup`. Any other counts only when it is changed.
_ALWAYS_HASHED = (
    *("led_pin", "rx_pin", "threshold_pin", "adc_pin", "invert_led", "invert_rx"),
    *("loopback", "threshold", "sample_phase", "baud"),
)


def setting_name(text: str) -> str:
    """Return the setting that an option names: `--snr-db` and `snr-db` both give `snr_db`."""
    name = text.strip().lstrip("-").replace("-", "_").lower().removesuffix("_rate_hz")
    name = "slot_rate" if name == "slot" else name
    if name in SETTINGS:
        return name
    close = difflib.get_close_matches(name, SETTINGS, n=1)
    known = f"did you mean {close[0]}?" if close else f"choose from {', '.join(SETTINGS)}."
    raise InputError(
        f"cannot vary {text!r}; "
        f"{known.replace('_', '-')} For a step made by hand, add {option('manual_step')}"
    )


def parse_values(text: str) -> list[float]:
    """Read values separated by commas or spaces; `A:B:STEP` and `A:B:xFACTOR` include B."""
    values: list[float] = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", text.strip(", "))):
        values += _expand_range(part) if ":" in part else [parse_number(part)]
    return values


def checked_values(values: list[float]) -> list[float]:
    """Return the values, after checking their number and that they are finite and distinct."""
    if not 1 <= len(values) <= MAX_VALUES:
        raise InputError(f"a sweep takes 1 to {MAX_VALUES} values, not {len(values)}; {_FORMS}")
    for index, value in enumerate(values):
        if not math.isfinite(value):
            raise InputError(f"{value} is not a value that a sweep can take; {_FORMS}")
        if value in values[:index]:
            raise InputError(
                f"the value {value:g} is given twice; give each once, with a point for decimals"
            )
    return values


def _expand_range(text: str) -> list[float]:
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"{text!r} is not a range; {_FORMS}")
    geometric = parts[2][:1] in ("x", "X")
    # Decimals keep 0.1:0.3:0.1 from ending at 0.30000000000000004, or short of it.
    start, stop, step = (Decimal(repr(parse_number(part.lstrip("xX")))) for part in parts)
    if geometric and (min(start, stop, step) <= 0 or step == 1):
        raise InputError(f"{text!r} needs ends above 0 and a factor above 1; {_FORMS}")
    if not step:
        raise InputError(f"{text!r} has a step of 0; {_FORMS}")
    steps = (stop / start).ln() / step.ln() if geometric else (stop - start) / step
    count = int(abs(steps) + Decimal("1e-9")) + 1
    if count > MAX_VALUES:
        raise InputError(f"{text!r} has more than {MAX_VALUES} values; take larger steps")
    indices = range(count) if steps >= 0 else range(0, -count, -1)
    return [float(start * step**index if geometric else start + step * index) for index in indices]


@dataclass(frozen=True, kw_only=True)
class SweepSetup:
    """The settings that the points of a sweep share. `at` gives the settings of one point."""

    setting: str
    manual: bool
    model: bool
    limits: Limits
    channel: Channel
    slot_rate_hz: float | None
    decode: str | None
    board: BoardSetup
    """The model uses only this setup's threshold."""
    firmware: str | None
    seed: int | None
    port: str | None
    rx_port: str | None
    role: str = "both"
    rare: bool = False
    theory: bool = False

    @property
    def _varies_channel(self) -> bool:
        return not self.manual and self.setting in CHANNEL_SETTINGS

    @property
    def unit(self) -> str | None:
        """The unit of a varied threshold. Every other setting has only one possible unit."""
        if self.manual or self.setting != "threshold":
            return None
        return "pulse amplitudes" if self.model and self.channel.front_end is None else "V"

    def at(self, value: float) -> "SweepSetup":
        """Return this setup with the varied setting at `value`."""
        if self.manual:
            return self
        if self.setting == "slot_rate":
            return replace(self, slot_rate_hz=value)
        changed: dict[str, Any] = {self.setting: value}
        if self.setting in ("threshold", "sample_phase"):
            return replace(self, board=replace(self.board, **changed))
        if value == 0:  # The model refuses a time scale for an effect that is switched off.
            strength = "fade_variance" if self.setting == "scintillation" else self.setting
            unused = [name for name, effect in EFFECTS.items() if effect.needs == strength]
            changed |= {name: getattr(Channel(), name) for name in unused}
        return replace(self, channel=replace(self.channel, **changed))

    def check(self, schemes: list[Scheme], values: list[float]) -> None:
        """Refuse now what would otherwise stop the sweep part of the way through."""
        if self.rare and (self.theory or not self.model):
            raise InputError(
                f"{option('rare', True)} runs the model; give it with {option('model', True)}, and "
                f"without {option('theory', True)}"
            )
        if self.model and self.manual:
            raise InputError(
                f"a {option('manual_step')} step changes nothing in the model; "
                f"give {option('port')}"
            )
        if self.role != "both":
            self._check_role(schemes)
        if not self.model:
            self._check_urls(values)
        for point in map(self.at, values):
            if self.model:
                point._check_model(schemes)
            elif self.setting == "slot_rate" and not self.manual and point.slot_rate_hz is not None:
                SlotClock.nearest(point.slot_rate_hz)
            changed = list(simulated_changes(point.channel))
            if not self.model and self.port is None and changed:
                raise InputError(
                    f"{option('Channel.' + changed[0])} is not for a real board; "
                    f"add {option('model', True)} or "
                    f"{option('port', 'emu://')}, or {option('manual_step')} for a step that you "
                    "make by hand"
                )

    def _check_role(self, schemes: list[Scheme]) -> None:
        role = option("role", self.role)
        if self.role != "rx" or self.model:
            raise InputError(f"{role} gives this sweep no errors to count; on a board, choose rx")
        if len(schemes) > 1 or (self.setting == "slot_rate" and not self.manual):
            raise InputError(
                f"{role} cannot change what the far end sends; give its one scheme and slot rate"
            )

    def _check_urls(self, values: list[float]) -> None:
        ports = self.port, self.rx_port
        settings = emulator_url.settings_of(*ports)
        if self._varies_channel and self.setting in settings:
            raise InputError(
                f"the sweep varies {self.setting}, which conflicts with {self.setting}="
                f"{settings[self.setting]} in the emu:// URL; leave it out of the URL"
            )
        emulator_url.given_seed(self.seed, *ports)
        for point in map(self.at, values):
            emulator_url.whole_channel(point.channel, point.board, *ports)

    def _check_model(self, schemes: list[Scheme]) -> None:
        plain = asdict(BoardSetup(threshold=self.board.threshold))
        given = [f"BoardSetup.{name}" for name, v in asdict(self.board).items() if v != plain[name]]
        given += [name for name in ("port", "rx_port", "firmware") if getattr(self, name)]
        if given:
            mode = option("theory" if self.theory else "model", True)
            raise InputError(f"{mode} runs without a board; leave out {option(given[0])}")
        for scheme in schemes:
            threshold = self.board.threshold
            model = channel_model(self.channel, self.slot_rate_hz, self.decode, threshold, scheme)
            model.check(scheme)
            if self.rare:
                check_rare(model, self.limits)

    def limits_for(self, scheme: Scheme) -> Limits:
        """Return a point's limits: the length given, or else a cap and a number of errors."""
        if self.rare or self.limits.frames is not None or self.limits.duration_s is not None:
            return self.limits
        slots = _MODEL_CAP_SLOTS if self.model else _LINK_CAP_SLOTS
        frames = math.ceil(slots / scheme.frame_slots)
        return Limits(frames=frames, errors=self.limits.errors or DEFAULT_ERRORS)

    def fingerprint(self) -> str:
        """Return a hash that is equal for two sweeps if one may resume from the other's points.

        Logs store this hash, and it covers the names of the fields. A field that is renamed or
        added must leave it unchanged, or stored sweeps would no longer resume.
        """
        channel = self.channel.changes()
        if not self.manual:
            channel.pop(self.setting, None)
        plain = asdict(BoardSetup())
        board = {
            name: value
            for name, value in asdict(self.board).items()
            if name in _ALWAYS_HASHED or value != plain[name]
        }
        limits = {name: getattr(self.limits, name) for name in _FINGERPRINTED_LIMITS}
        hashed = asdict(self) | {"channel": channel, "board": board, "limits": limits}
        for name, usual in (("role", "both"), ("rare", False), ("theory", False)):
            if hashed[name] == usual:
                del hashed[name]
        return _digest(hashed)[:12]

    def seed_for(self, scheme: Scheme, value: float) -> int | None:
        """Return a point's seed, which does not depend on the other points of the sweep.

        Each point has noise of its own. The exception is a seed in an `emu://` URL, which is the
        seed of every point.
        """
        if (in_url := emulator_url.given_seed(None, self.port, self.rx_port)) is not None:
            return in_url
        if self.seed is None:
            return None
        return int(_digest([self.seed, scheme.to_dict(), value])[:7], 16)

    def predict(self, scheme: Scheme, value: float, rate: str = "ser") -> Prediction | None:
        """Return the predicted rate at `value`, or None if theory does not describe this link."""
        point, soft = self.at(value), self.decode == "soft"
        if rate not in PREDICTORS or not (self.model or point._emulator_matches_theory()):
            return None
        return PREDICTORS[rate](scheme, point.channel, soft=soft, threshold=point.board.threshold)

    def _emulator_matches_theory(self) -> bool:
        """True if the channel is known, and the firmware and its receiver are the defaults."""
        # A URL's parameters may add to the channel.
        if "?" in f"{self.port}{self.rx_port}" or self.firmware:
            return False
        known = bool(self.channel.changes()) or self._varies_channel
        soft = self.decode == "soft"
        return known and receiver_follows_theory(self.board, self.channel, soft=soft)


def _digest(value: Any) -> str:
    # 1000 from a script and 1e3 from the command line are the same setting.
    alike = json.loads(json.dumps(value, default=float), parse_int=float)
    return hashlib.sha256(json.dumps(alike, sort_keys=True).encode()).hexdigest()
