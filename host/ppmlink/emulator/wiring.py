"""How an emulated board is set up, and its spelling as an `emu://` URL."""

import math
from dataclasses import dataclass, field, fields
from urllib.parse import urlsplit

from ppmlink.channel.options import Channel, url_channel, url_settings, url_values
from ppmlink.errors import InputError

FAULTS = ("open", "stuck-low", "stuck-high", "inverted", "saturated")
HOSTS = ("linux", "windows", "macos")
HUBS = ("busy", "shared")
_CHOICES = {
    "fault": FAULTS,
    "host": HOSTS,
    "hub": HUBS,
    "via": ("usb", "uart"),
    "role": ("tx", "rx"),
}
_LONGEST_RETRY_US = 10_000


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """The set-up of an emulated bench: its boards, pins, USB hosts and channel."""

    seed: int | None = None
    firmware: str | None = None
    """A UF2 file to run in place of the bundled one."""
    rx_firmware: str | None = None
    """A UF2 file for the second board of a pair, if it differs from the first's."""
    facing: str | None = None
    """A UF2 file for a far board with no USB host. Only that board then lights the receiver."""
    fault: str | None = None
    """What is wrong with the receiver, for trying out `ppmlink doctor`."""
    host: str = "linux"
    """The operating system whose enumeration the USB host replays."""
    hub: str | None = None
    """With `busy` the bus is never idle. With `shared`, two boards also take turns on it."""
    retry_us: int = 0
    """How long the USB host leaves a bulk endpoint alone after a NAK."""
    via: str = "usb"
    strict: bool = False
    """Check every memory access and the stack too, which takes about half as long again."""
    led_pin: int = 2
    rx_pin: int = 3
    threshold_pin: int = 4
    adc_pin: int = 26
    pair: str | None = None
    """Two URLs with the same `pair` are two boards, with light from role tx to role rx."""
    role: str = "tx"
    duplex: bool = False
    """Light also goes back from the second board of a pair to the first."""
    leak: float = 0.0
    """How bright a board's own light is at its receiver, as a share of the far board's."""
    pulses_per_bit: float | None = None
    """The scheme's lit slots per payload bit, for channel options that are stated per bit."""
    slots_per_bit: float | None = None
    """All of its slots per payload bit, which `optical_snr_db` needs too."""
    channel: Channel = field(default_factory=Channel)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"the emulator has no {name} {getattr(self, name)!r}; use {', '.join(choices)}"
                )
        if not 0 <= self.leak < math.inf:
            raise InputError(f"leak {self.leak:g} is out of range; give 0 or more")
        if self.leak and not self.duplex:
            raise InputError("leak needs duplex, as only there does a board both send and listen")
        if self.facing is not None and (self.duplex or not self.facing):
            raise InputError("facing needs a file from `ppmlink firmware --beacon`, and no duplex")
        if not 0 <= self.retry_us <= _LONGEST_RETRY_US:
            raise InputError(
                f"retry_us {self.retry_us} is out of range; give 0 to {_LONGEST_RETRY_US}"
            )
        for name in ("led_pin", "rx_pin", "threshold_pin", "adc_pin"):
            if not 0 <= getattr(self, name) < 30:
                raise InputError(f"{name} {getattr(self, name)} does not exist; give 0 to 29")
        for name in ("pulses_per_bit", "slots_per_bit"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} {value:g} is not above 0")

    @classmethod
    def from_url(cls, url: str) -> "Wiring":
        """Read `emu://?flip=0.05&seed=1`. Any field of this class or of `Channel` may appear."""
        parts = urlsplit(url)
        if parts.netloc or parts.path.strip("/"):
            raise InputError(f"{url!r} is not an emulator URL; write emu:// or emu://?flip=0.01")
        names = [spec.name for spec in (*fields(cls), *fields(Channel)) if spec.name != "channel"]
        for name in url_settings(url):
            if name not in names:
                raise InputError(f"emu:// has no setting {name!r}; use {', '.join(names)}")
        return cls(channel=url_channel(url), **url_values(url, fields(cls)))
