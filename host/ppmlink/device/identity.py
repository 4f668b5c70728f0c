"""What a board says about itself."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from ppmlink.device.backend import is_emulated_id
from ppmlink.device.beacon import Beacon
from ppmlink.device.protocol import Feature, Firmware, Limit, ResetCause, RxMode, TxMode

_CAUSES = {cause.value: cause.name.lower() for cause in ResetCause}
_FIRMWARES = {firmware.value: firmware.name.lower() for firmware in Firmware}


@dataclass(frozen=True, kw_only=True)
class Identity:
    """Who a board is and, if it speaks this release's protocol level, what it can do.

    Attributes:
        board_id: The flash chip's ID, in 16 or 32 hex digits. All 0 or all f means that it has
            none.
        source_hash: Identifies the sources of its firmware.
        protocol_level: The version of the protocol that it speaks.
        chip_revision: 1 for B0 and B1 chips, 2 for B2.
        reset_cause: Why it last started: normal, watchdog or fault.
        fault_address: Where the firmware was, if it restarted after a fault.
        transport: How it is being reached: usb or uart.
        pins: The default GPIO numbers of `led`, `rx`, `threshold` and `adc`.
        limits: Its `clock_hz`, its buffers' sizes, its longest frame and its shortest slot, by
            name.
        firmware: c or micropython. This and the fields below are empty at another protocol level.
        tx_modes: How it can send: off, stream, pattern.
        rx_modes: How it can receive: off, slots, levels, adc8, adc12, frames, counters.
        features: What else it can do, such as loopback and inject.
        max_slot_rate_hz: The most that its firmware allows, whatever the scheme.
        beacon: What it sends with no host, if it was flashed as a beacon.
    """

    board_id: str
    source_hash: str
    protocol_level: int
    chip_revision: int
    reset_cause: str
    fault_address: int
    transport: str
    pins: dict[str, int]
    limits: dict[str, int]
    firmware: str | None = None
    tx_modes: tuple[str, ...] = ()
    rx_modes: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    max_slot_rate_hz: int | None = None
    beacon: Beacon | None = None

    @classmethod
    def from_message(cls, body: Any) -> Self:
        """Read an IDENTITY message's body.

        Args:
            body: The parsed body.

        Returns:
            An identity without the fields that `with_description` adds.
        """
        limits = ("clock_hz", "table_bytes", "queue_bytes", "data_bytes", "frame_slots")
        return cls(
            board_id=body.board_id.hex(),
            source_hash=body.source_hash.hex(),
            protocol_level=body.protocol_level,
            chip_revision=body.chip_revision,
            reset_cause=_CAUSES.get(body.reset_cause, "unknown"),
            fault_address=body.fault_address,
            transport="uart" if body.transport else "usb",
            pins={name: body[f"{name}_pin"] for name in ("led", "rx", "threshold", "adc")},
            limits={name: body[name] for name in (*limits, "min_slot_cycles")},
        )

    def with_description(self, body: Any) -> Self:
        """Add a DESCRIPTION message's body.

        Args:
            body: The parsed body.

        Returns:
            A copy that also has `firmware` and the fields after it.
        """
        long = any(body.board_id[Limit.SHORT_ID_BYTES :])
        return replace(
            self,
            board_id=body.board_id.hex() if long else self.board_id,
            firmware=_FIRMWARES.get(body.firmware, "unknown"),
            tx_modes=tuple(mode.name.lower() for mode in TxMode if body.tx_modes >> mode & 1),
            rx_modes=tuple(mode.name.lower() for mode in RxMode if body.rx_modes >> mode & 1),
            features=tuple(bit.name.lower() for bit in Feature if body.features & bit),
            max_slot_rate_hz=body.max_slot_rate_hz,
        )

    @property
    def clock_hz(self) -> int:
        """Its system clock, which all its slot rates and sample rates divide."""
        return self.limits["clock_hz"]

    @property
    def emulated(self) -> bool:
        """Whether this is ppmlink's emulator, however it is reached."""
        return is_emulated_id(self.board_id)

    @property
    def reset_warning(self) -> str | None:
        """What to tell the user if the board's last restart was not an ordinary one."""
        if self.reset_cause == "normal":
            return None
        where = f" at {self.fault_address:#010x}" if self.reset_cause == "fault" else " reset"
        return (
            f"board {self.board_id} last restarted after a {self.reset_cause}{where} "
            f"in firmware {self.source_hash}; replug it to clear this record"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fields and `emulated` as JSON values."""
        lists = {name: list(getattr(self, name)) for name in ("tx_modes", "rx_modes", "features")}
        return asdict(self) | lists | {"emulated": self.emulated}


def real_id(digits: str) -> str | None:
    """Return `digits`, or None if they are the all-0 or all-f answer of a chip with no ID."""
    return None if set(digits) in ({"0"}, {"f"}) else digits


def short_id(digits: str) -> str:
    """Return the first 8 bytes of an ID, which are all that protocol level 1 reports.

    Flash chips from one batch may share these bytes.
    """
    return digits[: 2 * Limit.SHORT_ID_BYTES]


def can(identity: Identity, what: TxMode | RxMode | Feature) -> bool:
    """Return True if a board's firmware has this mode or feature."""
    names = {TxMode: identity.tx_modes, RxMode: identity.rx_modes, Feature: identity.features}
    return what.name.lower() in names[type(what)]
