"""A beacon's settings, as they are stored in an image and as a board reports them.

The settings are a list of the host's own commands, which the firmware obeys whenever no host is
using it. They replace the blank sector with which the plain image ends. docs/protocol.md gives
their layout.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from ppmlink import uf2
from ppmlink.device.protocol import (
    MESSAGES,
    STORED_BEACON,
    STORED_COMMAND,
    BeaconState,
    Kind,
    Limit,
)
from ppmlink.units import format_si

_SUMMARY = MESSAGES[Kind.BEACON]
_ALIGNMENT = 8


@dataclass(frozen=True, kw_only=True)
class Beacon:
    """The test pattern that a board sends by itself, whenever no host is using it.

    Attributes:
        state: On a board, `sending`, `waiting` while a host uses it, or `damaged`, in which case
            nothing is sent and the other fields are empty. In a file it is `waiting`.
        scheme: The scheme's name. A board keeps only its first 68 bytes.
        slot_rate_hz: Slots per second.
        prbs: The order of the test pattern.
        front_end: The front end that it was made for, if one was named.
        carrier_hz: The frequency of a lit slot's burst; 0 without a carrier.
        led_pin: The GPIO that drives the LED.
        invert_led: The LED lights when its pin is low.
    """

    state: str
    scheme: str
    slot_rate_hz: float
    prbs: int
    front_end: str | None
    carrier_hz: float
    led_pin: int
    invert_led: bool

    @classmethod
    def from_message(cls, body: Any) -> Self:
        """Read a BEACON message's body.

        Args:
            body: The parsed body.

        Returns:
            The beacon that it describes.
        """
        rate_hz = Limit.CLOCK_HZ / body.period_cycles if body.period_cycles else 0.0
        return cls(
            state=BeaconState(body.state).name.lower(),
            scheme=body.scheme.rstrip(b"\0").decode(errors="ignore"),
            slot_rate_hz=rate_hz,
            prbs=body.prbs_order,
            front_end=body.front_end.rstrip(b"\0").decode(errors="ignore") or None,
            carrier_hz=rate_hz * body.carrier_periods,
            led_pin=body.led_pin,
            invert_led=bool(body.invert_led),
        )

    def __str__(self) -> str:
        parts = [self.scheme, format_si(self.slot_rate_hz, "slot/s"), f"PRBS-{self.prbs}"]
        parts += [f"front end {self.front_end}"] if self.front_end else []
        parts += [f"carrier {format_si(self.carrier_hz, 'Hz')}"] if self.carrier_hz else []
        return ", ".join([*parts, f"LED on GP{self.led_pin}" + " (inverted)" * self.invert_led])


def _summary(beacon: Beacon) -> bytes:
    """Return the body of the BEACON message that describes `beacon`."""
    fields: dict[str, Any] = {
        "period_cycles": round(Limit.CLOCK_HZ / beacon.slot_rate_hz),
        "carrier_periods": round(beacon.carrier_hz / beacon.slot_rate_hz),
        "prbs_order": beacon.prbs,
        "led_pin": beacon.led_pin,
        "invert_led": int(beacon.invert_led),
        "state": BeaconState.WAITING,
    }
    for name, text in (("scheme", beacon.scheme), ("front_end", beacon.front_end or "")):
        size = getattr(_SUMMARY, name).sizeof()
        fields[name] = text.encode(errors="replace")[:size].ljust(size, b"\0")
    return bytes(_SUMMARY.build(fields))


def stored_settings(beacon: Beacon, commands: Iterable[tuple[Kind, dict[str, Any]]]) -> bytes:
    """Return the bytes that make a board obey `commands`, each given as its kind and fields."""
    contents = _summary(beacon)
    for kind, fields in commands:
        body = MESSAGES[kind].build(fields)
        contents += STORED_COMMAND.build({"kind": kind, "bytes": len(body)})
        contents += body + bytes(-len(body) % _ALIGNMENT)
    header = {"magic": Limit.BEACON_MAGIC, "version": Limit.BEACON_VERSION}
    sizes = {"bytes": len(contents), "crc": zlib.crc32(contents)}
    level = {"protocol_level": Limit.PROTOCOL_LEVEL}
    return bytes(STORED_BEACON.build(header | level | sizes)) + contents


def with_settings(plain_uf2: bytes, settings: bytes) -> bytes:
    """Return the plain image with `settings` in its last sector, and in more if they need them."""
    return uf2.pack(uf2.unpack(plain_uf2)[: -uf2.SECTOR_BYTES] + settings)


def find_beacon(flash: bytes) -> Beacon | None:
    """Return the beacon whose intact settings are in these contents of flash, if there is one."""
    magic, size = Limit.BEACON_MAGIC.to_bytes(4, "little"), STORED_BEACON.sizeof()
    for start in range(0, len(flash) - size, uf2.SECTOR_BYTES):
        if flash.startswith(magic, start):
            header = STORED_BEACON.parse(flash[start : start + size])
            contents = flash[start + size : start + size + header.bytes]
            if len(contents) >= _SUMMARY.sizeof() and zlib.crc32(contents) == header.crc:
                return Beacon.from_message(_SUMMARY.parse(contents))
    return None
