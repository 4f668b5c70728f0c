import base64
import csv
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ppmlink.reports.figures import timeline
from ppmlink.reports.report import report
from ppmlink.reports.sweeps import sweeps_of
from ppmlink.results.log_reader import load_log
from ppmlink.results.result import Rate
from tests.results.logs import SCHEME, counts, drop_last_line, start, write_run

# Written by ppmlink 0.1.0. Every later version must read it, so it is never regenerated.
FORMAT_1 = Path(__file__).parents[1] / "results" / "format-1.jsonl"
MARKUP = '</p><script>alert(1)</script><img src=x onerror="a"> {{ 7*7 }} $\\bad{$ 光'


@pytest.fixture
def log(tmp_path):
    return tmp_path / "link.jsonl"


def point(value, **theory):
    sweep = {"id": "s", "setting": MARKUP, "value": value, "manual": True}
    return {"sweep": sweep} | ({"theory": theory} if theory else {})


def figure_texts(page):
    """The words drawn inside each picture."""
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return [" ".join(ElementTree.fromstring(base64.b64decode(p)).itertext()) for p in pictures]


def test_json_lists_every_run_of_every_log_once(cli, log, tmp_path):
    other = tmp_path / "other.jsonl"
    finished = write_run(log)
    write_run(other, counts(2000, 30), source="board")
    drop_last_line(other)
    first, second = cli("report", log, other, log, "--json").json["runs"]
    assert first.items() >= finished.to_dict().items()
    assert (second["source"], second["complete"], second["symbol_errors"]) == ("board", False, 30)
    assert second["ser"]["low"] < 0.015 < second["ser"]["high"]


def test_csv_has_a_row_for_each_run_or_point(cli, log, tmp_path):
    result = write_run(log, settings=point(-3.5, ser=0.011, exact=True))
    write_run(log, counts(500, lost=500))
    drop_last_line(log)
    assert cli("report", log, "--output", tmp_path / "runs.CSV").code == 0
    with (tmp_path / "runs.CSV").open(encoding="utf-8-sig", newline="") as file:
        swept, dark = csv.DictReader(file)
    assert (swept["sweep_value"], swept["theory_ser"], swept["ser"]) == ("-3.5", "0.011", "0.01")
    assert float(swept["ser_high"]) == result.ser.high
    assert (dark["ser"], dark["sync_error_rate"], dark["complete"]) == ("", "1.0", "false")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\n=1", '=a,"b"\nµ'])
def test_text_is_no_formula_in_a_spreadsheet(cli, log, tmp_path, text):
    write_run(log, note=text, scheme=replace(SCHEME, name=text))
    cli("report", log, "--output", tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["note"] == row["scheme"] == f"'{text}"


def test_text_stays_text_in_the_page_and_the_terminal(cli, log, tmp_path):
    scheme = replace(SCHEME, name=f"$\\x{{$ \x1b{MARKUP}")
    for settings in ({}, {}, point(1)):
        write_run(log, note=f"{MARKUP}\x1b[2J\udce9", scheme=scheme, settings=settings)
    assert cli("report", log, "--output", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert not re.search("<script|<img src=x|\x1b", page)
    assert MARKUP in html.unescape(page)
    assert any(MARKUP in text for text in figure_texts(page))
    assert all(line.isprintable() for line in cli("report", log).out.split("\n"))


def test_a_run_killed_before_its_first_counts_is_on_the_page(cli, log, tmp_path):
    write_run(log)
    log.write_text(log.read_text().splitlines()[0])
    assert "1 unfinished" in cli("report", log, "--output", tmp_path / "r.html").out
    assert "unfinished" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_repeated_point_is_plotted_from_its_last_complete_run(log):
    for value, errors, finished in ((2, 1, False), (2, 2, True), (2, 3, False), (1, 4, False)):
        write_run(log, counts(1000, errors), settings=point(value, ser=0.5, exact=False))
        if not finished:
            drop_last_line(log)
    ((curve,),) = (sweep._curves("ser") for sweep in sweeps_of(load_log(log)))
    assert [(x, rate.value) for x, rate in curve.points] == [(1, 0.004), (2, 0.002)]
    assert (curve.theory, curve.exact) == ([(1, 0.5), (2, 0.5)], False)


def test_a_sweep_on_a_board_gets_theory_from_the_slot_errors_it_saw(log, tmp_path):
    flips = Rate(0.01, 0.009, 0.011)
    for value in (1, 2):
        with start(log, source="board", settings=point(value)) as run:
            seen = {"missed_pulse_rate": flips, "false_pulse_rate": flips}
            run.finish(counts(1000, 3), complete=True, **seen)
    report(log, output=tmp_path / "r.html")
    texts = figure_texts((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert any("from the observed noise" in text and "on a board" in text for text in texts)


def test_a_long_history_is_thinned_without_losing_its_one_error(log):
    write_run(log)
    history = np.zeros(600_000, load_log(log)[0].history.dtype)
    history["link_time_s"] = np.arange(len(history)) // 3
    history["symbol_errors"][123_457:] = 1
    steps = timeline(history)
    (step,) = np.flatnonzero(steps.counted["symbol_errors"])
    assert len(steps.edges_s) <= 241
    assert steps.edges_s[step] <= 123_457 // 3 <= steps.edges_s[step + 1]


@pytest.mark.parametrize(
    ("logs", "output", "words"),
    [
        (["link.jsonl"], "r.pdf", ".html or .csv"),
        (["link.jsonl"], "no/r.csv", "cannot write"),
        (["link.jsonl", "missing"], "old.html", "missing"),
        (["old.html"], "r.csv", "not a ppmlink log"),
        (["empty"], "old.html", "holds no runs"),
        (["."], "old.html", "cannot read"),
        (["log.csv"], "log.csv", "is a log"),
        (["link.jsonl"], "log.csv", "is a log"),
    ],
)
def test_bad_input_changes_no_file(cli, log, tmp_path, monkeypatch, logs, output, words):
    monkeypatch.chdir(tmp_path)
    write_run(log)
    write_run("log.csv")
    Path("old.html").write_text("yesterday's report")
    Path("empty").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli("report", *logs, "--output", output)
    assert outcome.code == 2
    assert words in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_format_1_is_still_read():
    records = [json.loads(line) for line in FORMAT_1.read_text().splitlines()]
    logged = {r["run"]: r["result"] for r in records if r["type"] == "result"}
    warnings = []
    runs = load_log(FORMAT_1, on_warning=warnings.append)
    assert not warnings
    assert {run.result.source for run in runs} == {"model", "emulator"}
    assert sweeps_of(runs)
    for run in runs[:-1]:
        assert run.result.to_dict().items() >= logged[run.header.run].items()
    killed = runs[-1]
    assert not killed.result.complete
    assert killed.result.symbol_errors == killed.history["symbol_errors"][-1] > 0
    assert killed.result.confusion


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    report(FORMAT_1, output=path)
    return path


def test_the_page_has_every_figure_and_each_names_its_source(page):
    text = page.read_text(encoding="utf-8")
    drawn = figure_texts(text)
    for words in ("link time", "theory", "slot in the frame", "length of burst", "sent symbol"):
        assert any(words in figure for figure in drawn)
    for figure in drawn + re.findall("<figcaption>.*?</figcaption>", text, re.DOTALL):
        assert re.search("model|emulator", figure)
    assert "Frame diagram" in text
    assert all(url.startswith(("data:", "#")) for url in re.findall('(?:src|href)="(.*?)"', text))


_PROBE = """<script>addEventListener("load", () => {
  const body = document.body;
  body.dataset.probe = [body.scrollWidth - body.clientWidth, document.images.length,
    [...document.images].filter(image => image.naturalWidth > 0).length];
})</script>"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.parametrize("width", [500, 1400])
def test_chromium_draws_every_picture_without_sideways_scrolling(page, tmp_path, width):
    # The page forbids all scripts, so this copy lets the probe in.
    allowed = "default-src 'none'; script-src 'unsafe-inline';"
    text = page.read_text(encoding="utf-8").replace("default-src 'none';", allowed)
    (tmp_path / "page.html").write_text(text.replace("</body>", _PROBE), encoding="utf-8")
    command = [
        *("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *(f"--user-data-dir={tmp_path / 'profile'}", f"--window-size={width},900"),
        *("--dump-dom", (tmp_path / "page.html").as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300).stdout
    overflow, pictures, drawn = map(int, re.search('data-probe="(.*?)"', dom)[1].split(","))
    assert overflow == 0
    assert drawn == pictures > 5


def test_the_released_columns_keep_their_places(tmp_path):
    released = Path(__file__).parents[1] / "release" / "fffd0a8"
    report(released / "log.jsonl", output=tmp_path / "new.csv")
    old, new = (
        path.read_text(encoding="utf-8-sig").splitlines()[0]
        for path in (released / "log.csv", tmp_path / "new.csv")
    )
    assert new.startswith(old + ",")
