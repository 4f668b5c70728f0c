"""A circuit's printed board: drawn and checked by KiCad, and pictured from its Gerbers."""

import io
import json
import re
import shutil
import subprocess
import tempfile
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hardware.generator import capacitance
from hardware.generator.description import Circuit, DescriptionError

_KICAD_PYTHON = "/usr/bin/python3"
_SCRIPTS = Path(__file__).with_name("kicad")
_TEST_POINT = "TestPoint:TestPoint_Pad_D1.5mm"
_GROUND_POINT = "TestPoint:TestPoint_THTPad_D2.0mm_Drill1.0mm"  # takes a wire loop for a clip
_HOLE = "MountingHole:MountingHole_3.2mm_M3"
# The comments in which KiCad records the time and its own version.
_STAMP = re.compile(r"(?m)^(?:G04|;) .*(?:CreationDate|GenerationSoftware| date ).*\n")
# The picture's layers from the top down, and their colours.
_PICTURED = {
    "PTH.drl": "#101010FF",
    "NPTH.drl": "#101010FF",
    "Edge_Cuts.*": "#E0E0E0FF",
    "{side}_SilkS.*": "#FFFFFFFF",
    "{side}_Mask.*": "#D8B24AFF",
    "{side}_Cu.*": "#237A45FF",
}


class ToolError(RuntimeError):
    """KiCad or gerbv failed."""


@dataclass(frozen=True)
class Survey:
    """What KiCad found on a board."""

    copper: dict[str, Any]
    report: str  # on the design rules

    @property
    def feedback_f(self) -> float:
        return float(f"{capacitance.feedback_f(self.copper):.2g}")


@cache
def missing_tools() -> str | None:
    """Why no board can be made here, if that is so."""
    probe = [_KICAD_PYTHON, "-c", "import pcbnew; assert pcbnew.Version().startswith('6.')"]
    if not Path(_KICAD_PYTHON).exists() or subprocess.run(probe, capture_output=True).returncode:
        return "KiCad 6 is not installed (kicad and kicad-footprints, in Debian 12)"
    return None if shutil.which("gerbv") else "gerbv is not installed"


def draw(circuit: Circuit) -> str:
    """The text of the .kicad_pcb file."""
    with tempfile.TemporaryDirectory() as folder:
        plan, board = Path(folder, "plan.json"), Path(folder, f"{circuit.name}.kicad_pcb")
        plan.write_text(json.dumps(_plan(circuit)), encoding="utf-8")
        _run(_KICAD_PYTHON, _SCRIPTS / "draw.py", plan, board)
        return board.read_text(encoding="utf-8")


def export(name: str, board: str, folder: Path) -> Survey:
    """Write placement.csv to `folder`, and the Gerber and drill files to gerbers/ within it."""
    shutil.rmtree(folder / "gerbers", ignore_errors=True)
    (folder / "gerbers").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:  # KiCad leaves project files beside a board
        path = Path(scratch, f"{name}.kicad_pcb")
        path.write_text(board, encoding="utf-8")
        _run(_KICAD_PYTHON, _SCRIPTS / "export.py", path, folder.resolve())
    copper = json.loads((folder / "copper.json").read_text(encoding="utf-8"))
    return Survey(copper, (folder / "rules.txt").read_text(encoding="utf-8"))


def archive(folder: Path) -> bytes:
    """A zip of the Gerber and drill files that `export` wrote.

    It records no time, so the same board always gives the same bytes.
    """
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as zipped:
        for path in sorted((folder / "gerbers").iterdir()):
            entry = zipfile.ZipInfo(path.name)  # dated 1980, the format's earliest year
            entry.external_attr = 0o100644 << 16  # an ordinary file that anyone may read
            text = _STAMP.sub("", path.read_text(encoding="utf-8"))
            zipped.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def check(circuit: Circuit, survey: Survey) -> None:
    """Refuse a board that differs from the circuit, or in which KiCad finds any fault."""
    wanted = {
        (part["ref"], number, net)
        for part in _plan(circuit)["parts"]
        for number, net in part["nets"].items()
    }
    found = {(ref, number, net) for ref, number, net, *_ in survey.copper["pads"] if net}
    if found != wanted:
        raise DescriptionError(f"the board's nets differ at {sorted(found ^ wanted)}")
    # KiCad reports success whatever it finds, so its three counts are read.
    if re.findall(r"\*\* Found (\d+) ", survey.report) != ["0", "0", "0"]:
        raise DescriptionError(f"the board breaks KiCad's rules:\n{survey.report}")
    if survey.feedback_f > circuit.feedback_f:
        raise DescriptionError(
            f"the board couples {survey.feedback_f:g} F from the comparator to SUM; "
            "move them apart, or raise feedback_f"
        )


def picture(folder: Path, side: str) -> bytes:
    """A PNG of the "front" or the "back", from the Gerbers that `export` wrote."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "board.png")
        options = ["--export=png", "--dpi=380", "--antialias", "--border=2", "--background=#0C2A18"]
        options += ["--mirror=Y"] * (side == "back")
        options += [f"--foreground={colour}" for colour in _PICTURED.values()]
        patterns = ("gerbers/*-" + name.format(side=side[0].upper()) for name in _PICTURED)
        _run("gerbv", *options, f"--output={path}", *(next(folder.glob(one)) for one in patterns))
        return path.read_bytes()


def _plan(circuit: Circuit) -> dict[str, Any]:
    """What kicad/draw.py reads."""
    table = circuit.board or {}
    if odd := set(table["places"]) ^ set(circuit.components):
        raise DescriptionError(f"[board.places] and [components] differ in {sorted(odd)}")
    parts = []
    for ref, component in circuit.components.items():
        x, y, degrees, label = table["places"][ref]
        # KiCad 6 has no footprint for a Pico, so the script draws one.
        footprint = None if component.part.model == "pico" else component.part.footprint
        nets = {str(number): net for owner, number, net in circuit.pads if owner == ref}
        part = _part(ref, component.value, footprint, (x, y), nets, label)
        parts.append(part | {"degrees": degrees, "show": "ref"})
    for number, (x, y, net, label) in enumerate(table["test_points"], 1):
        footprint = _GROUND_POINT if net == "GND" else _TEST_POINT
        parts.append(_part(f"TP{number}", net, footprint, (x, y), {"1": net}, label))
    for number, at in enumerate(table["holes"], 1):
        parts.append(_part(f"H{number}", "M3", _HOLE, at, {}, None))
    tracks = [
        {"net": net, "width": table["wide"].get(net), "steps": track.split()}
        for net, routes in table["tracks"].items()
        for track in routes
    ]
    plan = {"nets": list(circuit.nets), "parts": parts, "tracks": tracks}
    return plan | {name: table[name] for name in ("size", "legends")}


def _part(
    ref: str, value: str, footprint: str | None, at: Any, nets: dict[str, str], label: Any
) -> dict[str, Any]:
    what = {"ref": ref, "value": value, "footprint": footprint, "nets": nets}
    return what | {"at": at, "degrees": 0, "label": label, "show": "value"}


def _run(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise ToolError(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
