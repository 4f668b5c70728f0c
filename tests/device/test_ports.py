import errno
import os
import re
import socket
import sys

import pytest
import serial

from ppmlink.device import discovery, ports
from ppmlink.device.discovery import AttachedBoard, choose_port, find_boards
from ppmlink.device.ports import open_port
from ppmlink.errors import InputError, LinkError
from tests.device.bootsel import BOARD_ID, usb_port
from tools.environment import CHECKOUT

SERIAL_NUMBER = f"{BOARD_ID.upper()}PPMLINK"
STRANGERS = [
    usb_port("/dev/ttyS0", vid=None, pid=None),
    usb_port("/dev/ttyACM7", product="Pico", serial_number=BOARD_ID),
    usb_port("/dev/ttyACM8", pid=0x0005, product="ppmlink", serial_number=SERIAL_NUMBER),
    usb_port("/dev/ttyACM9", serial_number=SERIAL_NUMBER + "0"),
]


@pytest.fixture
def attach(monkeypatch):
    return lambda *found: monkeypatch.setattr(discovery.list_ports, "comports", lambda: found)


def test_a_board_is_known_by_its_product_or_its_serial_number(attach):
    windows = usb_port("COM10", serial_number=SERIAL_NUMBER)
    attach(*STRANGERS, windows, usb_port("COM9", product="ppmlink"))
    assert find_boards() == [AttachedBoard("COM9", None), AttachedBoard("COM10", BOARD_ID)]
    with pytest.raises(InputError, match=r"COM9, COM10 .*port='COM9'"):
        choose_port(None)
    attach(*STRANGERS, windows)
    assert (choose_port(None), choose_port("COM1")) == ("COM10", "COM1")


@pytest.mark.parametrize("port", [None, ""])
def test_nothing_falls_back_to_emulation(attach, port):
    attach(*STRANGERS)
    with pytest.raises(InputError, match="emu://"):
        choose_port(port)


@pytest.mark.parametrize(
    "url", ["usb://0", "://", "socket://", "socket://127.0.0.1:x", "loop://?x"]
)
def test_a_bad_url_is_answered_with_the_forms_that_work(url):
    with pytest.raises(InputError, match="socket://HOST:PORT"):
        open_port(url)


def test_a_missing_port_points_to_the_list(tmp_path):
    with pytest.raises(InputError, match="ppmlink devices"):
        open_port(str(tmp_path / "ttyACM0"))


def test_a_refused_connection_is_a_link_failure():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="server is running"):
            open_port(f"socket://127.0.0.1:{not_listening.getsockname()[1]}")


@pytest.mark.skipif(sys.platform == "win32", reason="a port there is not a file")
def test_an_ordinary_file_is_refused_and_left_alone(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("keep")
    with pytest.raises(InputError, match="not a serial port"):
        open_port(str(notes))
    assert notes.read_text() == "keep"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_port_is_busy_until_it_is_closed():
    ends = os.openpty()
    name = os.ttyname(ends[1])
    with open_port(name), pytest.raises(LinkError, match="busy; close the program"):
        open_port(name)
    open_port(name).close()
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    ("platform", "arguments", "remedy"),
    [
        ("linux", (errno.EACCES, "could not open port"), "--udev-rule"),
        ("darwin", (errno.EBUSY, "could not open port"), "close the program"),
        ("win32", ("could not open port 'P': PermissionError(13, 'Accès refusé.')",), "busy"),
        ("win32", ("could not open port 'P': FileNotFoundError(2, 'Absent.')",), "no port"),
    ],
)
def test_each_systems_failure_gets_its_remedy(platform, arguments, remedy):
    assert remedy in str(ports._device_failure("P", serial.SerialException(*arguments), platform))


def test_discovery_and_the_udev_rule_match_the_firmwares_descriptors(cli):
    source = (CHECKOUT / "firmware/rp2040/usb_descriptors.c").read_text(encoding="utf-8")
    vendor, product = re.findall(r"#define (?:VENDOR|PRODUCT) 0x(\w+)", source)
    assert (int(vendor, 16), int(product, 16)) == (discovery.VENDOR_ID, discovery.PRODUCT_ID)
    rules = [line for line in cli("devices", "--udev-rule").out.splitlines() if line[0] != "#"]
    ours, stock = [vendor, product, "ppmlink"], [vendor, f"{discovery.MICROPYTHON_PRODUCT_ID:04x}"]
    for rule, matched in zip(rules, [ours, ours, stock, stock], strict=True):
        assert re.findall(r'ATTRS?\{\w+\}=="(\w+)"', rule) == matched
        assert 'ENV{ID_MM_DEVICE_IGNORE}="1"' in rule
    assert all('TAG+="uaccess"' in rule for rule in rules[1::2])
