"""Joins the two ways of setting up an emulated link: a command's options and its `emu://` URLs.

A setting may be given in either place, or in both with the same value. Two different values are
refused, because whichever was dropped would leave the user with a run that they did not ask for.
"""

import contextlib
import itertools
import math
import os
import secrets
from dataclasses import fields, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from ppmlink import uf2
from ppmlink.channel.options import (
    PER_BIT,
    Channel,
    cost_of_a_bit,
    parse_setting,
    same_setting,
    url_settings,
    url_values,
)
from ppmlink.device.backend import is_emulator
from ppmlink.device.beacon import find_beacon
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, option
from ppmlink.modem.scheme import Scheme

_ROLES = ("tx", "rx")
_pair_numbers = itertools.count()


def settings_of(*ports: str | None) -> dict[str, str]:
    """Return the merged URL settings of the emulated `ports`, which describe one link."""
    settings: dict[str, str] = {}
    for port in ports:
        for name, text in (url_settings(port) if port and is_emulator(port) else {}).items():
            if name != "role" and not same_setting(settings.get(name, text), text):
                raise InputError(
                    f"{option('port')} has {name}={settings[name]} and {option('rx_port')} has "
                    f"{name}={text}, but both describe one emulated link; give it once"
                )
            settings[name] = text
    return settings


def given_seed(seed: int | None, *ports: str | None) -> int | None:
    """Return the seed that the option or a URL gives, or None if neither does."""
    if (text := settings_of(*ports).get("seed")) is None:
        return seed
    in_url: int = parse_setting("seed", text, "int")
    if seed not in (None, in_url):
        raise _conflict(option("seed", seed), "seed", text)
    return in_url


def run_seed(seed: int | None, *ports: str | None) -> int:
    """Return the seed that was given, or else a new random one for the run to report."""
    seed = given_seed(seed, *ports)
    return secrets.randbits(31) if seed is None else seed


def whole_channel(channel: Channel, setup: BoardSetup, *ports: str | None) -> Channel:
    """Return `channel` with the effects that the URLs of emulated ports add to it."""
    settings, changes = settings_of(*ports), channel.changes()
    in_urls = url_values(f"emu://?{urlencode(settings)}", fields(Channel))
    for name, value in in_urls.items():
        if changes.get(name, value) != value:
            raise _conflict(option(f"Channel.{name}", changes[name]), name, settings[name])
    channel = replace(channel, **in_urls)
    if setup.loopback and channel.changes() and any(is_emulator(port or "") for port in ports):
        raise InputError(
            f"{option('BoardSetup.loopback', True)} bypasses the light, so channel options "
            f"would do nothing; leave out {', '.join(channel.changes())}"
        )
    return channel


def bench_urls(
    ports: list[str],
    channel: Channel,
    setup: BoardSetup,
    *,
    seed: int | None,
    firmware: str | os.PathLike[str] | None,
    scheme: Scheme | None,
) -> list[str]:
    """Return a URL for each emulated board, each of which describes the whole link.

    The pins in a URL say how the emulated circuit is wired, and those of `setup` say which pins the
    board uses. They may differ, which imitates a wiring mistake.
    """
    settings = settings_of(*ports)
    given: dict[str, Any] = channel.changes() | setup.pins
    if (seed := given_seed(seed, *ports)) is not None:
        given["seed"] = seed
    if firmware:
        given["firmware"] = firmware
        if os.path.realpath(settings.get("firmware", firmware)) != os.path.realpath(firmware):
            raise _conflict(option("firmware", firmware), "firmware", settings["firmware"])
    if scheme is not None and given.keys() & PER_BIT:
        for name, cost in cost_of_a_bit(scheme).items():
            given[name], text = cost, settings.get(name, str(cost))
            # A ratio such as 1/3 is typed with a few digits, and 1% of it is only 0.04 dB.
            if not math.isclose(parse_setting(name, text, "float"), cost, rel_tol=0.01):
                ours = f"scheme {scheme.name!r}, with {cost:.4g} {name.replace('_', ' ')},"
                raise _conflict(ours, name, text)
    # Only a far board's LED reaches the receiver, and it is wired to the pin that its image names.
    with contextlib.suppress(KeyError, OSError, InputError):  # The emulator reports a bad file.
        if beacon := find_beacon(uf2.unpack(Path(settings["facing"]).read_bytes())):
            given["led_pin"] = beacon.led_pin
    given |= settings
    if len(ports) == 2:
        for port, role in zip(ports, _ROLES, strict=True):
            if (text := url_settings(port).get("role", role)) != role:
                raise _conflict(option("port" if role == "tx" else "rx_port"), "role", text)
    elif given.get("clock_offset") and not (given.get("pair") or given.get("facing")):
        ports = 2 * ports  # A clock offset needs two boards, since one board has one clock.
    else:
        return [f"{ports[0].partition('?')[0]}?{urlencode(given)}"]
    given["pair"] = f"{os.getpid()}-{next(_pair_numbers)}"
    return [
        f"{port.partition('?')[0]}?{urlencode(given | {'role': role})}"
        for port, role in zip(ports, _ROLES, strict=True)
    ]


def _conflict(other: str, name: str, text: str) -> InputError:
    return InputError(f"{other} conflicts with {name}={text} in the emu:// URL; give only one")
