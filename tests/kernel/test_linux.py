"""A real Linux kernel as the USB host. Run by `make test-kernel`."""

import json
import subprocess
import sys

import pytest

from tests.emulator.mutants import Workshop
from tests.kernel.guest import DEVICE, boot

NODE = f"/dev/bus/usb/001/$(printf %03d $(cat {DEVICE}/devnum))"
CHAPTER_9, QUEUED_CONTROL = 9, 10


@pytest.fixture(scope="module")
def linux(tmp_path_factory):
    with boot(tmp_path_factory.mktemp("linux")) as guest:
        yield guest


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("workshop"))


def plug(linux, firmware=None):
    linux.plug(firmware)
    linux.await_file("/dev/ttyACM0")


def complaints(linux):
    """The kernel's notices, warnings and errors about USB."""
    lines = linux.shell("dmesg -r").splitlines()
    return [line for line in lines if line[:3] <= "<5>" and ("usb" in line or "acm" in line)]


def usbtest(linux, interface, case):
    """Give an interface to the test driver, allowing for no quirks, and run one case."""
    linux.shell("rmmod cdc_acm; insmod /usbtest.ko vendor=0x2e8a product=0x000a realworld=0")
    try:
        linux.shell(f"usbtest {NODE} {interface} {case}")
    finally:
        linux.shell("rmmod usbtest; insmod /cdc-acm.ko")


def link_test(linux, *options):
    """`ppmlink measure` runs outside, and the guest relays between it and the board's tty."""
    linux.shell("exec 3<>$(echo /dev/vport*) 4<>/dev/ttyACM0; stty raw -echo 115200 <&4")
    linux.shell("cat <&3 >&4 & up=$!; cat <&4 >&3 & down=$!")
    command = [sys.executable, "-m", "ppmlink", "measure", "--port", linux.pty, "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        try:
            linux.until(lambda: run.poll() is not None)
        finally:
            run.kill()
        result = json.load(run.stdout)
    linux.shell("kill $up $down; wait; exec 3>&- 4>&-")
    assert run.returncode == 0, result
    return result


def test_it_is_enumerated_as_a_serial_port_without_complaint(linux):
    plug(linux)
    names = "idVendor idProduct product serial speed bNumInterfaces"
    found = linux.shell(f"cd {DEVICE}; cat {names}; cd /").split()
    assert found == ["2e8a", "000a", "ppmlink", "454D554C41544500PPMLINK", "12", "3"]
    assert complaints(linux) == []


@pytest.mark.parametrize(
    ("interface", "case"), [(0, CHAPTER_9), (1, CHAPTER_9), (2, CHAPTER_9), (0, QUEUED_CONTROL)]
)
def test_it_passes_chapter_9(linux, interface, case):
    plug(linux)
    usbtest(linux, interface, case)
    assert f"TEST {case}:" in linux.shell("dmesg")


def test_it_carries_a_link_test_before_and_after_a_reset(linux):
    plug(linux)
    for options in (["--stream"], ["--decode", "host", "--slot-rate", "2.5M"]):
        result = link_test(linux, "--frames", "1000", "--inject", "symbols=7", *options)
        counts = [result[name] for name in ("frames_delivered", "symbol_errors", "overruns")]
        assert (result["source"], counts) == ("emulator", [1000, 7, 0])
        linux.shell(f"usbtest {NODE}")
        linux.await_file("/dev/ttyACM0")
    assert complaints(linux) == []


def test_linux_objects_to_a_wrong_descriptor(linux, workshop):
    packet_size = "USB_IN_ADDRESS, BULK, WORD({})"
    old, new = packet_size.format("USB_PACKET_BYTES"), packet_size.format(512)
    plug(linux, workshop.build("usb_descriptors.c", old, new))
    assert any("invalid maxpacket" in line for line in complaints(linux))


def test_usbtest_objects_to_a_wrong_reply(linux, workshop):
    plug(linux, workshop.build("usb_control.c", "? USB_CONFIGURATION : 0", "? 2 : 0"))
    with pytest.raises(AssertionError, match="get config"):
        usbtest(linux, 0, CHAPTER_9)
