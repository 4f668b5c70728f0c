"""Opens a serial port or a pyserial URL, and explains what to do when that fails.

It also finds other programs that have the port open, since they take bytes meant for the host.
"""

import contextlib
import errno
import os
import re
import sys
from importlib import resources
from pathlib import Path

import serial

from ppmlink.errors import InputError, LinkError, PpmlinkError

DEFAULT_BAUD = 115_200
UDEV_RULE_NAME = "60-ppmlink.rules"

# pyserial imports this by name when it meets a URL, so real ports never load the emulator.
_EMULATOR_PACKAGE = "ppmlink.emulator"
_PORT_FORMS = "a device such as /dev/ttyACM0 or COM5, socket://HOST:PORT, or emu://"
_MISSING = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR)
_BUSY = (errno.EBUSY, errno.EAGAIN)
_FORBIDDEN = (errno.EACCES, errno.EPERM)


_USUAL_SUSPECTS = "such as a serial monitor, Thonny or ModemManager"


def udev_rule() -> str:
    """Return the Linux rule that grants access to boards and keeps ModemManager away from them."""
    return (resources.files("ppmlink.device") / UDEV_RULE_NAME).read_text(encoding="utf-8")


def open_port(name: str, baud: int = DEFAULT_BAUD) -> serial.SerialBase:
    """Open a port for this process alone. Nothing is written to it."""
    if baud <= 0:
        raise InputError(f"a baud rate of {baud} is not above 0; try {DEFAULT_BAUD}")
    if _EMULATOR_PACKAGE not in serial.protocol_handler_packages:
        serial.protocol_handler_packages.append(_EMULATOR_PACKAGE)
    try:
        return serial.serial_for_url(name, baudrate=baud, exclusive=True)
    except PpmlinkError:
        raise
    except OSError as error:
        raise (_url_failure if "://" in name else _device_failure)(name, error) from error
    except (ValueError, TypeError, KeyError, OverflowError, re.error) as error:
        # pyserial's URL handlers let all of these out when they cannot parse their argument.
        if "://" in name:
            raise _bad_url(name) from error
        raise InputError(
            f"cannot open {name!r} at {baud} baud ({error}); check the name and the baud rate"
        ) from error


def _bad_url(name: str) -> InputError:
    return InputError(f"{name!r} is not a port URL that can be opened; use {_PORT_FORMS}")


def _url_failure(name: str, error: OSError) -> PpmlinkError:
    cause = error.__context__
    if isinstance(cause, serial.SerialException) or not isinstance(cause, OSError):
        return _bad_url(name)
    return LinkError(
        f"cannot connect to {name}: {cause.strerror or cause}; check the address, "
        "and that its server is running (`ppmlink emulate --listen` is one)"
    )


def _error_number(error: OSError) -> int | None:
    """Return the errno of a failure to open a port.

    On Windows pyserial keeps only the text of the cause, as in `PermissionError(13, ...)`.
    """
    quoted = re.search(r"Error\((\d+),", str(error))
    return error.errno or (int(quoted[1]) if quoted else None)


def _device_failure(name: str, error: OSError, platform: str = sys.platform) -> PpmlinkError:
    """Translate the system's error for a serial device into one that gives a remedy."""
    number = _error_number(error)
    if number in _MISSING:
        return InputError(
            f"there is no port {name!r}; `ppmlink devices` lists the attached boards, "
            "and emu:// is an emulated one"
        )
    # Windows has no permissions on ports: it denies access when the port is already open.
    if number in _BUSY or (number in _FORBIDDEN and platform == "win32"):
        return LinkError(
            f"{name} is busy; close the program that has it open "
            "(another ppmlink run, a serial monitor or ModemManager) and try again"
        )
    if number in _FORBIDDEN:
        return LinkError(f"no permission to open {name}; {_permission_remedy(name, platform)}")
    if number == errno.EISDIR or "Could not configure port" in str(error):
        return InputError(f"{name} is not a serial port; use {_PORT_FORMS}")
    return LinkError(f"cannot open {name} ({error}); replug the board and try again")


def _permission_remedy(name: str, platform: str) -> str:
    if platform != "linux":
        return f"ask for read and write access to it (`ls -l {name}` shows its owner)"
    return (
        "install the udev rule, then replug the board:\n"
        f"  ppmlink devices --udev-rule | sudo tee /etc/udev/rules.d/{UDEV_RULE_NAME}\n"
        "  sudo udevadm control --reload\n"
        f"Over SSH or through a UART adapter, join the group that `ls -l {name}` shows "
        "(dialout or uucp) and log in again."
    )


def sharing_advice(port: str, failure: object = "") -> str | None:
    """Return advice for the user if another program seems to be reading `port`, or else None."""
    if others := _other_users(port):
        return f"{' and '.join(others)} also has the port open; close that, and run again"
    # pyserial reports "multiple access" when bytes vanish between its poll and its read. Unplugging
    # has the same effect, but then the port no longer exists.
    if "multiple access" in str(failure) and Path(port).exists():
        return f"another program, {_USUAL_SUSPECTS}, is reading the port; close it, and run again"
    return None


def _other_users(port: str) -> list[str]:
    """Name the user's other processes that have `port` open. Only Linux reveals them."""
    device, users = os.path.realpath(port), []
    for process in Path("/proc").glob("[0-9]*") if Path(device).is_char_device() else ():
        with contextlib.suppress(OSError):
            files = {os.path.realpath(link) for link in (process / "fd").iterdir()}
            if device in files and process.name != str(os.getpid()) and not _serves(device, files):
                users.append(f"{(process / 'comm').read_text().strip()} (process {process.name})")
    return users


def _serves(device: str, files: set[str]) -> bool:
    """Return True if a process with these open files seems to have made the pseudo-terminal.

    The maker of a pseudo-terminal keeps it open without reading it, so it takes no bytes.
    """
    return device.startswith("/dev/pts/") and any(name.endswith("/ptmx") for name in files)
