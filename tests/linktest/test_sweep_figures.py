import json

import pytest
from matplotlib.figure import Figure

from ppmlink import Channel, InputError, sweep
from ppmlink.linktest.sweeps import sweep as sweep_module

PPM = {"schemes": "ppm-16-ideal", "decode": "soft"}


def test_theory_alone_runs_nothing(cli, monkeypatch):
    monkeypatch.setattr(sweep_module, "simulate", None)
    line = "sweep --theory --vary snr-db --values 10,14 --scheme ppm-16-ideal --decode soft"
    outcome = cli(*line.split(), "--json")
    points = json.loads(outcome.out)["points"]
    assert outcome.code == 0
    assert [p["theory"]["ser"] for p in points] == pytest.approx([1.06128e-1, 2.53753e-3], 1e-5)
    assert points[1]["theory"]["ber"] == pytest.approx(2.53753e-3 * 8 / 15, 1e-5)
    assert (points[0]["source"], points[0]["ser"]) == ("theory", None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"theory": True, "channel": Channel(slip=1e-4), "schemes": "paper-26"}, "no formula"),
        ({"theory": True, "floor_rate": "ml-window"}, "no formula for the ml_window"),
        ({"theory": True, "floor_rate": "window", **PPM}, "no formula for the window"),
        ({"theory": True, "log": "log.jsonl"}, "nothing that could be logged"),
        ({"theory": True, "port": "emu://"}, "without a board"),
        ({"rare": True}, "runs the model"),
        ({"model": True, "floor": 2}, "out of range"),
    ],
)
def test_options_that_cannot_work_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        sweep("flip", [0.01], **options)


def test_the_floor_ends_each_scheme_by_itself():
    options = {"schemes": ["ppm-16", "robust"], "model": True, "frames": 300, "seed": 1}
    done = sweep("flip", [1e-2, 1e-3, 1e-4, 1e-5], floor=1e-3, **options)
    taken = [(point.scheme.name, point.value) for point in done.points]
    assert taken == [("ppm-16", 1e-2), ("robust", 1e-2), ("ppm-16", 1e-3), ("ppm-16", 1e-4)]
    assert (done.skipped, done.complete) == (4, True)


def test_the_floor_spares_no_point_that_theory_shows_to_be_worse():
    done = sweep("flip", [1e-8, 1e-9, 1e-4, 1e-2, 1e-10], theory=True, floor=1e-9)
    assert ([point.value for point in done.points], done.skipped) == ([1e-8, 1e-4, 1e-2], 2)


def test_a_point_without_errors_is_under_the_floor_only_if_its_interval_is():
    options = {"channel": Channel(slip=1e-9), "model": True, "frames": 1000, "seed": 1}
    assert sweep("flip", [1e-6, 1e-7], floor=1e-4, **options).skipped == 0
    assert sweep("flip", [1e-6, 1e-7], floor=1e-2, **options).skipped == 1


def test_sweeps_share_the_axes_that_they_are_given_and_reach_as_low_as_theory():
    axes = Figure().subplots()
    theory = sweep("snr_db", [10, 22], theory=True, **PPM)
    assert theory.plot(ax=axes) is axes
    sweep("snr_db", [10], model=True, frames=200, seed=1, **PPM).plot(ax=axes)
    assert axes.get_ylim()[0] < theory.points[1].theory.value < 1e-17
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert {"ppm-16-ideal (ideal sync), theory", "ppm-16-ideal (ideal sync), model"} < set(legend)


@pytest.mark.parametrize(("name", "font"), [("a.pdf", b"/FontFile2"), ("a.eps", b"/FontType 42")])
def test_figures_embed_truetype_fonts(tmp_path, caplog, name, font):
    sweep("snr_db", [10, 12], theory=True, **PPM).plot(tmp_path / name)
    content = (tmp_path / name).read_bytes()
    assert font in content
    assert b"/Type3" not in content
    assert b"/FontType 3" not in content
    assert "transparency" not in caplog.text


def test_a_sweep_of_fading_may_start_from_none():
    channel = Channel(snr_db=14, scintillation=0.1, fade_slots=50)
    clear, faded = sweep("scintillation", [0, 0.1], theory=True, channel=channel, **PPM).points
    assert clear.theory.value == pytest.approx(2.53753e-3, 1e-5)
    assert faded.theory.value > 5 * clear.theory.value
