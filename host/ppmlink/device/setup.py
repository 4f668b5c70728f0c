"""How a board is wired and tuned."""

from dataclasses import dataclass
from itertools import combinations

from ppmlink.device.protocol import Flag, Limit
from ppmlink.device.timing import MAX_CARRIER_HZ, MIN_CARRIER_HZ
from ppmlink.errors import InputError, option
from ppmlink.units import whole_numbers
from ppmlink.voltages import DEFAULT_THRESHOLD_V, SUPPLY_V

DEFAULT_SAMPLE_PHASE = 0.5
_RESERVED_PINS = {0: "the UART", 1: "the UART", 25: "the status LED"}
_PICO_PINS = {23: "its regulator's mode", 24: "sensing VBUS", 29: "measuring VSYS"}
_PINS = ("led_pin", "rx_pin", "threshold_pin", "adc_pin")


@whole_numbers
@dataclass(frozen=True, kw_only=True)
class BoardSetup:
    """How a board is wired and tuned. With two boards, both have this setup.

    Attributes:
        led_pin: The GPIO that drives the LED.
        rx_pin: The GPIO that reads the comparator.
        threshold_pin: The GPIO whose PWM sets the comparator's threshold.
        adc_pin: The GPIO that reads the amplifier, from 26.
        invert_led: The LED lights when its pin is low.
        invert_rx: The comparator's output is low for light.
        loopback: Receive from the LED's own pin, inside the chip, so that no wiring is needed.
        threshold: The comparator's threshold in volts. By default the board's calibration, or else
            1.65.
        sample_phase: Where to sample, in slots after a rising edge. By default as calibrated, or
            else 0.5.
        carrier: A lit slot is a burst at this many hertz; 0 means none. By default the front end's.
        baud: The bit rate of a board that is reached through its UART.
        micropython: A board runs stock MicroPython: load ppmlink's program into its RAM, and use
            that.
        low_ripple: Hold GP23 high, which quietens a Pico's regulator for the ADC. Not for a Pico W.

    Raises:
        InputError: A value is out of range, or a pin is reserved or used twice.
    """

    led_pin: int = 2
    rx_pin: int = 3
    threshold_pin: int = 4
    adc_pin: int = 26
    invert_led: bool = False
    invert_rx: bool = False
    loopback: bool = False
    threshold: float | None = None
    sample_phase: float | None = None
    carrier: float | None = None
    baud: int | None = None
    micropython: bool = False
    low_ripple: bool = False

    def __post_init__(self) -> None:
        pins = {f"BoardSetup.{name}": pin for name, pin in self.pins.items()}
        for name, pin in pins.items():
            first = Limit.FIRST_ADC_PIN if name == "BoardSetup.adc_pin" else 0
            if not first <= pin < Limit.GPIO_COUNT:
                raise InputError(f"{option(name, pin)} is out of range; give {first} to 29")
            if pin in _RESERVED_PINS:
                raise InputError(
                    f"{option(name, pin)} belongs to {_RESERVED_PINS[pin]}; choose another"
                )
            if self.low_ripple and pin == Limit.REGULATOR_PIN:
                raise InputError(
                    f"{option(name, pin)} is the pin of {option('BoardSetup.low_ripple', True)}; "
                    "choose another"
                )
        for one, other in combinations(pins, 2):
            if pins[one] == pins[other]:
                raise InputError(
                    f"{option(one)} and {option(other)} are both {pins[one]}; give each its own pin"
                )
        if self.threshold is not None and not 0 <= self.threshold <= SUPPLY_V:
            raise InputError(
                f"{option('BoardSetup.threshold', self.threshold)} is out of range; "
                "give 0 to 3.3 volts"
            )
        if self.carrier and not MIN_CARRIER_HZ <= self.carrier <= MAX_CARRIER_HZ:
            raise InputError(
                f"{option('BoardSetup.carrier', self.carrier)} is out of range; "
                f"give {MIN_CARRIER_HZ / 1e3:g}k to {MAX_CARRIER_HZ / 1e6:g}M hertz, or 0 for none"
            )
        if self.sample_phase is not None and not 0 < self.sample_phase < 1:
            raise InputError(
                f"{option('BoardSetup.sample_phase', self.sample_phase)} is out of range; "
                "give a part of a slot, "
                "above 0 and below 1"
            )

    @property
    def pins(self) -> dict[str, int]:
        """The four pins, by their fields' names."""
        return {name: getattr(self, name) for name in _PINS}

    @property
    def warnings(self) -> list[str]:
        """A warning for each chosen pin that a Pico uses itself, though other boards may not."""
        return [
            f"{option(f'BoardSetup.{name}', pin)}: a Pico uses GP{pin} itself, for "
            f"{_PICO_PINS[pin]}, and a Pico W for its radio; it is free only on other boards"
            for name, pin in self.pins.items()
            if pin in _PICO_PINS
        ]

    @property
    def threshold_level(self) -> int:
        """The threshold as a PWM level, from 0 to `Limit.THRESHOLD_STEPS`."""
        volts = DEFAULT_THRESHOLD_V if self.threshold is None else self.threshold
        return round(volts / SUPPLY_V * Limit.THRESHOLD_STEPS)

    @property
    def flags(self) -> int:
        """The bits of the START message's `flags` that these settings determine."""
        inversions = Flag.INVERT_LED * self.invert_led | Flag.INVERT_RX * self.invert_rx
        return inversions | Flag.LOOPBACK * self.loopback
