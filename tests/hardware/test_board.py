"""The committed board of `fast` is its circuit's, passes KiCad's rules, and can be ordered."""

import csv
import io
import math
import re
import zipfile
from dataclasses import replace

import pytest
from scipy.constants import epsilon_0

from hardware.generator import board, capacitance, description, outputs, spice
from hardware.generator.description import HARDWARE, DescriptionError

FAST = description.load("fast")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if reason := board.missing_tools():
        pytest.skip(reason)
    return tmp_path_factory.mktemp("board")


@pytest.fixture(scope="module")
def survey(built):
    return board.export("fast", (HARDWARE / "fast/fast.kicad_pcb").read_text("utf-8"), built)


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}
        return {name: archive.read(name).decode() for name in archive.namelist()}


def redrawn(circuit, folder):
    return board.export("fast", board.draw(circuit), folder)


@pytest.mark.slow
def test_the_board_passes_the_rules_with_nothing_unconnected(survey):
    assert "Found 0 DRC violations" in survey.report
    assert "Found 0 unconnected pads" in survey.report


@pytest.mark.slow
def test_the_boards_nets_are_the_circuits(survey):
    pads = [pad for pad in survey.copper["pads"] if pad[2]]
    assert {(ref, int(pin)): net for ref, pin, net, *_ in pads if not ref.startswith("TP")} == {
        (c.ref, c.part.pins[pin]): net
        for c in FAST.components.values()
        for pin, net in c.nets.items()
    } | {("A1", pin): "GND" for pin in range(3, 40, 5)}  # every fifth pin of a Pico is ground
    probed = {net for ref, _, net, *_ in pads if ref.startswith("TP")}
    assert probed == {"GND", *spice.probed_nets(FAST)}


@pytest.mark.slow
def test_the_socket_has_the_picos_pins_in_their_places(survey):
    at = {int(pin): place for ref, pin, _, place, _ in survey.copper["pads"] if ref == "A1"}
    # From above with USB to the left, pins run anticlockwise from the bottom left; y is down.
    corners = {20: (48.26, 0), 21: (48.26, -17.78), 40: (0, -17.78)}
    for pin, offset in corners.items():
        assert (at[pin][0] - at[1][0], at[pin][1] - at[1][1]) == pytest.approx(offset)


@pytest.mark.slow
def test_the_committed_board_and_its_estimate_are_current(survey, tmp_path):
    assert redrawn(FAST, tmp_path).copper == survey.copper, "run make hardware"
    assert outputs.stored_feedback_f("fast") == pytest.approx(survey.feedback_f, rel=0.05, abs=0)
    board.check(FAST, survey)


@pytest.mark.slow
def test_the_makers_files_are_whole(survey, built):
    texts = unzipped((HARDWARE / "fast/fast-gerbers.zip").read_bytes())
    assert texts == unzipped(board.archive(built)), "run make hardware"
    assert {name.rpartition(".")[2] for name in texts} >= {"gtl", "gbl", "gts", "gbs", "gto", "gm1"}
    assert all(text.split()[-1] in ("M02*", "M30") for text in texts.values())
    assert "C3.200" in texts["fast-NPTH.drl"]
    with (built / "placement.csv").open(encoding="utf-8", newline="") as file:
        placed = {row["Ref"]: row for row in csv.DictReader(file)}
    mounted = {ref for ref, c in FAST.components.items() if re.search("SMD|_SO:", c.part.footprint)}
    assert set(placed) == mounted
    x, y, *_ = FAST.board["places"]["U1"]
    from_corner = (float(placed["U1"]["PosX"]), float(placed["U1"]["PosY"]))
    assert from_corner == (x, FAST.board["size"][1] - y)
    assert board.picture(built, "back").startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tracks", "complaint"),
    [({"KICK": []}, "Found 1 unconnected"), ({"KICK": ["R19.2 C14.1 65.1,64.4"]}, "clearance")],
)
def test_a_missing_or_crowding_track_is_refused(built, tmp_path, tracks, complaint):
    faulty = replace(FAST, board=FAST.board | {"tracks": FAST.board["tracks"] | tracks})
    with pytest.raises(DescriptionError, match=complaint):
        board.check(faulty, redrawn(faulty, tmp_path))


@pytest.mark.slow
def test_other_nets_or_too_much_feedback_are_refused(survey):
    turned = replace(FAST.components["D2"], nets={"A": "SUM", "K": "PD_A"})
    with pytest.raises(DescriptionError, match=r"nets differ.*D2"):
        board.check(replace(FAST, components=FAST.components | {"D2": turned}), survey)
    with pytest.raises(DescriptionError, match="from the comparator to SUM"):
        board.check(replace(FAST, feedback_f=survey.feedback_f / 2), survey)


@pytest.mark.parametrize("height_mm", [5, 1e6])
def test_two_small_spheres_couple_as_in_the_textbook(height_mm):
    radius, apart, image = 0.2e-3, 20e-3, 2e-3 * height_mm
    own, shared = 1 / radius - 1 / image, 1 / apart - 1 / math.hypot(apart, image)
    expected_f = 4 * math.pi * epsilon_0 * shared / (own**2 - shared**2)
    found_f = capacitance.mutual_f([(0, 0, height_mm, 0.2)], [(20, 0, height_mm, 0.2)])
    assert found_f == pytest.approx(expected_f, rel=0.01, abs=0)


def test_two_long_tracks_couple_a_little_more_than_in_the_textbook():
    """A flat track is as a wire of a quarter of its width in radius."""
    tracks = [[net, "F.Cu", (0, y), (100, y), 0.3] for net, y in (("GP3", 0), ("SUM", 5))]
    own, shared = math.log(2 * 1.6 / 0.075), math.log(math.hypot(5, 2 * 1.6) / 5)
    expected_f = 0.1 * 2 * math.pi * epsilon_0 * shared / (own**2 - shared**2)
    assert 1 < capacitance.feedback_f({"tracks": tracks, "pads": []}) / expected_f < 1.4
