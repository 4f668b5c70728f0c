"""The ready-made front ends' descriptions."""

import pytest

from hardware.generator import description, modules, parts_list, wiring
from ppmlink.channel.modules import find

GUIDE = (description.HARDWARE.parent / "docs" / "hardware.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [*modules.NAMES, *description.NAMES])
def test_the_guide_quotes_the_current_cost(name):
    circuit = description.load(name)
    [row] = [line for line in GUIDE.splitlines() if line.startswith(f"| [`{name}`]")]
    assert row.endswith(f"| ${parts_list.cost_usd(circuit.components.values(), circuit.extras)} |")
    assert name not in modules.NAMES or f"| {find(name).range_m:.2g} m (" in row


@pytest.mark.parametrize("name", modules.NAMES)
def test_a_module_takes_only_3v3_from_the_pico(name):
    pico = description.load(name).components["A1"]
    assert {pico.part.pins[pin] for pin in pico.nets} == {3, 4, 5, 36, 38}


@pytest.mark.parametrize("name", modules.NAMES)
def test_a_module_fits_a_half_size_breadboard(name):
    assert wiring.layout(description.load(name)).columns == 30


def test_no_part_stands_in_front_of_the_infrared_receiver():
    holes = wiring.layout(description.load("ir")).holes
    lens = holes.pop("U1")["GND"]
    others = [hole for placed in holes.values() for hole in placed.values()]
    assert not [hole for hole in others if hole.y >= lens.y and abs(hole.x - lens.x) < 4]


@pytest.mark.parametrize("ref", ["U1", "U2"])
def test_a_fibre_module_has_its_mounting_pins_grounded_and_nothing_under_its_case(ref):
    circuit = description.load("fibre")
    module, layout = circuit.components[ref], wiring.layout(circuit)
    assert module.nets["MOUNT5"] == module.nets["MOUNT8"] == "GND"
    own = layout.holes.pop(ref)
    left = min(hole.x for hole in own.values())
    for pin, number in module.part.pins.items():  # numbered as an 8-pin chip's are
        place = ("e", left + number - 1) if number <= 4 else ("f", left + 8 - number)
        assert (own[pin].row, own[pin].x) == place
    others = [hole for placed in layout.holes.values() for hole in placed.values()]
    others += [hole for *ends, _ in layout.wires for hole in ends]
    assert not [hole for hole in others if hole.row in "defghi" and 0 <= hole.x - left < 4]


def test_the_ranges_agree_with_a_calculation_by_hand():
    # 2 V over 48.3 ohms is 41.4 mA, and so 14.9 mW/sr against 0.4 mW/m².
    assert find("ir").range_m == pytest.approx(6.1, abs=0.05)
    assert find("ir").margin(3.05) == pytest.approx(4, rel=0.01)
    # 21 dB, less 3 dB for plugs, at 0.22 dB a metre.
    assert find("fibre").margin(18 / 0.22 - 10 / 0.22) == pytest.approx(10, rel=0.01)
