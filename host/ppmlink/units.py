"""Parsing, checking and formatting of the numbers that users give and read."""

import functools
import inspect
import math
import numbers
import re
from collections.abc import Callable
from decimal import Decimal, DecimalException
from typing import Any, TypeVar, cast

from ppmlink.errors import InputError, option

DEFAULT_SLOT_RATE_HZ = 1e6
"""The slot rate of a board, of the model and of an encoded file, unless another is given."""

_NUMBER = r"([+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([A-Za-z]*)"
_PREFIXES = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9"}
_SECONDS = {"": "1", "us": "1e-6", "ms": "1e-3", "s": "1", "m": "60", "min": "60"}
_SECONDS |= {"h": "3600", "d": "86400"}
# Magnitudes are held to this range, so that products and ratios of a few still fit in a float.
_SMALLEST, _LARGEST = Decimal("1e-100"), Decimal("1e100")

_Callable = TypeVar("_Callable", bound=Callable[..., Any])


def _parse_with_suffix(text: str, suffixes: dict[str, str], expected: str) -> Decimal:
    """Read a number and multiply it by its suffix's factor. An error quotes `expected`."""
    match = re.fullmatch(_NUMBER, text.strip())
    if match and match[2] in suffixes:
        try:
            value = Decimal(match[1]) * Decimal(suffixes[match[2]])
        except DecimalException:
            value = Decimal("inf")
        if not value or _SMALLEST <= abs(value) <= _LARGEST:
            return value
        raise InputError(f"{text!r} is too {'large' if abs(value) > 1 else 'small'} to work with")
    raise InputError(f"{text!r} is not {expected}")


def parse_number(text: str) -> float:
    """Read a number such as `250k`, `10.4M` or `1e6`."""
    return float(_parse_with_suffix(text, _PREFIXES, "a number; write it like 250k, 10.4M or 1e6"))


def parse_count(text: str) -> int:
    """Read a whole number of at least 1, such as `5000`, `250k` or `1e6`."""
    expected = "a whole number of at least 1; write it like 5000, 250k or 1e6"
    value = _parse_with_suffix(text, _PREFIXES, expected)
    if value < 1 or value != value.to_integral_value():
        raise InputError(f"{text!r} is not {expected}")
    return int(value)


def checked_count(argument: str, value: float) -> int:
    """Return a count of at least 1 as an `int`, accepting a whole float such as `1e6`."""
    if not (1 <= value < math.inf and value == int(value)):
        raise InputError(f"{option(argument, value)} is not usable; give a whole number from 1")
    return int(value)


def check_seed(seed: int | None) -> None:
    """Refuse a negative random seed. `None` stands for a seed that is yet to be drawn."""
    if seed is not None and seed < 0:
        raise InputError(f"{option('seed', seed)} is out of range; give a whole number from 0")


def as_whole(value: Any) -> Any:
    """Return `value` as an `int` if it is a whole number, and otherwise unchanged.

    A product such as `0.07 * 1e6` misses its whole number by a rounding error, which is allowed.
    """
    if isinstance(value, int):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
        nearest = round(float(value))
        return nearest if abs(float(value) - nearest) <= 4 * math.ulp(nearest) else value
    return value


def checked_whole(argument: str, value: Any) -> int:
    """Return a whole number, such as `1e6` or a NumPy integer, as an `int`, or refuse it."""
    if not isinstance(whole := as_whole(value), int):
        raise InputError(f"{option(argument, value)} is not usable; give a whole number")
    return whole


def whole_numbers(target: _Callable) -> _Callable:
    """Decorate a public function or class, so that its integer arguments accept `1e6`.

    Each argument annotated as `int`, `int | None` or `tuple[int, ...]` passes through
    `checked_whole`.
    """
    function = cast(Any, target).__init__ if isinstance(target, type) else target
    owner = f"{target.__name__}." if isinstance(target, type) else ""
    parameters = inspect.signature(function).parameters
    kinds = {name: parameter.annotation for name, parameter in parameters.items()}

    def checked(name: str, value: Any) -> Any:
        kind = kinds.get(name)
        if kind is int or (kind == int | None and value is not None):
            return checked_whole(owner + name, value)
        if kind == tuple[int, ...]:
            return tuple(checked_whole(owner + name, item) for item in value)
        return value

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        leading = map(checked, kinds, args)
        named = {name: checked(name, value) for name, value in keywords.items()}
        return function(*leading, *args[len(kinds) :], **named)

    if isinstance(target, type):
        cast(Any, target).__init__ = call
        return target
    return cast(_Callable, call)


def parse_duration(text: str) -> float:
    """Read a positive duration such as `500ms`, `90s`, `10min` or `2h`, in seconds."""
    expected = "a duration above zero; write it like 500ms, 90s, 10min or 2h"
    value = float(_parse_with_suffix(text, _SECONDS, expected))
    if value <= 0:
        raise InputError(f"{text!r} is not {expected}")
    return value


def format_si(value: float, unit: str) -> str:
    """Write a value with an SI prefix and four significant digits: `10.42 Mslot/s`."""
    value = float(f"{value:.4g}")
    prefixes = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n"))
    for scale, prefix in prefixes:
        if abs(value) >= scale:
            return f"{value / scale:.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}"
