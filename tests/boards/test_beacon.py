"""`firmware --beacon` and `flash --beacon`: the image, the choice of rate, and the refusals."""

import struct

import pytest

import ppmlink
from ppmlink import image, uf2
from ppmlink.device.beacon import find_beacon
from tests.device.bootsel import make_drive
from tests.device.test_sending import BRIGHT
from tests.modem.examples import comb, make, mppm, ppm


def program(flash, content):
    """Write a UF2 file as the boot ROM does, which erases by block number and only clears bits."""
    erased = set()
    for *_, address, _, number, _, _, page in struct.iter_unpack("<8I256s224x", content):
        at = address - uf2.FLASH_START
        if number // 16 not in erased:
            erased.add(number // 16)
            flash[at & ~4095 : (at & ~4095) + 4096] = b"\xff" * 4096
        flash[at : at + 256] = bytes(a & b for a, b in zip(flash[at : at + 256], page, strict=True))


def test_each_flash_replaces_the_beacon_and_a_plain_one_clears_it(cli, tmp_path):
    drive, flash = make_drive(tmp_path / "drive"), bytearray(1 << 17)

    def flashed(*options):
        done = cli("flash", "--drive", drive, "--no-verify", *options)
        program(flash, (drive / "ppmlink.uf2").read_bytes())
        return done, find_beacon(bytes(flash))

    done, beacon = flashed("--beacon", "--scheme", "robust", "--front-end", "ir", "--prbs", 15)
    assert (beacon.scheme, beacon.prbs, beacon.front_end) == ("robust", 15, "ir")
    assert beacon.carrier_hz == pytest.approx(38e3, rel=0.02)
    assert f"Beacon: {beacon}" in done.out
    for advice in ("fix the LED in place", "label it", "0.2 m", "children"):
        assert advice in done.err
    done, beacon = flashed("--beacon", "--slot-rate", "250k", "--led-pin", 7, "--json")
    assert (beacon.slot_rate_hz, beacon.led_pin, beacon.carrier_hz) == (250e3, 7, 0)
    assert done.json["beacon"] == vars(beacon)
    done, beacon = flashed()
    assert beacon is None
    assert "children" not in done.err
    assert flash.startswith(uf2.unpack(image.firmware_path().read_bytes()))


def test_large_tables_take_more_sectors(tmp_path):
    scheme = make(mppm(16, 4), comb(40))
    made = ppmlink.firmware_file(output=tmp_path, beacon=True, scheme=scheme, front_end="fibre")
    assert made.size_bytes > image.firmware_path().stat().st_size
    assert find_beacon(uf2.unpack(made.path.read_bytes())) == made.beacon


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--scheme paper-26", "add --beacon"),
        ("--led-pin 5", "add --beacon"),
        ("--beacon --prbs 8", "PRBS-8"),
        ("--beacon --loopback", "only sends"),
        ("--beacon --front-end torch", "unknown"),
        ("--beacon --front-end ir --slot-rate 10k", "beyond the ir module"),
        ("--beacon --slot-rate 30M", "out of range"),
        ("--beacon --micropython --slot-rate 10M", "MicroPython's speed"),
    ],
)
def test_a_bad_setting_is_refused_and_nothing_is_written(cli, tmp_path, options, words):
    done = cli("firmware", "--output", tmp_path / "far", *options.split())
    assert (done.code, list(tmp_path.iterdir())) == (2, [])
    assert words in done.err


def test_a_scheme_that_only_a_host_can_send_is_refused(tmp_path):
    with pytest.raises(ppmlink.InputError, match="too large for a beacon"):
        ppmlink.firmware_file(output=tmp_path, beacon=True, scheme=make(ppm(2048), comb(4096)))


def test_the_led_limits_of_the_front_end_apply(tmp_path):
    bright = {"output": tmp_path, "beacon": True, "scheme": BRIGHT}
    for front_end in (None, "breadboard"):
        with pytest.raises(ppmlink.InputError, match="rated for a duty"):
            ppmlink.firmware_file(**bright, front_end=front_end)
    assert ppmlink.firmware_file(**bright, front_end="fast").beacon.front_end == "fast"


def test_it_needs_an_output_and_micropython_is_not_flashed(cli):
    assert "--output" in cli("firmware", "--beacon").err
    assert "firmware --beacon --micropython" in cli("flash", "--beacon", "--micropython").err


def test_only_our_own_main_py_is_replaced(cli, tmp_path):
    command = ("firmware", "--beacon", "--micropython", "--output", tmp_path)
    assert [cli(*command).code, cli(*command, "--prbs", 7).code] == [0, 0]
    assert "PRBS-7" in (tmp_path / "main.py").read_text()
    (tmp_path / "main.py").write_text("print('mine')")
    assert "another program" in cli(*command).err
    assert (tmp_path / "main.py").read_text() == "print('mine')"


@pytest.mark.parametrize("micropython", [False, True])
def test_an_inverted_led_is_said_to_be_lit_until_the_settings_are_read(tmp_path, micropython):
    def warned(inverted):
        setup = ppmlink.BoardSetup(invert_led=inverted, led_pin=7, micropython=micropython)
        made = ppmlink.firmware_file(output=tmp_path, beacon=True, setup=setup)
        return any("lit" in text and "GP7" in text for text in made.warnings)

    assert (warned(True), warned(False)) == (True, False)


def test_the_default_rate_is_one_that_a_receiver_can_decode(tmp_path):
    """Only a computer decodes guard sync, and USB cannot carry the fibre's 10 Mslot/s."""

    def made(scheme):
        return ppmlink.firmware_file(output=tmp_path, beacon=True, scheme=scheme, front_end="fibre")

    slowed, usual = made("ppm-16-guard"), made("paper-26")
    assert slowed.beacon.slot_rate_hz < 8 * 540_000
    assert "give the receiver" in slowed.warnings[0]
    assert (usual.beacon.slot_rate_hz, len(usual.warnings)) == (10e6, 1)
