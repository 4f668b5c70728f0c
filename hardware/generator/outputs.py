"""Every generated file, as text."""

import json
from pathlib import Path
from typing import Any

from hardware.generator import (
    board,
    budget,
    description,
    modules,
    netlist,
    parts_list,
    schematic,
    spice,
    wiring,
)
from hardware.generator.description import HARDWARE, NAMES, Circuit
from hardware.generator.templating import render

HOST_FIGURES = HARDWARE.parent / "host" / "ppmlink" / "channel" / "front_ends.json"
HOST_MODULES = HOST_FIGURES.with_name("modules.json")
DECK_FOLDER = HARDWARE.parent / "build" / "hardware"


def stored_results(name: str) -> dict[str, float]:
    """What the decks printed when the files were last generated."""
    text = (HARDWARE / name / "simulated.json").read_text(encoding="utf-8")
    return dict(json.loads(text)["results"])


def board_files(circuit: Circuit) -> dict[Path, str | bytes]:
    """The committed files of a circuit's board, once checked. The rest go beside the decks."""
    text, built = board.draw(circuit), DECK_FOLDER / circuit.name
    survey = board.export(circuit.name, text, built)
    board.check(circuit, survey)
    folder = HARDWARE / circuit.name
    return {
        folder / f"{circuit.name}.kicad_pcb": text,
        folder / f"{circuit.name}-gerbers.zip": board.archive(built),
        folder / "estimated.json": _json(feedback_f=survey.feedback_f),
        **{folder / f"{side}.png": board.picture(built, side) for side in ("front", "back")},
    }


def stored_feedback_f(name: str) -> float:
    """The comparator's capacitance to SUM, as estimated when the board was last generated."""
    text = (HARDWARE / name / "estimated.json").read_text(encoding="utf-8")
    return float(json.loads(text)["feedback_f"])


def decks(circuit: Circuit) -> dict[Path, str]:
    """The circuit's SPICE decks, which are not committed."""
    folder = DECK_FOLDER / circuit.name
    return {folder / f"{name}.cir": spice.deck(circuit, name) for name in spice.DECKS}


def files(results: dict[str, dict[str, float]]) -> dict[Path, str]:
    """The committed files, from each front end's simulated results; this needs no ngspice."""
    texts = {HARDWARE / "jumper" / "wiring.svg": wiring.jumper()}
    host = {}
    for name in NAMES:
        circuit = description.load(name)
        link = budget.Budget(circuit, results[name])
        host[name] = link.host_figures() | {"slot_rate_hz": circuit.slot_rate_hz}
        texts |= {HARDWARE / name / file: text for file, text in _folder(circuit, link).items()}
    ready_made = {}
    for circuit in map(description.load, modules.NAMES):
        ready_made[circuit.name] = modules.host_figures(circuit)
        folder = HARDWARE / circuit.name
        texts |= {folder / file: text for file, text in modules.folder(circuit).items()}
    return texts | {HOST_FIGURES: _json(front_ends=host), HOST_MODULES: _json(modules=ready_made)}


def _folder(circuit: Circuit, link: budget.Budget) -> dict[str, str]:
    texts = {"simulated.json": _json(results=link.simulated)}
    texts["schematic.svg"] = schematic.draw(circuit)
    texts["bom.csv"] = parts_list.bom(circuit.components.values())
    texts[f"{circuit.name}.net"] = netlist.netlist(circuit)
    if circuit.breadboard:
        texts["wiring.svg"] = wiring.breadboard(circuit)
    texts["README.md"] = render(
        "front_end.md",
        circuit=circuit,
        budget=link,
        what_to_buy=parts_list.section(circuit.components.values(), circuit.extras),
        layout=wiring.layout(circuit) if circuit.breadboard else None,
        feedback_f=stored_feedback_f(circuit.name) if circuit.board else None,
        test_points=spice.probed_nets(circuit),
        noise_sigmas=budget.NOISE_SIGMAS,
        sources=description.sources(),
        unsourced=description.UNSOURCED,
    )
    return texts


def _json(**content: Any) -> str:
    header = {"format": description.FORMAT, "generated_by": "python -m hardware.generator"}
    return json.dumps(header | content, indent=2) + "\n"
