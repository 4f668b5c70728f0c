"""Help screens that show no Python types: a flag takes no value, and an argument has its name."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


class HelpCommand(TyperCommand):
    """A command whose help shows no types.

    Typer has no setting for this, and it creates the `--help` option itself, so the parameters are
    changed when Typer asks for them.
    """

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class HelpGroup(TyperGroup):
    """The program itself, whose help shows no types either."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def _without_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda **_: None
    return parameters
