"""The controls that the live page offers for an emulated link.

A change ends the count and begins another, so that a logged rate belongs to one channel.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ppmlink.channel.options import Channel
from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import builtin_names, load_scheme

# The page repeats its request while the button is held, so a tab that closes lets the beam go.
_HOLD_S = 3.0


@dataclass(frozen=True)
class Settings:
    """What one count runs with."""

    scheme: Scheme
    channel: Channel
    slipped_by_hand: bool = False
    slips_asked: int = field(default=0, compare=False)
    """The slips asked for since `watch` began. A further slip needs no new count."""


class Controls:
    """The settings that the page has asked for. The server's threads write, and the run reads."""

    def __init__(self, first: Settings) -> None:
        self._wanted = first
        self._held_until = 0.0
        self.stopped = False
        built_in = (load_scheme(name) for name in builtin_names())
        self.schemes = {it.name: it for it in built_in if it.sync_kind != "none"}
        self.schemes[first.scheme.name] = first.scheme

    @property
    def wanted(self) -> Settings:
        """The settings that the link should have now."""
        wanted = self._wanted
        if time.monotonic() < self._held_until:
            return replace(wanted, channel=replace(wanted.channel, blocked=True))
        return wanted

    def restore(self, settings: Settings) -> None:
        """Go back to settings that worked, after others were refused."""
        self._wanted = replace(settings, slips_asked=self._wanted.slips_asked)
        self._held_until = 0.0

    def apply(self, request: Mapping[str, Any]) -> None:
        """Carry out one request from the page, or raise `InputError`."""
        wanted = replace(self._wanted, slipped_by_hand=False)
        match request:
            case {"scheme": str(name)} if name in self.schemes:
                self._wanted = replace(wanted, scheme=self.schemes[name])
            case {"flip": int() | float() as flip}:
                self._wanted = replace(wanted, channel=replace(wanted.channel, flip=flip))
            case {"snr_db": int() | float() | None as snr_db}:
                noise = replace(wanted.channel, snr_db=snr_db, ebn0_db=None, optical_snr_db=None)
                self._wanted = replace(wanted, channel=noise)
            case {"block": bool(held)}:
                self._wanted = replace(wanted, channel=replace(wanted.channel, blocked=False))
                self._held_until = held * (time.monotonic() + _HOLD_S)
            case {"slip": True}:
                asked = wanted.slips_asked + 1
                self._wanted = replace(wanted, slipped_by_hand=True, slips_asked=asked)
            case {"stop": True}:
                self.stopped = True
            case _:
                raise InputError("the page has no such control")
