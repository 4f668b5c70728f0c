"""Plans a beacon, which is a sender with no host, and writes its settings for either firmware.

No board is attached while this is done. The slot rate is therefore fitted to a stand-in for one, by
the rules of `measure --role tx`, so that a receiver with the same options expects the same rate.
"""

import base64
import math
import textwrap
from dataclasses import dataclass, replace
from typing import Any

from ppmlink.boards.boards import Link, default_rate_hz, require_marker, with_front_end
from ppmlink.boards.top_rate import agreed_pattern_rate_hz
from ppmlink.channel.front_ends import check_duty
from ppmlink.channel.options import Channel
from ppmlink.device.beacon import Beacon, stored_settings
from ppmlink.device.board import Board
from ppmlink.device.identity import Identity
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import Kind, Limit, RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.device.tables import BoardTables
from ppmlink.device.timing import SlotClock
from ppmlink.errors import InputError, option
from ppmlink.modem.pattern import TAPS, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.units import format_si

MAIN_PY_TITLE = "# A ppmlink beacon"
_MICROPYTHON_TABLE_BYTES = 16 * 1024
_MICROPYTHON_HZ = 125_000_000  # No stock MicroPython for a Pico runs more slowly.
# On the emulator MicroPython takes about these cycles to draw a label, and to send a piece of a
# frame. A real board also waits for code in flash, and no host sees a beacon fall behind, so a
# plan may use only a small share of the processor.
_DRAW_CYCLES, _PIECE_CYCLES, _MOST_LOAD = 600, 400, 0.45
_LEAST_SLOT_CYCLES = 50  # A fractional divider then moves an edge by 2% of a slot at most.


class _StandIn(Board):
    """A board with this release's C firmware on USB. It has an identity and no connection."""

    def __init__(self) -> None:
        self.identity = Identity(
            board_id="",
            source_hash="",
            reset_cause="normal",
            protocol_level=Limit.PROTOCOL_LEVEL,
            chip_revision=0,
            fault_address=0,
            transport="usb",
            pins={},
            limits={"clock_hz": Limit.CLOCK_HZ, "table_bytes": Limit.TABLE_BYTES},
            tx_modes=("pattern",),
            rx_modes=tuple(mode.name.lower() for mode in RxMode),
        )


@dataclass(frozen=True)
class BeaconPlan:
    """A beacon that has been checked, with all that its board must be told."""

    beacon: Beacon
    run: RunPlan
    tables: BoardTables
    setup: BoardSetup
    warnings: tuple[str, ...]

    def settings(self) -> bytes:
        """Return the settings for the C firmware's image."""
        setup, data = self.setup, self.tables.data
        rest = {"invert_led": int(setup.invert_led), "low_ripple": int(setup.low_ripple)}
        offsets = range(0, len(data), Limit.DATA_BYTES)
        commands: list[tuple[Kind, dict[str, Any]]] = [
            (Kind.REST, rest | {"led_pin": setup.led_pin}),
            *((Kind.TABLE, {"offset": at, "data": data[at : at + offsets.step]}) for at in offsets),
            (Kind.SCHEME, self.tables.fields),
            (Kind.START, self.run.start_fields(setup, over_uart=False)),
        ]
        return stored_settings(self.beacon, commands)

    def main_py(self) -> str:
        """Return the text of the `main.py` that starts the beacon on MicroPython."""
        setup, start = self.setup, self.run.start_fields(self.setup, over_uart=False)
        del start["reserved"]
        start |= {"prbs_tap": TAPS[self.beacon.prbs], "invert_led": setup.invert_led}
        start |= {"low_ripple": setup.low_ripple}
        lines = [f"{MAIN_PY_TITLE}: {str(self.beacon)!a}", "# Ctrl-C stops it."]
        lines += ["from binascii import a2b_base64", "", "import ppm_beacon"]
        for name, fields in (("Scheme", self.tables.fields), ("Start", start)):
            lines += ["", "", f"class {name}:", *(f"    {k} = {int(v)}" for k, v in fields.items())]
        tables = textwrap.wrap(base64.b64encode(self.tables.data).decode(), 96)
        lines += ["", "", 'TABLES = a2b_base64("""', *tables, '""")']
        lines += ["ppm_beacon.run(TABLES, Scheme, Start)", ""]
        return "\n".join(lines)


def plan_beacon(
    scheme: Scheme, slot_rate_hz: float | None, prbs: int, front_end: str | None, setup: BoardSetup
) -> BeaconPlan:
    """Choose a beacon's slot rate, and check that the board and the LED can keep it up."""
    require_marker(scheme)
    if setup.loopback:
        raise InputError(f"a beacon only sends; leave out {option('BoardSetup.loopback', True)}")
    setup, board = with_front_end(setup, front_end), _StandIn()
    link = Link(board, board, setup, Channel(), setup.warnings, front_end=front_end)
    run = RunPlan(scheme=scheme, send=BoardPattern(order=prbs, state=start_state(prbs, 0)))
    tables = run.tables
    room = _MICROPYTHON_TABLE_BYTES if setup.micropython else Limit.TABLE_BYTES
    if tables is None or tables.raw or len(tables.data) > room:
        raise InputError(
            f"scheme {scheme.name!r} is too large for a beacon, whose tables must fit "
            f"{room // 1024} KiB; use a smaller one, or send from a computer with `ppmlink measure "
            "--role tx`"
        )
    clock = _slot_clock(link, run, tables, slot_rate_hz)
    check_duty(scheme, clock.rate_hz, front_end)
    if link.module is not None:
        link.warnings += filter(None, [link.module.caveat(clock.rate_hz)])
    if setup.invert_led:
        link.warnings.append(
            "an inverted LED is lit steadily during start-up, in BOOTSEL mode, and whenever the "
            f"beacon is damaged or cleared; connect 4.7 kilohms from GP{setup.led_pin} to 3V3 to "
            "keep it dark"
        )
    beacon = Beacon(
        state="waiting",
        scheme=scheme.name,
        slot_rate_hz=clock.rate_hz,
        prbs=prbs,
        front_end=front_end,
        carrier_hz=clock.carrier_hz,
        led_pin=setup.led_pin,
        invert_led=setup.invert_led,
    )
    return BeaconPlan(beacon, replace(run, clock=clock), tables, setup, tuple(link.warnings))


def _slot_clock(link: Link, run: RunPlan, tables: BoardTables, rate_hz: float | None) -> SlotClock:
    """Return the clock for `rate_hz`, where None means the default and infinity means `max`."""
    ceiling = link.ceiling(run)
    highest_hz, cause = ceiling.rate_hz, ceiling.cause
    if link.setup.micropython:
        python_hz = _micropython_rate_hz(tables)
        if python_hz < highest_hz:
            highest_hz = link.slot_clock(python_hz, at_most=True).rate_hz
            cause = "MicroPython's speed"
    if rate_hz is None or rate_hz == math.inf:
        agreed_hz = agreed_pattern_rate_hz(link, run)
        usual_hz = default_rate_hz(link.setup, link.front_end, emulated=False)
        wanted_hz = agreed_hz if rate_hz else usual_hz
        if agreed_hz < highest_hz:
            highest_hz, cause = agreed_hz, "a receiver's speed"
        if highest_hz < wanted_hz:
            link.warnings.append(
                f"{cause} holds this beacon to {format_si(highest_hz, 'slot/s')}; give the "
                f"receiver {option('slot_rate_hz', highest_hz, typed=f'{highest_hz:.9g}')}"
            )
        rate_hz = min(wanted_hz, highest_hz)
    clock = link.slot_clock(rate_hz)
    if clock.rate_hz > highest_hz:
        raise InputError(
            f"{option('slot_rate_hz', rate_hz, typed=format_si(rate_hz, 'slot/s'))} is beyond "
            f"{cause} for this scheme; the highest rate that a beacon keeps is "
            f"{format_si(highest_hz, 'slot/s')}"
        )
    return clock


def _micropython_rate_hz(tables: BoardTables) -> float:
    """Return the highest slot rate at which MicroPython can make the pattern and send it."""
    fields = tables.fields
    draws = fields["frame_symbols"] * 2.0 ** fields["label_bits"] / fields["alphabet"]
    cycles = _DRAW_CYCLES * draws + _PIECE_CYCLES * fields["tx_piece_count"]
    return _MICROPYTHON_HZ / max(_LEAST_SLOT_CYCLES, cycles / fields["frame_slots"] / _MOST_LOAD)
