"""Describes what users rely on. `pin.py` stores the descriptions, and the tests compare them."""

import contextlib
import dataclasses
import inspect
import json
from pathlib import Path
from unittest import mock

import numpy as np
import typer

import ppmlink
from ppmlink.cli.app import build_app

EMU = "--port emu:// --seed 1"
# Each runs by itself, in a copy of a release's folder.
COMMANDS = (
    "schemes",
    "show scheme.toml",
    "design --bits 2 --max-frame 16",
    "tables scheme.toml --output new.h",
    "dss 26 2",
    "ooc 16 3 1",
    "simulate --flip 0.05 --frames 300 --seed 1",
    "simulate --snr-db 10 --decode soft --frames 300 --target-ber 0.4 --seed 1",
    "sweep --model --vary flip --values 0.05 --frames 200 --seed 1",
    "report log.jsonl --output new.csv",
    "inspect recording.sigmf-meta",
    "decode recording.sigmf-meta",
    "encode --frames 10 --output new.csv",
    "firmware --output new.uf2",
    "devices --port emu://",
    f"measure {EMU} --flip 0.05 --frames 100",
    f"capture {EMU} --frames 20 --output new.sigmf-meta",
    "show no-such-scheme",
)
SLOW_COMMANDS = (
    "demo",
    "compare sync --slots 20k",
    "compare modulation --slots 20k",
    f"doctor {EMU}",
    f"aim {EMU} --duration 0.1s",
    f"calibrate {EMU} --snr-db 20 --slots 2000 --no-save",
    f"send message.txt --output new.txt {EMU}",
)
SWEEPS = {
    "model": "--model --flip 0.01 --slip 0.0001 --vary miss --frames 300 --seed 1",
    "emulator": f"{EMU} --miss 0.01 --led-pin 14 --rx-pin 15 --sample-phase 0.4 --slot-rate 100k "
    "--vary flip --frames 60",
}
CALIBRATED = f"{EMU} --snr-db 20"


def read_json(path):
    return json.loads(Path(path).read_bytes())


def arguments(function):
    """Name, kind and default of each argument. A default that is not a plain value is `...`."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "..."

    found = inspect.signature(function).parameters.values()
    return [f"{it.name} {it.kind.name} {default(it.default)}" for it in found if it.name[0] != "_"]


def public_name(name):
    thing = getattr(ppmlink, name)
    if not inspect.isclass(thing):
        return {"calls": {"": arguments(thing)}}
    if hasattr(thing, "model_rebuild"):
        thing.model_rebuild()  # pydantic gives a class its signature only when it is first used.
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    fields = [field.name for field in fields if field.name[0] != "_"]
    own = [base for base in thing.__mro__ if base.__module__.startswith("ppmlink")]
    members = {member for base in own for member in vars(base) if member[0] != "_"}
    methods = [it for it in sorted(members - set(fields)) if callable(getattr(thing, it))]
    calls = {method: arguments(getattr(thing, method)) for method in methods}
    # Only `open_packets` makes a PacketLink.
    if name != "PacketLink" and inspect.isfunction(thing.__init__):
        calls[""] = arguments(thing)
    bases = [it.__name__ for it in thing.__mro__] if issubclass(thing, Exception) else []
    return {
        "calls": calls,
        "fields": fields,
        "attributes": sorted(members | set(fields)),
        "bases": bases,
        "exit_code": getattr(thing, "exit_code", None),
    }


def options():
    """For each command, the spelling of each option or the place of each argument."""
    program = typer.main.get_command(build_app())
    described = {}
    for name, command in {"ppmlink": program, **program.commands}.items():
        places = [it for it in command.params if it.param_type_name == "argument"]
        described[name] = {}
        for it in command.params:
            words = [f"#{places.index(it)}"] if it in places else it.opts + it.secondary_opts
            for word in words:
                described[name][word] = {
                    "flag": getattr(it, "is_flag", False),
                    "repeats": it.multiple or it.nargs == -1,
                    "required": it.required,
                    "default": None if it.default is None else str(it.default),
                }
    return described


def json_fields(value, path=""):
    """The path of every field, with the JSON type of each value that is not null."""
    if isinstance(value, dict):
        # Keys that are numbers are data, as in a histogram.
        parts = [(it, f"{path}.{key}") for key, it in value.items() if not key[:1].isdigit()]
    elif isinstance(value, list):
        parts = [(it, f"{path}[]") for it in value]
    else:
        kind = "number" if type(value) in (int, float) else type(value).__name__
        return {path} if value is None else {path, f"{path}: {kind}"}
    return {path}.union(*(json_fields(*part) for part in parts))


def slots(scheme):
    """The lit slots of frames that carry every symbol value."""
    count = -(-scheme.alphabet // scheme.symbols_per_frame) * scheme.symbols_per_frame
    light = ppmlink.modulate(scheme, np.arange(count) % scheme.alphabet)
    return {"slots": light.size, "lit": " ".join(map(str, np.flatnonzero(light)))}


@contextlib.contextmanager
def air(replacement=None):
    """Collect the slots that the host decodes, or give it `replacement` in their place."""
    heard, feed = [], ppmlink.Receiver.feed

    def tapped(receiver, values):
        if replacement is not None:
            values = replacement[:0] if heard else replacement
        heard.append(np.array(values))
        return feed(receiver, values)

    with mock.patch.object(ppmlink.Receiver, "feed", tapped):
        yield heard


def slots_sent(file, copy):
    with air() as heard:
        ppmlink.send_file(file, output=copy, port="emu://", decode="host", seed=1)
    return np.concatenate(heard).astype(np.uint8)


def symbols_in(light):
    """One character for each symbol of the default scheme."""
    receiver = ppmlink.Receiver(ppmlink.load_scheme("default"))
    deliveries = receiver.feed(light), receiver.flush()
    return "".join(np.base_repr(symbol, 32) for it in deliveries for symbol in it.symbols.ravel())
