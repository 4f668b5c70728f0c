"""Options that many commands share, and `gathering`, which adds a whole group to a command.

The groups themselves are in the modules whose names end in `_options`.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from ppmlink import units
from ppmlink.channel.effects import Kind
from ppmlink.channel.options import EFFECTS, Channel
from ppmlink.errors import InputError, option_name

T = TypeVar("T")
Keywords = dict[str, Any]
"""The values of a group of options, as keyword arguments for a function of the Python API."""


def parsed(parse: Callable[[str], T], metavar: str, help_text: str, *names: str) -> Any:
    """Return an option whose text is converted by `parse`, such as a parser of `ppmlink.units`."""

    def convert(text: object) -> T:
        try:
            return parse(str(text))
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(*names, parser=convert, metavar=metavar, help=help_text)


def _parse_slot_rate(text: str) -> float:
    return math.inf if text.strip().lower() == "max" else units.parse_number(text)


Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
SchemeName = Annotated[
    str, typer.Option("--scheme", metavar="SCHEME", help="A scheme file or a built-in name.")
]
SlotRate = Annotated[
    float | None, parsed(_parse_slot_rate, "HZ", "Slots per second, like 250k, or max.")
]
Frames = Annotated[int | None, parsed(units.parse_count, "COUNT", "Stop after this many frames.")]
Duration = Annotated[
    float | None, parsed(units.parse_duration, "TIME", "Stop after this long, like 90s or 2h.")
]
Seed = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Repeat an emulated or modelled run exactly.")
]
Prbs = Annotated[int, typer.Option(metavar="ORDER", help="The pattern: 7, 15, 23 or 31.")]


def gathering(
    argument: str,
    make: Callable[..., Any],
    options: dict[str, tuple[Any, Any]] | None = None,
    *,
    panel: str | None = None,
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return a decorator that replaces a function's `argument` with a group of options.

    The group's options are the parameters of `make`. Alternatively, the table `options` gives a
    type and a Typer option for each name, and `panel` is their heading in `--help`. When the
    command runs, `make` is called with the options that have a value, and its result is passed as
    `argument`. Groups can be nested, because `make` may itself be decorated in this way.
    """
    keyword = inspect.Parameter.KEYWORD_ONLY
    if options is None:
        added = list(inspect.signature(make).parameters.values())
    else:
        for _, option in options.values():
            option.rich_help_panel = panel or option.rich_help_panel
        added = [
            inspect.Parameter(
                name,
                keyword,
                default=False if kind is bool else None,
                annotation=Annotated[kind, option],
            )
            for name, (kind, option) in options.items()
        ]

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @functools.wraps(function)
        def wrapper(**arguments: Any) -> T:
            values = {each.name: arguments.pop(each.name, None) for each in added}
            given = {name: value for name, value in values.items() if value is not None}
            return function(**arguments, **{argument: make(**given)})

        # Typer reads this signature, and `--help` lists the options in its order.
        signature = inspect.signature(function)
        parameters = [
            each.replace(kind=keyword)
            for own in signature.parameters.values()
            for each in (added if own.name == argument else [own])
        ]
        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate


def _channel_option(name: str) -> tuple[Any, Any]:
    """Return the type and the Typer option for a field of `Channel`, under its kind's heading."""
    effect, flag = EFFECTS[name], option_name(name)
    value_type: Any
    if effect.limits:
        value_type = float | None
        option = parsed(units.parse_number, effect.metavar, effect.help, flag)
    elif getattr(Channel(), name) is False:
        value_type, option = bool, typer.Option(flag, help=effect.help)
    else:
        value_type = str | None
        option = typer.Option(flag, metavar=effect.metavar, help=effect.help)
    option.rich_help_panel = _channel_heading(effect.kind)
    return value_type, option


def _channel_heading(kind: Kind) -> str:
    real = [option_name(name) for name, e in EFFECTS.items() if e.kind is kind and e.on_hardware]
    exception = f", except {', '.join(real)}" if real else ""
    return f"Channel: {kind.value} (emulator and model only{exception})"


def with_channel(command: Callable[..., T]) -> Callable[..., T]:
    """Give a command every channel option, gathered into its `channel` argument."""
    names = [name for kind in Kind for name, effect in EFFECTS.items() if effect.kind is kind]
    options = {name: _channel_option(name) for name in names}
    return gathering("channel", Channel, options)(command)
