"""A program written against a release keeps working. Anything may be added."""

import json

import pytest

import ppmlink
from tests.release import surface
from tests.release.conftest import RELEASES


def positional(arguments):
    return [it.split()[0] for it in arguments if it.split()[1].startswith("POSITIONAL")]


def check_call(where, released, current):
    old, new = (
        {it.split()[0]: it.split(" ", 2)[1:] for it in each} for each in (released, current)
    )
    assert positional(current)[: len(positional(released))] == positional(released), where
    for name, (kind, default) in old.items():
        assert name in new, where
        assert new[name][0] in (kind, "POSITIONAL_OR_KEYWORD"), (where, name)
        assert default in ("required", "...", new[name][1]), (where, name)
        assert default == "required" or new[name][1] != "required", (where, name)
    for name in new.keys() - old.keys():
        assert new[name][1] != "required" or new[name][0].startswith("VAR"), (where, name)


def test_public_names_keep_their_arguments_and_attributes():
    for name, released in surface.read_json("names.json").items():
        assert name in ppmlink.__all__
        current = surface.public_name(name)
        for method, arguments in released["calls"].items():
            check_call(f"{name}.{method}", arguments, current["calls"][method])
        if "fields" in released:
            kept = [field for field in current["fields"] if field in released["fields"]]
            assert kept == released["fields"], name
            assert set(released["attributes"]) <= set(current["attributes"]), name
            assert set(released["bases"]) <= set(current["bases"]), name
            assert released["exit_code"] in (None, current["exit_code"]), name


def test_commands_keep_their_options():
    released, current = surface.read_json("options.json"), surface.options()
    for key, old in released.items():
        command, word = key.split()
        assert word in current[command], key
        new = current[command].pop(word)
        assert new["flag"] == old["flag"], key
        assert new["repeats"] >= old["repeats"], key
        assert new["required"] <= old["required"], key
        # None leaves the default to the Python function, whose own is pinned.
        assert None in (old["default"], new["default"]) or new["default"] == old["default"], key
    for command in {key.split()[0] for key in released}:
        assert not [word for word, added in current[command].items() if added["required"]], command


@pytest.mark.parametrize("line", surface.COMMANDS)
def test_json_keeps_its_fields(cli, line):
    check_fields(cli, line, surface.read_json("fields.json")[line])


@pytest.mark.slow
@pytest.mark.parametrize("line", surface.SLOW_COMMANDS)
@pytest.mark.parametrize("_in_release", RELEASES[:1], indirect=True, ids=["all"])
def test_the_json_of_a_slow_command_keeps_the_fields_of_every_release(cli, line):
    released = (surface.read_json(folder / "fields.json")[line] for folder in RELEASES)
    check_fields(cli, line, set().union(*released))


def check_fields(cli, line, released):
    outcome = cli(*line.split(), "--json")
    assert outcome.code == (2 if "no-such" in line else 0), outcome.err
    current = surface.json_fields(json.loads(outcome.out))
    typed = {field.split(":")[0] for field in current if ":" in field}

    def kept(field):
        # A run of its own may have no value for a figure, or nothing in a list.
        path = field.split(":")[0]
        no_value = path != field and path in current and path not in typed
        no_items = path.endswith("[]") and path not in current and path[:-2] in current
        return field in current or no_value or no_items

    assert [field for field in released if not kept(field)] == []
