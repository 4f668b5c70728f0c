"""Tells a real board from an emulated one, and lists what the host allows each.

The host treats every board alike except in its timing. Emulated time passes far more slowly than
wall-clock time, so trials on the emulator are shorter. An emulator in this process runs only while
its port is read, so it needs no allowance for the delays of a cable or an operating system.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

_EMULATOR_URL = "emu://"
_EMULATED_ID = b"EMULATE".hex()  # The ID of every emulated flash chip begins with this.
_SERVED_PORTS = ("socket://", "/dev/pts/", "/dev/ttys")  # `ppmlink emulate` offers one of these.
_SERVED_PROMPT_SLOWNESS = 10


class Backend(Enum):
    """What runs the firmware behind a port.

    Attributes:
        BOARD: A real board.
        SERVED: An emulator in another process, which only its board ID reveals.
        IN_PROCESS: An emulator in this process, opened with an `emu://` URL.
    """

    BOARD = auto()
    SERVED = auto()
    IN_PROCESS = auto()

    @classmethod
    def of(cls, port: str, board_id: str) -> "Backend":
        """Return the backend of the board that reported `board_id` on `port`."""
        if is_emulator(port):
            return cls.IN_PROCESS
        return cls.SERVED if is_emulated_id(board_id) else cls.BOARD

    @property
    def emulated(self) -> bool:
        """True for an emulator in any process."""
        return self is not Backend.BOARD


@dataclass(frozen=True)
class Allowances:
    """The waiting times and trial lengths that depend on the backend.

    Attributes:
        resend_s: How long the host waits for a reply before it repeats a command.
        usb_probes: The number of 512-byte messages that time a USB port. On a real port they
            must span many of the computer's time slices, whereas the emulator is steady.
        rate_trial_s: The link time of one trial of `--slot-rate max`. A slow port needs this long
            to fill a real board's ring buffer; the emulator is judged by its processor's load.
        calibration_slots: The most slots in one cell of a calibration map, by default.
        probe_start_lag_s: How long after its receiver a probe's sender is expected to start. A
            probe measures the true lag, and tries again with a longer allowance if need be.
        injection_start_lag_s: How long after its sender a receiver may start counting. Injected
            errors wait this long. There is no second try, so it differs from a probe's lag.
        linger_s: How long the last received data may take to reach the host, in link time.
        send_ahead_s: How much air time an interactive sender keeps queued on the board. More adds
            delay, and less lets the light go out whenever the host is held up.
        lone_wait_s: How much link time a lone receiver waits for the test pattern. Only an
            emulator in this process has such a limit; the others wait by the wall clock.
    """

    resend_s: float
    usb_probes: int
    rate_trial_s: float
    calibration_slots: int
    probe_start_lag_s: float
    injection_start_lag_s: float
    linger_s: float
    send_ahead_s: float
    lone_wait_s: float


ALLOWANCES = {
    Backend.BOARD: Allowances(
        resend_s=0.5,
        usb_probes=256,
        rate_trial_s=0.5,
        calibration_slots=100_000,
        probe_start_lag_s=0.05,
        injection_start_lag_s=0.1,
        linger_s=0.5,
        send_ahead_s=0.06,
        lone_wait_s=math.inf,
    ),
    Backend.SERVED: Allowances(
        resend_s=2.0,
        usb_probes=32,
        rate_trial_s=0.004,
        calibration_slots=3500,
        probe_start_lag_s=0.05,
        injection_start_lag_s=0.02,
        linger_s=0.5,
        send_ahead_s=0.025,
        lone_wait_s=math.inf,
    ),
    Backend.IN_PROCESS: Allowances(
        resend_s=0.5,
        usb_probes=32,
        rate_trial_s=0.004,
        calibration_slots=3500,
        probe_start_lag_s=0.004,
        injection_start_lag_s=0.02,
        linger_s=0.01,
        send_ahead_s=0.025,
        lone_wait_s=0.2,
    ),
}


def is_emulator(port: str) -> bool:
    """Return True if `port` is an `emu://` URL, which is known before the port is opened."""
    return port.lower().startswith(_EMULATOR_URL)


def is_emulated_id(board_id: str) -> bool:
    """Return True if `board_id` belongs to an emulated flash chip."""
    return board_id.startswith(_EMULATED_ID)


def is_duplex_id(board_id: str) -> bool:
    """Return True if `board_id` belongs to one of two emulated boards that light each other."""
    return board_id.startswith(_EMULATED_ID + "d")


def prompt_slowness(port: str) -> int:
    """Return the factor by which to lengthen the time-outs of MicroPython's prompt.

    A board at the prompt has not reported an ID, so a served emulator is guessed from its port.
    """
    return _SERVED_PROMPT_SLOWNESS if port.startswith(_SERVED_PORTS) else 1
