"""The `ppmlink` program: its commands, and how failures become messages and exit codes."""

import importlib
import sys
from typing import Annotated, NoReturn

import typer

from ppmlink import __version__
from ppmlink.cli.help import HelpCommand, HelpGroup
from ppmlink.cli.output import print_json, tell
from ppmlink.cli.streams import StdoutError, with_guarded_streams
from ppmlink.errors import INTERRUPTED, InputError, PpmlinkError, naming_flags
from ppmlink.interrupts import end_as_on_ctrl_c

# Each name is a module of this package with a function `command`.
_COMMANDS = {
    "Test a link": ("demo", "measure", "watch", "simulate", "sweep", "compare", "report"),
    "Choose a scheme": ("schemes", "show", "design", "tables", "dss", "ooc"),
    "Set up a board": ("devices", "flash", "firmware", "doctor", "aim", "calibrate", "emulate"),
    "Recordings": ("capture", "inspect", "decode", "encode"),
    "Carry data": ("send", "receive", "bridge"),
}


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Test an optical link with self-synchronizing pulse position modulation."""
    if version:
        print(f"ppmlink {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        raise InputError("no command given; try `ppmlink demo`, or `ppmlink --help` for the list")


def build_app() -> typer.Typer:
    """Assemble the commands. Their modules import nothing heavy until they run."""
    app = typer.Typer(cls=HelpGroup, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_root)
    for panel, names in _COMMANDS.items():
        for name in names:
            module = importlib.import_module(f"ppmlink.cli.{name}")
            app.command(name, cls=HelpCommand, rich_help_panel=panel)(module.command)
    return app


def run(arguments: list[str]) -> int:
    """Run one command line and return its exit code."""
    code = 0
    try:
        code, failure = _outcome(arguments)
        if failure is not None:
            tell(f"error: {failure}")
            if "--json" in arguments:
                print_json({"error": str(failure), "complete": False} | _details(failure))
        sys.stdout.flush()
    except StdoutError as error:
        if not error.reader_left:
            tell(f"error: {error}")
        return code or 1
    return code


def _details(failure: PpmlinkError | str) -> dict[str, object]:
    """Return the JSON fields that tell a script why a search or a design failed."""
    attributes = {"status": "status", "relax": "remedies"}
    return {key: getattr(failure, it) for key, it in attributes.items() if hasattr(failure, it)}


def _outcome(arguments: list[str]) -> tuple[int, PpmlinkError | str | None]:
    """Run the command, and return its exit code and any failure that is still to be reported."""
    program = typer.main.get_command(build_app())
    try:
        with naming_flags(), program.make_context("ppmlink", list(arguments)) as context:
            program.invoke(context)
    except typer.Exit as stop:
        return stop.exit_code, None
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED, "interrupted"
    except PpmlinkError as error:
        return error.exit_code, error
    except typer.TyperException as error:
        return InputError.exit_code, f"{error.format_message().rstrip('.')}. See --help."
    except OSError as error:
        if error.filename:
            return InputError.exit_code, f"{error.filename}: {error.strerror}"
        return 1, str(error)
    return 0, None


def main() -> NoReturn:
    """Run the program as the `ppmlink` console script."""
    end_as_on_ctrl_c()
    sys.exit(with_guarded_streams(lambda: run(sys.argv[1:])))
