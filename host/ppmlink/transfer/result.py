"""What a file transfer reports, while it runs and when it ends."""

from dataclasses import asdict, dataclass
from typing import Any

from ppmlink.errors import LinkError


@dataclass(frozen=True, kw_only=True)
class TransferProgress:
    """How far a transfer has come. What an end does not know yet is None.

    Attributes:
        fraction: From 0 to 1; None until a receiver has heard from a sender.
        size_bytes: The file's size.
        packets_received: The packets that have arrived so far.
        goodput_bps: The file's bits over the time that the whole transfer is on the air.
    """

    fraction: float | None
    size_bytes: int | None
    packets_received: int | None
    goodput_bps: float | None


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """How a transfer went. What an end cannot know is None.

    Attributes:
        source: `board` or `emulator`.
        scheme: The scheme's name.
        slot_rate_hz: The slot rate reached.
        complete: The file was received and matches its SHA-256; or, with no receiver, all of it was
            sent.
        size_bytes: The file's size.
        sha256: The file's digest, in hex.
        packets: The packets of the whole transfer, repairs included. With both ends in one
            program, the transfer ends with the packet that makes the copy whole.
        packets_needed: The fewest from which the file can be rebuilt.
        packets_received: Those that arrived.
        missing_bytes: How much more had to arrive, at the least.
        link_time_s: How long the whole transfer is on the air, by a board's clock.
        goodput_bps: The file's bits over `link_time_s`.
        overruns: Times that data was lost inside the instrument.
        warnings: Anything that limits what the figures mean.
        error: Why it is not complete.
    """

    source: str
    scheme: str
    slot_rate_hz: float
    complete: bool
    size_bytes: int | None
    sha256: str | None
    packets: int | None
    packets_needed: int | None
    packets_received: int | None
    missing_bytes: int | None
    link_time_s: float | None
    goodput_bps: float | None
    overruns: int
    warnings: tuple[str, ...]
    error: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink send` and `ppmlink receive`."""
        return asdict(self)


class TransferError(LinkError):
    """The file did not arrive, and nothing was written.

    Args:
        transfer: How far it got. It is kept as the attribute of that name.
    """

    def __init__(self, transfer: Transfer) -> None:
        super().__init__(transfer.error)
        self.transfer = transfer
