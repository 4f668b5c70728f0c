"""Reads the settings of an `emu://` URL, for the emulator and for the link that opens it."""

import re
from dataclasses import Field, fields
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from ppmlink import units
from ppmlink.channel.options import Channel
from ppmlink.errors import InputError

_BOOLEANS = {"1": True, "true": True, "0": False, "false": False}
_NUMBER = re.compile(r"[+-]?[\d_.]+([eE][+-]?\d+)?[kKMG]?")


def url_settings(url: str) -> dict[str, str]:
    """The parameters as they are written, by their fields' names."""
    settings: dict[str, str] = {}
    for key, text in parse_qsl(urlsplit(url).query, keep_blank_values=True):
        # In a URL a plus sign stands for a space, but in a number such as 2e+06 it is a sign.
        signed = text.rstrip().replace(" ", "+")
        name, value = key.replace("-", "_"), signed if _NUMBER.fullmatch(signed) else text
        if not same_setting(settings.setdefault(name, value), value):
            raise InputError(
                f"the emu:// URL is given both {name}={settings[name]} and {name}={value}; "
                "give only one"
            )
    return settings


def same_setting(one: str, other: str) -> bool:
    """True if two texts spell the same value, as `1k` and `1000` do."""
    if one.isdecimal() and other.isdecimal():
        return int(one) == int(other)
    if _NUMBER.fullmatch(one) and _NUMBER.fullmatch(other):
        return units.parse_number(one) == units.parse_number(other)
    return _BOOLEANS.get(one.lower() or "1", one) == _BOOLEANS.get(other.lower() or "1", other)


def url_values(url: str, specs: tuple[Field[Any], ...]) -> dict[str, Any]:
    """Those that are fields of a dataclass, in the fields' types."""
    kinds, settings = {spec.name: str(spec.type) for spec in specs}, url_settings(url).items()
    return {
        name: parse_setting(name, text, kinds[name]) for name, text in settings if name in kinds
    }


def url_channel(url: str) -> Channel:
    """The channel that a URL describes."""
    return Channel(**url_values(url, fields(Channel)))


def parse_setting(name: str, text: str, kind: str) -> Any:
    """The value of one parameter. `kind` is its field's type, as text."""
    if "float" in kind:
        return units.parse_number(text)
    if "str" in kind:
        return text
    if "bool" in kind and (text or "1").lower() in _BOOLEANS:
        return _BOOLEANS[(text or "1").lower()]
    if "int" in kind and text.isdecimal():
        return int(text)
    if "int" in kind and _NUMBER.fullmatch(text):
        number = units.parse_number(text)
        if number >= 0 and number.is_integer():
            return int(number)
    wanted = "0 or 1" if "bool" in kind else "a whole number from 0"
    raise InputError(f"{name}={text} in an emu:// URL is not usable; give {wanted}")
