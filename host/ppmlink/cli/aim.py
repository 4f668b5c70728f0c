"""`ppmlink aim`: a live signal meter."""

import contextlib
import math
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ppmlink import units
from ppmlink.cli import board_options, options
from ppmlink.cli.output import print_outcome, tell
from ppmlink.cli.views.beeper import Beeper
from ppmlink.cli.views.progress import ProgressView
from ppmlink.errors import INTERRUPTED

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text

    from ppmlink.bringup.aim import AimReading

_LINE_PERIOD_S = 0.5
_SCALE_V = (0.002, 2.0)
_WIDEST_BAR = 100


def _millivolts(volts: float) -> str:
    return f"{1000 * volts:.1f} mV"


def _signal(reading: "AimReading") -> str:
    if reading.floor_v is None:
        good = reading.good_frames
        return "a module tells no signal level" if good is None else f"{good:.0%} of frames good"
    best = f", best {_millivolts(reading.best_signal_v)}" if reading.best_signal_v else ""
    if reading.signal_v is None:
        return f"no signal (under {_millivolts(reading.floor_v)}){best}"
    return f"signal {_millivolts(reading.signal_v)}{best}"


def _state(reading: "AimReading") -> str:
    seen = "pulses" if reading.pulses else "no pulses"
    if reading.good_frames is not None:
        seen = "the pattern" if reading.pulses else "no pattern"
    if reading.dark_v is None:
        return f"{'it' if reading.good_frames is None else 'the receiver'} sees {seen}"
    if reading.pulses and reading.good_frames is not None:
        seen += f", {reading.good_frames:.0%} of frames good"
    dark = f"dark {reading.dark_v:.2f} V{', SATURATED' if reading.saturated else ''}"
    return f"{dark}, comparator sees {seen}"


def _line(reading: "AimReading") -> str:
    return f"{reading.elapsed_s:.1f} s  {reading.source}  {_signal(reading)}, {_state(reading)}"


def _share_of_scale(volts: float | None) -> float:
    low, high = _SCALE_V
    return min(math.log(max(volts or 0, low) / low, high / low), 1.0)


def _strength(reading: "AimReading") -> float | None:
    """Return the signal's strength from 0 to 1, or None if there is no sign of the light."""
    if reading.signal_v is not None:
        return _share_of_scale(reading.signal_v)
    if not reading.pulses:
        return None
    return 1.0 if reading.good_frames is None else reading.good_frames


def _meter(reading: "AimReading", console: "Console") -> "Text":
    """Draw the signal as a bar on a logarithmic scale, with a mark at the best reading so far.

    Behind a module, the bar shows the share of a far sender's frames that are good.
    """
    from rich.text import Text

    from ppmlink.results.wording import source_text

    title = f"Aim the LED; Ctrl-C stops ({source_text(reading.source)})\n"
    if reading.floor_v is None and reading.good_frames is None:
        state = f"{_signal(reading)}; {_state(reading)}"
        return Text.assemble(title, (state, "green" if reading.pulses else "yellow"))
    width = min(console.width - 2, _WIDEST_BAR)
    block = "#" if console.options.ascii_only else "█"
    if reading.floor_v is None:
        now = best = round(width * (reading.good_frames or 0))
        scale = f"{'0%':{width // 2}}{'50%':{width - width // 2 - 2}}100%"
    else:
        levels_v, third = (reading.signal_v, reading.best_signal_v), width // 3
        now, best = (round(width * _share_of_scale(volts)) for volts in levels_v)
        scale = f"{'2 mV':{third}}{'20 mV':{third}}{'200 mV':{width - 2 * third - 1}}2 V"
    rest = ("|" if best > now else "").rjust(best - now).ljust(width - now)
    colour = "red" if reading.saturated else "green" if reading.pulses else "yellow"
    return Text.assemble(
        f"{title}[",
        (block * now, colour),
        f"{rest}]\n",
        (f"{scale}\n", "dim"),
        (f"{_signal(reading)}\n", "bold"),
        _state(reading),
    )


@options.gathering("link", board_options.link_options)
def command(
    link: options.Keywords,
    role: board_options.Listening = "both",
    scheme: options.SchemeName = "default",
    slot_rate: options.SlotRate = None,
    prbs: options.Prbs = 23,
    beep: Annotated[
        bool, typer.Option("--beep", help="Ring the terminal's bell, faster for a stronger signal.")
    ] = False,
    duration: options.Duration = None,
    hold: Annotated[
        float | None,
        options.parsed(
            units.parse_duration, "TIME", "Read once, then hold the LED on this long; at most 60s."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show the signal's strength while you point the LED. Ctrl-C stops it."""
    from ppmlink.bringup.aim import aim

    def show(reading: "AimReading") -> None:
        if beeper is not None:
            beeper.sound(_strength(reading))
        if hold is not None:
            tell(f"Holding the LED on for {hold:g} s; do not look into it. Ctrl-C stops.")
        elif view.draws:
            view.draw(lambda console: _meter(reading, console))
        else:
            view.line(reading.elapsed_s, lambda: _line(reading))

    # The readings are the result, so they go to stdout unless JSON does.
    with (
        ProgressView(sys.stderr if as_json else sys.stdout, _LINE_PERIOD_S) as view,
        Beeper() if beep else contextlib.nullcontext() as beeper,
    ):
        result = aim(
            role=role,
            scheme=scheme,
            slot_rate_hz=slot_rate,
            prbs=prbs,
            duration_s=duration,
            hold_s=hold,
            **link,
            on_reading=show,
        )
    lines = [] if result.last is None else [f"Last reading, at {_line(result.last)}"]
    if result.held_s is not None:
        lines.append(f"The LED was held on for {result.held_s:.3g} s, and is off.")
    print_outcome(result, lines, as_json)
    if result.interrupted:
        raise typer.Exit(INTERRUPTED)
    if result.error or not result.light_seen:
        remedy = "run `ppmlink doctor`; for a sender that runs by itself, give --role rx"
        if role == "rx":
            remedy = "run `ppmlink doctor --role rx` with the far sender's --scheme and --slot-rate"
        tell(f"error: {result.error or 'no light was seen; move closer, or ' + remedy}")
        raise typer.Exit(1)
