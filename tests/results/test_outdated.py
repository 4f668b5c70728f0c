"""Stored runs that a correction affects are marked, and no others."""

import csv
import json

import pytest

from ppmlink import Channel, Scheme, load_log, load_scheme, simulate, sweep
from ppmlink.linktest.stopping import Limits
from ppmlink.results.outages import Fluctuation, Outages
from tests.results.logs import counts, write_run

IDEAL = Scheme.from_dict(load_scheme("ppm-16").to_dict() | {"sync": {"kind": "none"}})
FADING = {"snr_db": 18, "scintillation": 0.3}
STOPPED = {"limits": Limits(errors=10, frames=5000)}
EMULATED = {"source": "emulator"}


def backdate(log, release="0.2.0"):
    """Make the log's headers as that release wrote them."""
    records = [json.loads(line) for line in log.read_text().splitlines()]
    for header in (record for record in records if record["type"] == "header"):
        del header["host"]["receiver"]
        header["host"]["ppmlink"] = release
        if "sweep" in header["settings"]:
            header["settings"]["receiver"] = 2
    log.write_text("".join(json.dumps(record) + "\n" for record in records))


def swing(slots):
    return {"outages": Outages(symbols=(Fluctuation(slots, 0.01, 0.001),))}


@pytest.mark.parametrize(
    ("settings", "options", "reason"),
    [
        ({"decode": "soft"}, {}, "synchronizer"),
        ({"decode": "soft", "receiver": "BPW34"}, {"source": "board"}, "synchronizer"),
        ({"decode": "soft", "channel": FADING}, {"scheme": IDEAL}, None),
        ({"channel": {"flip": 0.1}}, STOPPED, None),
        ({"channel": {"jitter": 0.1}}, {}, "clock recovery"),
        ({"channel": {"jitter": 0.1}}, EMULATED, None),
        ({"channel": FADING}, STOPPED | swing(1e5), "error limit"),
        ({"channel": FADING}, STOPPED | swing(20), None),
        ({"channel": FADING}, {"limits": Limits(errors=10, frames=1000)} | swing(1e5), None),
        ({"channel": FADING}, {"limits": Limits(errors=99, frames=5000)} | swing(1e5), None),
        ({"port": "emu://?block-rate=1e-6"}, STOPPED | EMULATED, "error limit"),
        ({"port": "emu://?flip=0.2", "channel": {"flip": 0.01}}, EMULATED, "on flip"),
        ({"rx_port": "emu://?snr-db=9", "channel": {"snr_db": 0}}, EMULATED, "on snr_db"),
        ({"port": "emu://?flip=0.2", "setup": {"loopback": True}}, EMULATED, "on flip"),
        ({"port": "emu://?seed=2", "setup": {"loopback": True}}, EMULATED, None),
        ({"port": "emu://?flip=1e-2", "channel": {"flip": 0.01}}, EMULATED, None),
        ({"port": "emu://?flip=0.2", "channel": {"miss": 0.01}}, EMULATED, None),
        (
            {"port": "emu://?flip=0.2", "sweep": {"setting": "flip", "value": 0, "setup": "a"}},
            EMULATED,
            "on flip",
        ),
        ({"channel": "a label", "sweep": 3, "setup": None}, {}, None),
    ],
)
def test_only_the_runs_that_changed_are_marked(tmp_path, settings, options, reason):
    log = tmp_path / "log.jsonl"
    settings = {"decode": "host", "receiver": 3} | settings
    write_run(log, counts(1000, 10), settings=settings, **options)
    assert not load_log(log)[0].outdated
    backdate(log)
    [run] = load_log(log)
    assert run.outdated == (reason is not None)
    assert run.outdated_reason is None if reason is None else reason in run.outdated_reason


@pytest.mark.parametrize(("release", "outdated"), [("0.1.0", True), ("0.2.0", False)])
def test_a_single_run_of_the_first_receiver_is_marked(tmp_path, release, outdated):
    log = tmp_path / "log.jsonl"
    write_run(log, settings={"decode": "host", "channel": {"photons": 5}})
    backdate(log, release)
    assert load_log(log)[0].outdated == outdated


@pytest.mark.parametrize(("front_end", "marked"), [("breadboard", True), ("fast", False)])
def test_a_run_on_the_breadboard_circuit_is_marked(tmp_path, front_end, marked):
    log = tmp_path / "log.jsonl"
    write_run(log, settings={"decode": "host", "channel": {"front_end": front_end}})
    backdate(log)
    assert ("stray capacitance" in (load_log(log)[0].outdated_reason or "")) == marked


@pytest.mark.slow
def test_every_form_of_a_report_marks_a_single_run(cli, tmp_path):
    log, page, table = (tmp_path / name for name in ("log.jsonl", "page.html", "runs.csv"))
    for decode in ("soft", "host"):
        simulate(frames=100, decode=decode, seed=1, log=log)
    backdate(log)
    listed = cli("report", log)
    assert ["outdated" in line for line in listed.out.splitlines()] == [True, False]
    assert "synchronizer" in listed.err
    assert [run["outdated"] for run in cli("report", log, "--json").json["runs"]] == [True, False]
    cli("report", log, "--output", table)
    rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    assert [row["outdated"] for row in rows] == ["true", "false"]
    cli("report", log, "--output", page)
    assert page.read_text(encoding="utf-8").count("This run is outdated") == 1


def test_an_old_sweep_resumes_with_only_its_old_points_marked(tmp_path):
    log = tmp_path / "log.jsonl"
    options = {"model": True, "decode": "soft", "channel": Channel(), "frames": 100, "log": log}
    sweep("snr_db", [12], **options)
    backdate(log)
    done = sweep("snr_db", [12, 14], **options)
    assert [(p.resumed, p.outdated) for p in done.points] == [(True, True), (False, False)]
    assert str(done).count("outdated") == 1
    assert not sweep("snr_db", [12], fresh=True, **options).points[0].outdated
    assert not sweep("snr_db", [12], **options).points[0].outdated
