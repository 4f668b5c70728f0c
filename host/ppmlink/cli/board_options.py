"""The groups of options that say which boards to open, and how they are wired and tuned."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ppmlink import units
from ppmlink.channel.options import Channel
from ppmlink.cli.options import Keywords, Seed, T, gathering, parsed, with_channel

Port = Annotated[
    str | None,
    typer.Option(
        metavar="PORT", help="A serial port or pyserial URL; emu:// is an emulated board."
    ),
]
RxPort = Annotated[str | None, typer.Option(metavar="PORT", help="A second board, which receives.")]
Listening = Annotated[
    str,
    typer.Option(metavar="END", help="rx to listen to a far sender's pattern, with the LED dark."),
]
Firmware = Annotated[
    Path | None, typer.Option(metavar="UF2", help="Run this image on emu:// instead of ours.")
]


def _whole(metavar: str, help_text: str) -> tuple[Any, Any]:
    return int | None, typer.Option(metavar=metavar, help=help_text)


def _switch(name: str, help_text: str) -> tuple[Any, Any]:
    return bool, typer.Option(name, help=help_text)


def _number(metavar: str, help_text: str) -> tuple[Any, Any]:
    return float | None, parsed(units.parse_number, metavar, help_text)


def _setup(**given: Any) -> Any:
    from ppmlink.device.setup import BoardSetup

    return BoardSetup(**given)


def with_setup(command: Callable[..., T]) -> Callable[..., T]:
    """Give a command the board options, gathered into its `setup` argument, a `BoardSetup`."""
    options = {
        "threshold": _number("VOLTS", "Comparator threshold; as calibrated, or else 1.65."),
        "sample_phase": _number(
            "SLOTS", "Sampling point after a rising edge; as calibrated, or 0.5."
        ),
        "carrier": _number("HZ", "Send each lit slot as a burst, like 38k; 0 for none."),
        "loopback": _switch("--loopback", "Receive from the LED's own pin; needs no wiring."),
        "led_pin": _whole("GPIO", "The LED driver's pin, if not 2."),
        "rx_pin": _whole("GPIO", "The comparator's pin, if not 3."),
        "threshold_pin": _whole("GPIO", "The threshold PWM's pin, if not 4."),
        "adc_pin": _whole("GPIO", "The analogue tap's pin, if not 26."),
        "invert_led": _switch("--invert-led", "The LED lights when its pin is low."),
        "invert_rx": _switch("--invert-rx", "The comparator's output is low for light."),
        "low_ripple": _switch("--low-ripple", "Quieten a Pico's regulator for the ADC (GP23)."),
        "micropython": _switch("--micropython", "The board has MicroPython; run in its RAM."),
        "baud": (int | None, parsed(units.parse_count, "BAUD", "The rate through a UART adapter.")),
    }
    return gathering("setup", _setup, options, panel="Board")(command)


@with_channel
def emulator_options(channel: Channel, firmware: Firmware = None, seed: Seed = None) -> Keywords:
    """Gather the options that describe an emulated board and its light path."""
    return {"channel": channel, "firmware": firmware, "seed": seed}


@with_setup
@gathering("emulator", emulator_options)
def _setup_and_emulator(setup: Any, emulator: Keywords) -> Keywords:
    return {"setup": setup, **emulator}


@gathering("board", _setup_and_emulator)
def one_board_options(*, port: Port = None, board: Keywords) -> Keywords:
    """Gather the options that open one board, whether it is real or emulated."""
    return {"port": port, **board}


@gathering("board", _setup_and_emulator)
def link_options(*, port: Port = None, rx_port: RxPort = None, board: Keywords) -> Keywords:
    """Gather the options that open a link, which may have a second board as its receiver."""
    return {"port": port, "rx_port": rx_port, **board}
