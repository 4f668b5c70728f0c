"""What Linux, Windows and macOS ask of a serial device when it is plugged in and opened."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from ppmlink.emulator.chip.block import SiliconError
from ppmlink.emulator.chip.usb_controller import IN, PACKET_BYTES
from ppmlink.emulator.usb.bus import Bus, Request, Steps

DEVICE, CONFIGURATION, STRING, INTERFACE, ENDPOINT, QUALIFIER = 1, 2, 3, 4, 5, 6
GET_LINE_CODING = Request(0xA1, 0x21, length=7)
SET_LINE_CODING = Request(0x21, 0x20, length=7)
_BULK, _INTERRUPT = 2, 3
_ADDRESS = 23
_ADDRESS_RECOVERY_US = 2000
_ENGLISH = 0x0409
_MICROSOFT_STRING = 0xEE


def line_coding(baud: int) -> bytes:
    """Return the line coding for eight data bits, no parity and one stop bit at this rate."""
    return struct.pack("<IBBB", baud, 0, 0, 8)


def control_lines(raised: bool) -> Request:
    """Return the request that raises or drops DTR and RTS."""
    return Request(0x21, 0x22, 3 * raised)


@dataclass
class Enumeration:
    """The requests with which an operating system sets up the device, and what it learns."""

    bus: Bus
    reset: Callable[[], Steps[None]]
    device: bytes = b""
    strings: list[str] = field(default_factory=list)
    """Manufacturer, product and serial number."""
    bulk_in: int = 0
    bulk_out: int = 0

    def run(self, system: str) -> Steps[None]:
        """Enumerate the device and open its port, as "linux", "windows" or "macos"."""
        yield from self.reset()
        yield from {"linux": self._linux, "windows": self._windows, "macos": self._macos}[system]()

    def _linux(self) -> Steps[None]:
        yield from self._probe_and_address()
        yield from self._expect_stall(QUALIFIER, 0, 10)
        yield from self._configuration(None)
        yield from self._strings(length_first=False)
        yield from self._configure()
        yield from self._require(SET_LINE_CODING, line_coding(9600))
        yield from self._require(control_lines(raised=True))
        yield from self._require(SET_LINE_CODING, line_coding(115_200))

    def _windows(self) -> Steps[None]:
        yield from self._probe_and_address()
        yield from self._configuration(255)
        yield from self._expect_stall(STRING, _MICROSOFT_STRING, 18)
        yield from self._strings(length_first=False)
        yield from self._expect_stall(QUALIFIER, 0, 10)
        yield from self._require(Request(IN, 0, length=2))
        yield from self._configure()
        coding = yield from self._require(GET_LINE_CODING)
        yield from self._require(control_lines(raised=False))
        yield from self._require(SET_LINE_CODING, coding)
        if (yield from self._require(GET_LINE_CODING)) != coding or len(coding) != 7:
            raise SiliconError("the line coding does not read back as Windows wrote it")
        yield from self._clear_halts()

    def _macos(self) -> Steps[None]:
        yield from self._set_address()
        yield from self._descriptor(DEVICE, 0, 8)
        self.device = yield from self._descriptor(DEVICE, 0, 18)
        yield from self._strings(length_first=True)
        yield from self._configuration(None)
        yield from self._configure()
        yield from self._require(Request(0x01, 11, target=1))  # SET_INTERFACE
        yield from self._clear_halts()
        yield from self._require(SET_LINE_CODING, line_coding(9600))
        yield from self._require(control_lines(raised=True))

    def _probe_and_address(self) -> Steps[None]:
        """Read the device descriptor at address 0, reset, set an address, and read it again."""
        yield from self._descriptor(DEVICE, 0, 64)
        yield from self.reset()
        yield from self._set_address()
        self.device = yield from self._descriptor(DEVICE, 0, 18)

    def _require(self, request: Request, data: bytes = b"") -> Steps[bytes]:
        """Make a request that the device must not stall, and return its reply."""
        reply = yield from self.bus.control(request, data)
        if reply is None:
            raise SiliconError(f"the device stalled {request}, which hosts need")
        return reply

    def _descriptor(self, kind: int, index: int, length: int) -> Steps[bytes]:
        language = _ENGLISH if kind == STRING and index else 0
        reply = yield from self._require(Request(IN, 6, kind << 8 | index, language, length))
        whole = int.from_bytes(reply[2:4] if kind == CONFIGURATION else reply[:1], "little")
        if len(reply) < 2 or reply[1] != kind or len(reply) != min(length, whole):
            raise SiliconError(f"USB descriptor {kind}.{index} is malformed: {reply.hex()}")
        return reply

    def _expect_stall(self, kind: int, index: int, length: int) -> Steps[None]:
        """Ask for a descriptor that the device does not have, which it must stall."""
        if (yield from self.bus.control(Request(IN, 6, kind << 8 | index, 0, length))) is not None:
            raise SiliconError(f"a request for USB descriptor {kind}.{index} must be stalled")

    def _set_address(self) -> Steps[None]:
        yield from self._require(Request(0, 5, _ADDRESS))
        self.bus.address = _ADDRESS
        yield _ADDRESS_RECOVERY_US

    def _strings(self, *, length_first: bool) -> Steps[None]:
        for index in (0, *filter(None, self.device[14:17])):
            length = (yield from self._descriptor(STRING, index, 2))[0] if length_first else 255
            text = (yield from self._descriptor(STRING, index, length))[2:].decode("utf-16-le")
            self.strings += [text] if index else []

    def _configuration(self, length: int | None) -> Steps[None]:
        """Read and check the configuration descriptor, and find the bulk endpoints in it."""
        if self.device[2:4] != b"\x00\x02":
            raise SiliconError("a bcdUSB other than 2.00 obliges the device to further descriptors")
        head = yield from self._descriptor(CONFIGURATION, 0, 9)
        rest = yield from self._descriptor(CONFIGURATION, 0, length or head[2] | head[3] << 8)
        endpoints = {}
        while rest:
            if not 2 <= rest[0] <= len(rest):
                raise SiliconError("the USB configuration's descriptors do not add up")
            if rest[1] == ENDPOINT:
                if int.from_bytes(rest[4:6], "little") > PACKET_BYTES:
                    raise SiliconError("a full-speed endpoint's packets have at most 64 bytes")
                endpoints[rest[3], rest[2] & IN] = rest[2]
            rest = rest[rest[0] :]
        if not endpoints.keys() >= {(_INTERRUPT, IN), (_BULK, IN), (_BULK, 0)}:
            raise SiliconError("a serial port needs a notification endpoint and two bulk ones")
        self.bulk_in, self.bulk_out = endpoints[_BULK, IN], endpoints[_BULK, 0]

    def _configure(self) -> Steps[None]:
        yield from self._require(Request(0, 9, 1))
        self.bus.data1.clear()

    def _clear_halts(self) -> Steps[None]:
        for endpoint in (self.bulk_in, self.bulk_out):
            yield from self._require(Request(0x02, 1, target=endpoint))
            self.bus.data1[endpoint] = False
