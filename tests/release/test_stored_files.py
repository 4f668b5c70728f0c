"""What users stored with a release opens whole, and means the same."""

import csv
import io
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import ppmlink
from tests.release import surface


def check_contains(current, released, where=""):
    if isinstance(released, dict):
        for key in released.keys() - {"format"}:
            assert key in current, where
            check_contains(current[key], released[key], f"{where}.{key}")
    elif isinstance(released, list):
        for new, old in zip(current, released, strict=True):
            check_contains(new, old, f"{where}[]")
    else:
        same = pytest.approx(released, rel=1e-9) if isinstance(released, float) else released
        assert current == same, where


def test_a_log_reads_back_its_figures():
    warnings = []
    runs = ppmlink.load_log("log.jsonl", on_warning=warnings.append)
    current = json.loads(json.dumps([run.to_dict() for run in runs]))
    check_contains(current, surface.read_json("log.json"))
    assert warnings == []


def test_a_log_takes_another_run():
    before = Path("log.jsonl").read_bytes()
    ppmlink.simulate(frames=50, seed=1, log="log.jsonl")
    assert Path("log.jsonl").read_bytes().startswith(before)
    assert len(ppmlink.load_log("log.jsonl")) == len(surface.read_json("log.json")) + 1


def test_the_csv_report_keeps_its_columns(cli):
    def cell(text):
        try:
            return json.loads(text)
        except ValueError:
            return text

    def rows(name):
        found = csv.DictReader(io.StringIO(Path(name).read_text(encoding="utf-8-sig")))
        return [{column: cell(text) for column, text in row.items()} for row in found]

    assert cli("report", "log.jsonl", "--output", "new.csv").code == 0
    check_contains(rows("new.csv"), rows("log.csv"))


@pytest.mark.parametrize("name", surface.SWEEPS)
def test_a_half_finished_sweep_resumes(cli, name):
    log = f"sweep-{name}.jsonl"
    done = [run.result.to_dict() for run in ppmlink.load_log(log)]
    settings = surface.SWEEPS[name].split()
    points = cli("sweep", *settings, "--values", "0.02,0.04,0.03", "--log", log, "--json").json
    points = {point["value"]: point for point in points["points"]}
    assert [points[value]["resumed"] for value in (0.02, 0.04, 0.03)] == [True, True, False]
    check_contains([points[0.02], points[0.04]], done)
    runs = ppmlink.load_log(log)
    assert len(runs) == 3
    assert len({run.header.settings["sweep"]["id"] for run in runs}) == 1


def test_a_calibration_is_found_and_applied(cli, monkeypatch):
    [file] = Path("calibration").iterdir()
    [saved] = surface.read_json(file)["calibrations"]
    monkeypatch.setenv("PPMLINK_CONFIG_DIR", str(Path.cwd()))
    used = cli("measure", *surface.CALIBRATED.split(), "--frames", 20, "--json").json["calibration"]
    check_contains(used, {key: saved[key] for key in ("threshold_v", "sample_phase", "made")})


def test_a_recording_decodes_to_its_symbols():
    released = surface.read_json("recording.json")
    decoded = ppmlink.decode_recording("recording.sigmf-meta")
    assert decoded.symbols.tolist() == released["symbols"]
    assert decoded.slot_rate_hz == pytest.approx(released["rate"], rel=1e-3)
    assert decoded.source == "emulator"


def test_schemes_keep_their_slots():
    for name, released in surface.read_json("slots.json").items():
        assert surface.slots(ppmlink.load_scheme(name)) == released, name


def test_the_c_header_keeps_its_tables_and_functions():
    def contents(name):
        text = re.sub(r"/\*.*?\*/", "", Path(name).read_text(encoding="utf-8"), flags=re.S)
        found = re.findall(r"#define (?!PPM_TABLES_FORMAT).*|static inline [^{]*", text)
        return {"".join(it.split()) for it in found + re.findall(r"static const [^;]*", text)}

    ppmlink.write_tables("scheme.toml", "new.h")
    assert contents("tables.h") <= contents("new.h")


def test_the_python_module_keeps_its_tables_and_functions():
    ppmlink.write_tables("scheme.toml", "new.py")
    released, current = runpy.run_path("tables.py.txt"), runpy.run_path("new.py")
    for name in {name for name in released if name[0] != "_"} - {"TABLES_FORMAT"}:
        if callable(released[name]):
            old = surface.arguments(released[name])
            assert surface.arguments(current[name])[: len(old)] == old, name
        else:
            assert current[name] == released[name], name
    symbols = [n % released["ALPHABET"] for n in range(released["SYMBOLS_PER_FRAME"])]
    frame = ppmlink.modulate(ppmlink.load_scheme("scheme.toml"), symbols).tolist()
    for module in (released, current):
        assert list(module["encode_frame"](symbols)) == frame
        assert list(module["decode_frame"](frame)) == symbols


def test_a_file_is_sent_as_the_same_data_packets():
    light = surface.slots_sent("message.txt", io.BytesIO())
    # The file takes two data packets of 420 symbols, and the transfer stops once it is whole.
    assert surface.read_json("packets.json")["symbols"][: 2 * 420] in surface.symbols_in(light)


def test_released_packets_are_received():
    packed = bytes.fromhex(surface.read_json("packets.json")["slots"])
    with surface.air(np.unpackbits(np.frombuffer(packed, dtype=np.uint8))):
        ppmlink.receive_file("copy.txt", port="emu://", decode="host", duration_s=30)
    assert Path("copy.txt").read_bytes() == Path("message.txt").read_bytes()
