"""What `doctor` reports: its checks, and for each cause of trouble what to try."""

import re
from dataclasses import asdict, dataclass, field
from typing import Any

from ppmlink.errors import option, option_name

CHECKS = {
    "port": "Port",
    "firmware": "Firmware",
    "loopback": "Internal loopback",
    "dark": "Dark level, flicker",
    "light": "LED on against off",
    "polarity": "Polarity",
    "rise_time": "Rise time",
    "stretch": "Pulse stretch",
}

# This maps each fault's name to its cause and its remedy. The fields in braces are filled with
# pins, options and the check's own advice.
_CAUSES = {
    "no-port": ("the port cannot be opened", "{advice}"),
    "no-firmware": ("no matching firmware answers", "{advice}"),
    "old-firmware": ("the firmware is from another release", "run `ppmlink flash`"),
    "restarted": ("the board restarted unexpectedly", "check its cable and power, and replug it"),
    "lost-board": ("the board stopped answering properly", "{advice}"),
    "led-pin": (
        "GP{led_pin} does not follow what is sent, so it is shorted or overloaded",
        "disconnect GP{led_pin} and run again; an LED needs a driver or a series resistor",
    ),
    "saturated": (
        "saturation: ambient light drives the amplifier to its limit",
        "shade the photodiode from sun and lamps; if covering it changes nothing, check its "
        "polarity and the feedback resistor",
    ),
    "too-strong": (
        "the LED drives the amplifier into saturation, which widens pulses",
        "move the LED further away",
    ),
    "stuck-high": (
        "the input GP{rx_pin} is stuck high",
        "check the comparator's output for a short to 3.3 V, its threshold input, and "
        "{rx_option}; on a Pico 2, a loose wire can read high too",
    ),
    "stuck-low": (
        "the input GP{rx_pin} is stuck low",
        "check the wire from the comparator to GP{rx_pin}, the comparator's supply, "
        "and {rx_option}",
    ),
    "open": (
        "the input is open: nothing drives GP{rx_pin}, and the ADC sees no signal",
        "connect the front end's supply, ground and outputs, or a jumper wire from GP{led_pin} to "
        "GP{rx_pin}; for other pins give {rx_option} and {adc_option}",
    ),
    "blocked": (
        "the beam is blocked or badly aimed, or the LED does not light",
        "clear the path, move closer and run `ppmlink aim`; check the LED's polarity and its "
        "driver on GP{led_pin}",
    ),
    "weak": (
        "the signal is too weak for the comparator",
        "move closer and run `ppmlink aim`, or use `ppmlink measure --decode soft`",
    ),
    "no-adc": (
        "GP{adc_pin} is not connected to the amplifier",
        "connect it or give {adc_option}; only `aim`, {soft_option} and ADC captures need it",
    ),
    "flicker": (
        "flicker from room lighting crosses the threshold",
        "shade the photodiode or switch the lamps off, then run `ppmlink calibrate`",
    ),
    "noise": (
        "noise crosses the threshold",
        "move closer, run `ppmlink aim` and `ppmlink calibrate`, and keep the leads short",
    ),
    "threshold-low": (
        "the threshold is below the dark level, which ambient light raises",
        "run `ppmlink calibrate`, or shade the photodiode",
    ),
    "threshold-high": (
        "the pulses do not reach the threshold",
        "run `ppmlink aim`, then `ppmlink calibrate`",
    ),
    "no-carrier": ("the receiver is a module that needs a carrier", "{advice}"),
    "needless-carrier": (
        "the receiver does not demodulate a carrier",
        "leave out {carrier_option}",
    ),
    "module-dark": (
        "no light reaches the module, or its output does not reach GP{rx_pin}",
        "check the light path, the LED's polarity and its wire from GP{led_pin}, and the module's "
        "3.3 V, ground and output",
    ),
    "module-stuck": (
        "the module reports light all the time",
        "check the order of its pins, its 3.3 V and its wire to GP{rx_pin}",
    ),
    "stray": (
        "the module's output changes by itself: the signal is weak, or other light reaches it",
        "shorten the path, shade it from lamps and remote controls, and check its supply capacitor",
    ),
    "module-stretch": (
        "the module distorts pulses too much for this slot rate",
        "lower {rate_option}; if pulses are wide, weaken the light, and if narrow, move closer",
    ),
    "no-pattern": (
        "the far sender's light is absent or too weak, or it sends with other settings",
        "check that it has power, clear the path and run `ppmlink aim`; give the same "
        "{scheme_option}, {rate_option} and {front_end_option} at both ends",
    ),
    "other-prbs": ("the far sender uses another test pattern", "give {advice}"),
    "damaged": (
        "the signal is weak or noisy, or the threshold is off centre",
        "run `ppmlink aim` and `ppmlink calibrate`, shade the photodiode, or move closer",
    ),
    "inverted": ("the signal is inverted", "{advice}"),
    "slow": (
        "the detector is too slow for this slot rate",
        "give {rate_option} {advice} or less, or use a smaller photodiode or feedback resistor",
    ),
    "stretch": (
        "the pulses are too {advice}: the threshold is off centre, or the edges differ in speed",
        "run `ppmlink calibrate`, or lower {rate_option}",
    ),
}


@dataclass(frozen=True, kw_only=True)
class Check:
    """One step of a diagnosis.

    Attributes:
        name: `port`, `firmware`, `loopback`, `dark`, `light`, `polarity`, `rise_time` or `stretch`.
        status: `pass`, `warn`, `fail` or `skip`.
        detail: What was seen, in words.
        values: The figures behind that, by name.
        fault: A short fixed name for the cause of a warning or failure.
        cause: The likely cause, in words.
        remedy: What to try.
    """

    name: str
    status: str
    detail: str
    values: dict[str, Any] = field(default_factory=dict)
    fault: str | None = None
    cause: str | None = None
    remedy: str | None = None


@dataclass(frozen=True)
class Finding:
    """What one check saw. A `fault` makes it a failure, or a warning if it is `harmless`."""

    detail: str
    values: dict[str, Any] = field(default_factory=dict)
    fault: str | None = None
    advice: str = ""
    harmless: bool = False
    skipped: bool = False

    def as_check(self, name: str, pins: dict[str, int], role: str = "both") -> Check:
        """Return the public `Check`, with the fault's cause and remedy written out."""
        status, cause, remedy = "skip" if self.skipped else "pass", None, None
        if self.fault is not None:
            status = "warn" if self.harmless else "fail"
            options = {
                "rx_option": option("BoardSetup.rx_pin"),
                "adc_option": option("BoardSetup.adc_pin"),
                "carrier_option": option("BoardSetup.carrier"),
                "rate_option": option("slot_rate_hz"),
                "scheme_option": option("scheme"),
                "front_end_option": option("Channel.front_end"),
                "soft_option": option("decode", "soft"),
            }
            cause, remedy = (
                text.format(advice=self.advice, **pins, **options) for text in _CAUSES[self.fault]
            )
            if role == "rx":
                with_role = rf"\g<0> {option_name('role')} rx"
                remedy = re.sub(r"`ppmlink (aim|calibrate|measure)", with_role, remedy)
        return Check(
            name=name,
            status=status,
            detail=self.detail,
            values=self.values,
            fault=self.fault,
            cause=cause,
            remedy=remedy,
        )


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """What `doctor` found.

    Attributes:
        source: `board` or `emulator`; None if nothing answered.
        checks: Every check, in order. Those after a failure are skipped.
        slot_rate_hz: The rate for which the link was judged.
        calibration: The saved calibration that was applied, if any.
        warnings: Anything that limits what the figures mean.
        interrupted: Whether Ctrl-C cut it short.
    """

    source: str | None
    checks: tuple[Check, ...]
    slot_rate_hz: float | None = None
    calibration: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()
    interrupted: bool = False

    @property
    def failure(self) -> Check | None:
        """The check that failed."""
        return next((check for check in self.checks if check.status == "fail"), None)

    @property
    def ok(self) -> bool:
        """Whether the checks ran to their end without a failure."""
        return self.failure is None and not self.interrupted

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object. The failed check's fault, cause and remedy stand at its top."""
        why = {name: getattr(self.failure, name, None) for name in ("fault", "cause", "remedy")}
        return {"ok": self.ok, "complete": not self.interrupted, **why, **asdict(self)}
