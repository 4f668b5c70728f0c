"""Recognising stored results that a later release has corrected, from what their logs state.

This module describes what earlier releases wrote. Its names and numbers are therefore written out
here, and must not follow later changes to the channel options.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from ppmlink.errors import InputError
from ppmlink.modem.scheme import Scheme
from ppmlink.results.log_format import Header
from ppmlink.results.outages import Outages
from ppmlink.results.result import Result
from ppmlink.units import parse_number

_RECEIVER_OF_RELEASE = {"0.1": 1, "0.2": 2}
_UNCHANGED_SINCE_VERSION_1 = {"flip", "miss", "false_pulse", "snr_db"}
_SLOW_LINK_HZ = 30e3
_SHAPING = {"bandwidth", "front_end", "stretch", "jitter", "clock_offset"}
_CHANNEL_OF_VERSION_2 = {
    *_UNCHANGED_SINCE_VERSION_1,
    *_SHAPING,
    *("photons", "background", "ambient", "flicker", "flicker_hz", "block_rate", "block_slots"),
    *("slip", "blocked", "distance", "ebn0_db", "scintillation", "fade_slots"),
}


def outdated_reasons(header: Header, scheme: Scheme, result: Result) -> Iterator[str]:
    """Yield each reason why this release would give other rates for the run, as a clause."""
    version = _receiver_version(header)
    if version is None or version >= 3 or result.sync_error_rate is None:
        return
    logged, in_url = _mapping(header.settings, "channel"), _url_channel(header)
    effects = {name for name, value in {**logged, **in_url}.items() if value}
    if version == 1 and result.source != "board" and set(logged) - _UNCHANGED_SINCE_VERSION_1:
        yield "its receiver gave other rates on this channel"
    if result.decode == "soft" and scheme.sync_kind != "none":
        yield "its soft synchronizer did not follow the signal's level, and lost faint frames"
    slow = (result.slot_rate_hz or 0) < _SLOW_LINK_HZ
    if result.decode == "soft" and "flicker" in effects and slow:
        yield "its soft receiver left mains flicker in the slots of a slow link"
    if result.decode != "soft" and result.source == "model" and effects & _SHAPING:
        yield "the model's clock recovery gave other rates on reshaped or displaced pulses"
    if result.source != "board" and {**logged, **in_url}.get("front_end") == "breadboard":
        yield "its model of the breadboard front end lacked the stray capacitance that slows it"
    if effects & {"scintillation", "block_rate"} and _stopped_too_soon(header, scheme, result):
        yield "its error limit stopped it after too few fades or blockages, which biases the rates"
    if names := _contradicted(header, in_url):
        yield f"its emu:// URL contradicts its other settings on {', '.join(names)}"


def _receiver_version(header: Header) -> int | None:
    """The version of the receiver's definition that the run had, if the log shows it.

    Release 0.1 never logged the version, and release 0.2 logged it only for a sweep's points.
    """
    if "setup" in _mapping(header.settings, "sweep"):
        stated = header.settings.get("receiver", 1)
    else:
        release = ".".join(str(header.host.get("ppmlink")).split(".")[:2])
        stated = header.host.get("receiver", _RECEIVER_OF_RELEASE.get(release))
    return stated if isinstance(stated, int) else None


def _stopped_too_soon(header: Header, scheme: Scheme, result: Result) -> bool:
    """Whether the error limit ended the run sooner than this release would let it."""
    limits, slots = header.limits, result.frames_sent * scheme.frame_slots
    reached = {
        name
        for name, amount in (
            ("errors", result.symbol_errors),
            ("frames", result.frames_sent),
            # On a board or the emulator a duration is wall-clock time, which a result lacks.
            ("duration_s", (result.link_time_s or 0) if result.source == "model" else 0),
        )
        if isinstance(limits.get(name), int | float) and amount >= limits[name]
    }
    if reached != {"errors"} or not result.complete:
        return False
    fluctuations = Outages.from_settings(header.settings).error_fluctuations
    return not fluctuations or any(slots < cause.averaging_slots for cause in fluctuations)


def _contradicted(header: Header, in_url: Mapping[str, Any]) -> list[str]:
    """Return the channel options on which the URL and the other settings disagree."""
    if _mapping(header.settings, "setup").get("loopback"):
        return sorted(name for name, value in in_url.items() if value)
    stated, sweep = dict(_mapping(header.settings, "channel")), _mapping(header.settings, "sweep")
    if sweep and not sweep.get("manual"):
        stated[str(sweep.get("setting"))] = sweep.get("value")
    return sorted(name for name, value in in_url.items() if stated.get(name, value) != value)


def _url_channel(header: Header) -> dict[str, Any]:
    """Return the channel options that the run's `emu://` URLs hold."""
    found: dict[str, Any] = {}
    for port in (str(header.settings.get(name)) for name in ("port", "rx_port")):
        query = port.partition("?")[2] if port.lower().startswith("emu://") else ""
        for key, text in parse_qsl(query, keep_blank_values=True):
            name = key.replace("-", "_")
            if name == "blocked":
                found[name] = text.lower() not in ("0", "false")
            elif name in _CHANNEL_OF_VERSION_2:
                found[name] = text
                with suppress(InputError):
                    found[name] = parse_number(text)
    return found


def _mapping(settings: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return a group of settings, or an empty one if a user's label has taken its name."""
    value = settings.get(name)
    return value if isinstance(value, Mapping) else {}
