"""The committed files follow the description, and the description follows the firmware."""

import csv
import math
import re
from dataclasses import replace
from xml.etree import ElementTree

import kinparse
import pytest

from hardware.generator import description, outputs, schematic, wiring
from hardware.generator.description import HARDWARE, NAMES, DescriptionError
from ppmlink.modem.scheme_file import load_scheme


def rewired(circuit, ref, **nets):
    component = circuit.components[ref]
    changed = replace(component, nets=component.nets | nets)
    return replace(circuit, components=circuit.components | {ref: changed})


def test_generated_files_are_current():
    texts = outputs.files({name: outputs.stored_results(name) for name in NAMES})
    stale = [path.name for path, text in texts.items() if path.read_text("utf-8") != text]
    assert not stale, "run make hardware"
    for path, text in texts.items():
        if path.suffix == ".svg":
            assert ElementTree.fromstring(text).tag.endswith("svg")


def test_the_page_names_the_decks_and_their_folder(circuit):
    page = (HARDWARE / circuit.name / "README.md").read_text("utf-8")
    folder = HARDWARE.parent / re.search(r"decks to `(build/.+?)`", page)[1]
    assert {folder / name for name in re.findall(r"\w+\.cir", page)} == set(outputs.decks(circuit))


def test_pins_are_the_firmwares(circuit):
    header = (HARDWARE.parent / "firmware/core/pins.h").read_text("utf-8")
    gpio = dict(re.findall(r"#define PIN_(\w+) (\d+)", header))
    pico = circuit.components["A1"]
    # The header's numbering: ground is every fifth pin from 3, and GP26 is pin 31.
    positions = [pin for pin in (*range(1, 30), 31) if pin % 5 != 3]
    positions = dict(zip([*range(23), 26], positions, strict=True))
    for role, ref in {"LED": "R1", "RX": "R14", "THRESHOLD": "R15", "ADC": "R8"}.items():
        name = f"GP{gpio[role]}"
        assert pico.nets[name] in circuit.components[ref].nets.values()
        assert pico.part.pins[name] == positions[int(gpio[role])]
    assert f"GP{gpio['LED']} to GP{gpio['RX']}" in wiring.jumper()


def test_no_supply_is_above_3v3(circuit):
    vsys, vbus = 39, 40
    assert not {vsys, vbus} & set(circuit.components["A1"].part.pins.values())
    if battery := circuit.components.get("BT1"):
        assert battery.nets["+"] == "GND"
        assert {ref for ref, _ in circuit.nets[battery.nets["-"]]} == {"BT1", "R18"}


@pytest.mark.filterwarnings("ignore:.* deprecated - use")
@pytest.mark.slow
def test_an_independent_parser_reads_the_kicad_netlist(circuit):
    text = (HARDWARE / circuit.name / f"{circuit.name}.net").read_text("utf-8")
    netlist = kinparse.parse_netlist(text)
    assert {(part.ref, part.value, part.footprint) for part in netlist.parts} == {
        (c.ref, c.value, c.part.footprint) for c in circuit.components.values()
    }
    grounds = {("A1", pin): "GND" for pin in range(3, 40, 5)} if circuit.board else {}
    assert {(pin.ref, int(pin.num)): net.name for net in netlist.nets for pin in net.pins} == {
        (c.ref, c.part.pins[pin]): net
        for c in circuit.components.values()
        for pin, net in c.nets.items()
    } | grounds


def test_the_bom_orders_every_component_once(circuit):
    with (HARDWARE / circuit.name / "bom.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    refs = [ref for row in rows for ref in row["References"].split()]
    assert sorted(refs) == sorted(circuit.components)
    assert sum(int(row["Quantity"]) for row in rows) == len(refs)
    assert all(row["MPN"] and row["Manufacturer"] for row in rows)
    active = [row for row in rows if re.match(r"[ADQU]\d", row["References"])]
    assert all(row["Substitute"] and row["MPN"] not in row["Substitute"] for row in active)
    total = sum(int(row["Quantity"]) * float(row["Estimated USD each"]) for row in rows)
    total += sum(dollars for _, dollars in circuit.extras)
    page = (HARDWARE / circuit.name / "README.md").read_text("utf-8")
    assert f"about ${total:.0f}, an estimate" in page


@pytest.mark.parametrize(
    ("value", "mpn"),
    [("2.2k", "2K2"), ("150k", "150K"), ("27", "27R"), ("2.2", "2R2"), ("1k", "1K")],
)
def test_a_resistors_part_number_carries_its_value(value, mpn):
    resistor = replace(description.load("fast").components["R1"], value=value)
    assert resistor.mpn == f"RC0805FR-07{mpn}L"


def test_a_capacitors_part_number_carries_its_value(circuit):
    for component in circuit.components.values():
        if component.part.model == "capacitor":
            code = re.search(r"(?:^K|1H|1A|CL21[ABC])(\d[\dR]\d)", component.mpn)[1]
            picofarads = (
                float(code.replace("R", ".")) if "R" in code else int(code[:2]) * 10 ** int(code[2])
            )
            assert component.magnitude * 1e12 == pytest.approx(picofarads)


def test_the_breadboard_takes_only_leaded_parts():
    footprints = [part.footprint for part in description.load("breadboard").parts]
    assert all("THT" in footprint or "DIP" in footprint for footprint in footprints)


def test_a_schematic_that_disagrees_is_refused(circuit):
    with pytest.raises(DescriptionError, match="schematic"):
        schematic.draw(rewired(circuit, "U2", **{"IN+": "THRESH", "IN-": "CMP_IN"}))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda wires: wires[1:], "GND in pieces"),
        (lambda wires: [*wires, ["T+20", "T-20"]], "shorts"),
        (lambda wires: [*wires, ["j3", "T-20"]], "share hole j3"),
        (lambda wires: [*wires, ["k3", "T-20"]], "not a hole"),
        (lambda wires: [*wires, ["a64", "T-20"]], "off the breadboard"),
    ],
)
def test_a_layout_that_disagrees_is_refused(change, complaint):
    circuit = description.load("breadboard")
    table = circuit.breadboard | {"wires": change(circuit.breadboard["wires"])}
    with pytest.raises(DescriptionError, match=complaint):
        wiring.layout(replace(circuit, breadboard=table))


def test_the_guide_quotes_the_current_figures(circuit, budget):
    guide = (HARDWARE.parent / "docs/hardware.md").read_text("utf-8")
    reach = f"{circuit.near_m} to {budget.range_m(0.3):.1f} m ({budget.weakest_range_m(0.3):.2f} m)"
    best_m = budget.calibrated_range_m
    assert f"| {reach} | {best_m:.1f} m ({best_m * budget.weakest_range_share:.1f} m) |" in guide
    current_ma = 1e3 * budget.simulated["lit_led_a"]
    assert f"| `{circuit.name}` | {current_ma:.0f} mA | {budget.most_duty:.0%} |" in guide
    held_w_sr = 1e-3 * budget.simulated["lit_beam_mw_sr"]
    shares = (load_scheme("default").duty, 1, 3 * 1.2)
    limits_mm = [1e3 * math.sqrt(share * held_w_sr / 100) for share in shares]
    assert f"| `{circuit.name}` |" + "".join(f" {mm:.0f} mm |" for mm in limits_mm) in guide
    assert max(limits_mm) < 200, "the guide keeps faces only 0.2 m away"
    assert f"{circuit.near_m} m on `{circuit.name}`" in guide
