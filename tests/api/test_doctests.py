"""Every example in a docstring of the package prints what it says."""

import doctest
import importlib
from pathlib import Path

import pytest

import ppmlink

PACKAGE = Path(ppmlink.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if any(line.lstrip().startswith(b">>> ") for line in path.read_bytes().splitlines())
]
# These start an emulated board, or import SciPy.
SLOW = {"ppmlink.channel.llr", "ppmlink.linktest.board.measure", "ppmlink.transfer.send_receive"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MODULES]
)
def test_the_examples_of_a_module(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert attempted
    assert not failed


def test_the_modules_are_found():
    assert set(MODULES) > SLOW
