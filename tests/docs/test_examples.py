import re
import runpy
import sys
import tomllib
from pathlib import Path

import pytest

import ppmlink

ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return names, capsys.readouterr().out

    return run


@pytest.mark.slow
def test_the_papers_figure_has_emulated_points_near_theory(example, tmp_path):
    names, out = example("paper_figure", "150")
    assert (tmp_path / "paper-figure.png").read_bytes().startswith(b"\x89PNG")
    points = re.findall(r"(?m)^(.+) at (\d+) dB, emulated: \S+ \[(\S+), (\S+)\]", out)
    assert len(points) == 6
    schemes = {label: name for name, label in names["CODES"].items()}
    for label, snr_db, low, high in points:
        theory = ppmlink.predict_ser(schemes[label], ppmlink.Channel(snr_db=int(snr_db)), soft=True)
        assert 0.6 * float(low) < theory.value
        assert not theory.exact or theory.value < 1.5 * float(high)


@pytest.mark.slow
def test_the_designed_scheme_measures_as_theory_says(example):
    names, _ = example("design_and_measure")
    assert names["result"].source == "emulator"
    assert 0.8 * names["result"].ser.low < names["theory"].value < 1.2 * names["result"].ser.high


@pytest.mark.slow
def test_the_standard_figure_shows_what_the_manual_says(example, tmp_path):
    names, _ = example("standard_figure", "12")
    assert b"/Type3" not in (tmp_path / "standard-figure.pdf").read_bytes()
    bright = {p.scheme.name: p.result for p in names["done"].points if p.value == 10}
    sync = {name: result.ml_window_sync_error_rate.value for name, result in bright.items()}
    assert sync["paper-26"] < 1e-12 < sync["ook"] < sync["marker"] < 0.5 < sync["ppm-16-guard"]
    dim = {p.scheme.name: p.result.ber.value for p in names["done"].points if p.value == -2}
    assert dim["ppm-16-guard"] < dim["marker"] < 0.1 < dim["paper-26"]


def test_the_outer_code_gains_from_soft_values(example):
    uncoded, hard, soft = map(float, re.findall(r": (\S+)", example("outer_code")[1]))
    assert uncoded > 2 * hard > 4 * soft > 0


def test_a_sender_on_the_other_block_interferes_least(example):
    alone, other, same = map(float, re.findall(r": (\S+)", example("interference")[1]))
    assert alone < other < same / 20


def test_the_citation_is_of_this_version_and_licence():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert {f"version: {ppmlink.__version__}", f"license: {project['license']}"} <= set(lines)
