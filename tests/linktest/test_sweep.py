import csv
import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from ppmlink.channel.options import Channel
from ppmlink.channel.theory.predict import predict_from
from ppmlink.device.setup import BoardSetup
from ppmlink.linktest.model.simulate import simulate
from ppmlink.linktest.sweeps.setup import parse_values
from ppmlink.linktest.sweeps.sweep import sweep
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.reports.report import report
from ppmlink.reports.sweeps import sweeps_of
from ppmlink.results.log_reader import load_log

FLIP_SWEEP = ("sweep", "--model", "--vary", "flip", "--values", "0,0.01,0.05", "--frames", "3k")
FLIP_SWEEP += ("--seed", "1")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("250k, 1M 2e6", [250e3, 1e6, 2e6]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("-2 : 3 : 2,10", [-2, 0, 2, 10]),
        ("16:8:4", [16, 12, 8]),
        ("16:8:-4", [16, 12, 8]),
        ("1e-4:0.1:x10", [1e-4, 1e-3, 1e-2, 0.1]),
        ("4M:1M:x2", [4e6, 2e6, 1e6]),
        ("5:5:1", [5]),
    ],
)
def test_values(text, values):
    assert parse_values(text) == values


def test_each_point_is_a_result_beside_its_theory(cli):
    outcome = cli(*FLIP_SWEEP, "--scheme", "paper-26", "--scheme", "ppm-16", "--json")
    assert outcome.code == 0
    points = outcome.json["points"]
    assert [(p["value"], p["scheme"]) for p in points[2:4]] == [
        (0.01, "paper-26"),
        (0.01, "ppm-16"),
    ]
    assert [p["theory"]["ser"] for p in points[4:]] == pytest.approx([6.51951e-2, 0.333703], 1e-5)
    for point in points:
        assert (point["source"], point["frames_sent"]) == ("model", 3000)
        assert point["ser"]["value"] == pytest.approx(point["theory"]["ser"], abs=0.025)


def test_a_point_stops_on_its_errors_or_its_cap():
    noisy, clean = sweep("flip", [0.02, 0], model=True, errors=50, frames=100_000, seed=1).points
    assert 50 <= noisy.result.symbol_errors < 130
    assert clean.result.frames_sent == 100_000


def test_a_points_seed_repeats_it_alone():
    point = sweep("--snr-db", [6, 8], model=True, frames=2000, seed=4).points[1]
    assert simulate(channel=Channel(snr_db=8), frames=2000, seed=point.result.seed) == point.result


def test_threshold_and_slot_rate_can_be_varied():
    options = {"model": True, "frames": 5000, "seed": 1}
    low, middle = sweep("threshold", [0.3, 0.5], channel=Channel(snr_db=12), **options).points
    assert low.result.ser.low > middle.result.ser.high
    assert low.theory.value == pytest.approx(low.result.ser.value, rel=0.2)
    channel = Channel(snr_db=10, bandwidth=1e6)
    slow, fast = sweep("slot-rate", [250e3, 3e6], channel=channel, **options).points
    assert fast.result.ser.low > slow.result.ser.high
    assert fast.theory is None


@pytest.mark.parametrize(
    "arguments",
    [
        ("--vary", "photons", "--values", "20,2", "--background", 0.2),
        ("--vary", "distance", "--values", "0.3,100", "--front-end", "breadboard"),
    ],
)
def test_an_option_that_another_needs_can_be_varied(cli, arguments):
    outcome = cli("sweep", "--model", *arguments, "--frames", "2k", "--seed", 1, "--json")
    strong, weak = outcome.json["points"]
    assert (strong["frames_delivered"], strong["symbol_errors"]) == (2000, 0)
    assert weak["frames_delivered"] - weak["symbol_errors"] < 1900


def test_an_interrupted_sweep_resumes_to_the_same_points(tmp_path):
    options = {"model": True, "frames": 50_000, "seed": 1, "schemes": ["default", "ppm-16"]}
    log, values, started = tmp_path / "sweep.jsonl", [0.01, 0.02], set()

    def interrupt_the_third(progress):
        started.add(progress.result.seed)
        if len(started) == 3:
            raise KeyboardInterrupt

    cut = sweep("flip", values, log=log, on_progress=interrupt_the_third, **options)
    assert cut.interrupted
    assert [point.result.complete for point in cut.points] == [True, True, False]
    with log.open("a") as file:
        file.write('{"type": "cou')

    resumed = sweep("flip", values, log=log, **options)
    assert [point.resumed for point in resumed.points] == [True, True, False, False]
    unbroken = sweep("flip", values, **options)
    assert [point.result for point in resumed.points] == [p.result for p in unbroken.points]
    [logged] = sweeps_of(load_log(log))
    assert len(logged.points) == 4


@pytest.mark.parametrize(
    "change", [{"fresh": True}, {"frames": 200}, {"seed": 2}, {"channel": Channel(miss=0.01)}]
)
def test_points_from_other_settings_are_not_reused(tmp_path, change):
    options = {"model": True, "frames": 100, "log": tmp_path / "sweep.jsonl"}
    sweep("flip", [0.01], **options)
    assert not sweep("flip", [0.01], **options | change).points[0].resumed
    assert sweep("flip", [0.01], **options).points[0].resumed


def test_an_edited_scheme_is_not_taken_for_the_old_one(tmp_path):
    options = {"model": True, "frames": 100, "log": tmp_path / "sweep.jsonl"}
    sweep("flip", [0.01], schemes="ppm-16", **options)
    edited = replace(load_scheme("ppm-8"), name="ppm-16")
    assert not sweep("flip", [0.01], schemes=edited, **options).points[0].resumed


EMULATED = ("sweep", "--port", "emu://", "--frames", 600, "--seed", 1, "--json")


def test_the_emulator_meets_theory(cli):
    outcome = cli(*EMULATED, "--vary", "flip", "--values", "0,0.05")
    assert outcome.code == 0
    for point, ser in zip(outcome.json["points"], (0, 6.51951e-2), strict=True):
        assert (point["source"], point["frames_sent"]) == ("emulator", 600)
        assert point["theory"]["ser"] == pytest.approx(ser, rel=1e-5)
        assert point["ser"]["value"] == pytest.approx(ser, rel=0.5)


@pytest.mark.parametrize(
    "other", [{"setup": BoardSetup(sample_phase=0.1)}, {"setup": BoardSetup(invert_rx=True)}]
)
def test_another_receiver_gets_no_theory(other):
    [point] = sweep("flip", [0.05], port="emu://", frames=5, seed=1, **other).points
    assert point.theory is None


def test_a_stored_point_gets_no_theory_of_a_threshold_that_it_did_not_have(tmp_path):
    options = {"port": "emu://", "frames": 5, "seed": 1, "log": tmp_path / "log"}
    assert sweep("photons", [8], **options).points[0].theory.exact
    records = [json.loads(line) for line in options["log"].read_text().splitlines()]
    del records[0]["settings"]["receiver"]
    options["log"].write_text("".join(json.dumps(record) + "\n" for record in records))
    [point] = sweep("photons", [8], **options).points
    assert (point.resumed, point.theory) == (True, None)


def test_a_manual_step_prompts_once_a_value_and_resumes(cli, tmp_path, monkeypatch):
    manual = ("--vary", "range (m)", "--values", "1,2", "--manual", "--log", tmp_path / "log")
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    cut = cli(*EMULATED, *manual)
    assert (cut.code, cut.json["complete"], len(cut.json["points"])) == (1, False, 1)
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    resumed = cli(*EMULATED, *manual, "--plot", tmp_path / "plot.svg")
    assert [point["resumed"] for point in resumed.json["points"]] == [True, False]
    assert resumed.err.count("press Enter") == resumed.err.count("Set range (m) to 2") == 1


def test_slot_rates_are_checked_first_and_shown_as_reached(cli):
    assert cli(*EMULATED, "--vary", "slot-rate", "--values", "1M,99M").code == 2
    [point] = sweep("slot_rate", [7e6], port="emu://", frames=100).points
    assert (point.value, point.reached) == (7e6, pytest.approx(200e6 / 29))


def test_an_impairment_can_start_from_nothing():
    channel = Channel(block_slots=50)
    done = sweep("block-rate", [0, 1e-3], model=True, channel=channel, frames=2000, seed=1)
    assert [point.result.symbol_errors > 0 for point in done.points] == [False, True]


def test_a_channel_option_needs_the_model_or_the_emulator(cli):
    outcome = cli("sweep", "--vary", "flip", "--values", "0.1")
    assert outcome.code == 2
    assert "--model" in outcome.err


def test_theory_can_start_from_the_slot_errors_that_a_run_saw():
    result = simulate(channel=Channel(miss=0.08, false_pulse=0.01), frames=100_000, seed=1)
    fitted = predict_from(result, load_scheme("default"))
    assert fitted.value == pytest.approx(result.ser.value, rel=0.05)


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_plot_formats(cli, tmp_path, suffix, magic):
    assert cli(*FLIP_SWEEP, "--plot", tmp_path / f"plot.{suffix}", "--rate", "window").code == 0
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(magic)


def test_the_plot_names_its_source_and_marks_and_keeps_a_name_as_text(cli, tmp_path):
    name, path = r"_$\nope$ <b>", tmp_path / "odd.toml"
    path.write_text(load_scheme("default").to_toml().replace('"default"', json.dumps(name)))
    arguments = ("--values", "0,0.05,0.5", "--scheme", path, "--plot", tmp_path / "plot.svg")
    assert cli(*FLIP_SWEEP, *arguments).code == 0
    text = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    ElementTree.fromstring(text)
    for words in (
        r"_$\nope$ &lt;b&gt; (10-slot DSS), model",
        "theory, exact",
        "no error seen",
        "not observed",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--vary", "snr"], "snr-db"),
        (["--values", "0.5,2"], "--flip 2"),
        (["--values", "0,1,0,2"], "twice"),
        (["--values", "0:1:0"], "step of 0"),
        (["--values", "0:1:x2"], "above 0"),
        (["--values", "0:1:1e-9"], "1000"),
        (["--values", "1:2"], "not a range"),
        (["--values", ""], "not a number"),
        (["--flip", "0.1"], "being varied"),
        (["--plot", "plot.jpg"], ".png"),
        (["--plot", "missing/plot.png"], "folder"),
        (["--plot", "both.svg", "--log", "both.svg"], "also an input"),
        (["--rate", "fer"], "--rate"),
        (["--manual"], "--manual"),
        (["--port", "emu://"], "--port"),
        (["--led-pin", "5"], "--led-pin"),
    ],
)
def test_bad_input_is_refused_before_any_point(cli, tmp_path, monkeypatch, arguments, named):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*FLIP_SWEEP, "--log", "sweep.jsonl", *arguments, "--json")
    assert outcome.code == 2
    assert named in outcome.json["error"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "value", "unit"),
    [
        (["--snr-db", 14], 0.5, "pulse amplitudes"),
        (["--front-end", "breadboard", "--distance", 1, "--slot-rate", "100k"], 1.65, "V"),
    ],
)
def test_a_thresholds_unit_is_named_everywhere(cli, tmp_path, options, value, unit):
    log, plot, sheet = (tmp_path / name for name in ("l.jsonl", "p.svg", "r.csv"))
    command = ["sweep", "--model", "--vary", "threshold", "--values", value, "--frames", 500]
    command += [*options, "--log", log]
    assert f"threshold in {unit}" in cli(*command, "--plot", plot).out
    assert f"Threshold ({unit})" in plot.read_text(encoding="utf-8")
    assert cli(*command, "--json").json["unit"] == unit
    assert f"threshold {value} {unit}" in cli("report", log).out
    cli("report", log, "--output", sheet)
    (row,) = csv.DictReader(sheet.read_text().splitlines())
    assert (row["sweep_unit"], row["format"]) == (unit, "1")


@pytest.mark.parametrize(("jitter", "warned"), [(0.1, True), (0.0, False)])
def test_a_point_of_the_earlier_receiver_says_so_when_resumed(tmp_path, jitter, warned):
    log = tmp_path / "sweep.jsonl"
    options = {
        "model": True,
        "channel": Channel(jitter=jitter),
        "frames": 100,
        "seed": 1,
        "log": log,
    }
    sweep("snr_db", [12], **options)
    records = [json.loads(line) for line in log.read_text().splitlines()]
    del records[0]["settings"]["receiver"]
    log.write_text("".join(json.dumps(record) + "\n" for record in records))
    (point,) = sweep("snr_db", [12], **options).points
    assert point.resumed
    assert point.outdated == warned
    report(log, output=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ("sweep --fresh" in page) == warned
