"""IDs of every kind of flash chip, and the calibrations that are kept under them."""

import re
from dataclasses import replace

import pytest

from ppmlink.boards import calibration_store as store
from ppmlink.boards.opening import open_link
from ppmlink.device import discovery
from ppmlink.device.inventory import identify
from ppmlink.device.protocol import Kind
from ppmlink.device.setup import BoardSetup
from ppmlink.emulator import rig
from tests.bringup.test_calibrate import SAVED
from tests.device.bootsel import usb_port
from tests.emulator.bench import Bench

SHORT, ONE, OTHER = "4250305031363918", "0123456789abcd00", "0123456789abce00"
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _empty_store(tmp_path, monkeypatch):
    monkeypatch.setenv(store.FOLDER_VARIABLE, str(tmp_path))


@pytest.mark.parametrize(
    ("answer", "board_id"),
    [
        pytest.param(SHORT + ONE, SHORT + ONE, id="long"),
        pytest.param(SHORT, SHORT, id="then undriven", marks=slow),
        pytest.param(SHORT + "5a", SHORT, id="then partly driven", marks=slow),
        pytest.param(SHORT + "ff" * 8, SHORT, id="then ones", marks=slow),
        pytest.param(SHORT * 2, SHORT, id="repeated", marks=slow),
        pytest.param("ff" * 16, "ff" * 8, id="ones", marks=slow),
        pytest.param("", "00" * 8, id="undriven", marks=slow),
    ],
)
def test_the_id_is_what_the_flash_chip_drives(answer, board_id):
    bench = Bench()
    bench.chip.flash.unique_id = bytes.fromhex(answer)
    identity = bench.start().identify()
    assert identity.board_id == board_id[:16]
    assert identity.with_description(bench.ask(Kind.DESCRIBE)).board_id == board_id
    serial = bench.host.port.strings[2]
    assert serial == f"{board_id[:16]}PPMLINK{board_id[16:]}".upper()
    # picotool takes the leading hexadecimal digits for the 8-byte ID that the boot ROM reads.
    assert re.match("[0-9A-F]*", serial)[0].lower() == board_id[:16]


def test_discovery_reads_both_lengths_and_knows_no_id(monkeypatch):
    ids = [SHORT, SHORT + ONE, "0" * 16, "f" * 16]
    ports = [usb_port(f"COM{n}", serial_number=f"PPMLINK{it.upper()}") for n, it in enumerate(ids)]
    monkeypatch.setattr(discovery.list_ports, "comports", lambda: ports)
    assert [board.board_id for board in discovery.find_boards()] == [*ids[:2], None, None]


def test_boards_of_one_batch_start_from_the_old_calibration_and_then_part():
    old = store.save(SHORT, SAVED)
    before = old.read_bytes()
    assert store.load(SHORT + ONE) == store.load(SHORT + OTHER) == [SAVED]
    own = replace(SAVED, threshold_v=2.0)
    store.save(SHORT + ONE, own)
    assert (store.load(SHORT + ONE), store.load(SHORT + OTHER)) == ([own], [SAVED])
    assert store.forget(SHORT + OTHER, SAVED.conditions)
    assert (store.load(SHORT + OTHER), old.read_bytes()) == ([], before)


def test_boards_with_no_id_are_told_apart_by_their_ports():
    def threshold_on(port):
        warnings = []
        conditions = SAVED.conditions | {store.ON_PORT: port}
        volts = store.apply(BoardSetup(), "f" * 16, conditions, warnings)[0].threshold
        assert any("no ID" in warning for warning in warnings) == (volts is not None)
        return volts

    on_com3 = SAVED.conditions | {store.ON_PORT: "COM3"}
    store.save("f" * 16, replace(SAVED, threshold_v=2.0, conditions=on_com3))
    assert (threshold_on("COM3"), threshold_on("COM4")) == (2.0, None)
    store.save("f" * 16, SAVED)  # as the first release saved it
    assert (threshold_on("COM3"), threshold_on("COM4")) == (2.0, 1.7)
    assert store.forget("f" * 16, on_com3)
    assert threshold_on("COM3") is None


@slow
def test_a_board_with_no_id_is_listed_and_calibrated_as_such(monkeypatch):
    monkeypatch.setattr(rig, "ID_PREFIX", bytes(7))
    assert identify("emu://").to_dict()["board_id"] is None
    with open_link("emu://") as link:
        assert link.conditions[store.ON_PORT] == link.rx.connection.name
