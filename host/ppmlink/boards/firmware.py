"""`flash` and `firmware_file`: the firmware, plain or as a beacon, on a board or on disk."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ppmlink import image
from ppmlink.boards.beacon import MAIN_PY_TITLE, BeaconPlan, plan_beacon
from ppmlink.device.beacon import Beacon, with_settings
from ppmlink.device.flash import Flashed, install
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, LinkError, option
from ppmlink.files import write_atomically
from ppmlink.modem.pattern import DEFAULT_ORDER
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.units import whole_numbers

_EYE_SAFETY = (
    "a beacon shines unattended, and an infrared beam is invisible: fix the LED in place, label "
    "it, keep faces at least 0.2 m away, and keep it from children"
)


@dataclass(frozen=True)
class FirmwareFile:
    """The firmware, on disk.

    Attributes:
        path: A UF2 file, or a folder of MicroPython files.
        source_hash: What a board that runs it reports.
        size_bytes: Its size; for a folder, that of its files joined in name order.
        sha256: The digest of the same bytes, in hex.
        beacon: What it sends with no host, if it is a beacon.
        warnings: What the user of a beacon should know.
    """

    path: Path
    source_hash: str
    size_bytes: int
    sha256: str
    beacon: Beacon | None = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink firmware`."""
        return {**asdict(self), "path": str(self.path), "warnings": list(self.warnings)}


@whole_numbers
def flash(
    *,
    port: str | None = None,
    drive: str | os.PathLike[str] | None = None,
    verify: bool = True,
    timeout_s: float = 15.0,
    on_step: Callable[[str], None] = lambda _: None,
    beacon: bool = False,
    scheme: SchemeLike | None = None,
    slot_rate_hz: float | None = None,
    prbs: int | None = None,
    front_end: str | None = None,
    setup: BoardSetup | None = None,
) -> Flashed:
    """Flash the Pico that is in BOOTSEL mode or, if none is, the running ppmlink board.

    Args:
        port: The running board to flash, if there are several.
        drive: The BOOTSEL drive, if it is not found by itself.
        verify: Wait for the board to answer with the new firmware.
        timeout_s: The longest wait for the drive, and again for that answer.
        on_step: Called with a line of text as each step begins.
        beacon: Make the board send the test pattern whenever it has power and no host is using
            it. Without this, a beacon that the board held is cleared.
        scheme: The beacon's scheme, a built-in's name or a file's path; by default `default`.
        slot_rate_hz: Its slots per second, with the default and the `math.inf` of `measure`.
        prbs: The order of its test pattern: 7, 15, 23 (the default) or 31.
        front_end: Its front end, which sets the default rate, the carrier and the LED's limits.
        setup: How its board is wired.

    Returns:
        Where the image went, and the board that answered.

    Raises:
        InputError: No Pico is found, there are several, or a setting cannot be used.
        LinkError: The board does not restart, the copy fails, or the new firmware does not answer.
    """
    if setup is not None and setup.micropython:
        raise InputError(
            f"{option('BoardSetup.micropython', True)} needs no flashing; for a beacon, run "
            "`ppmlink firmware --beacon --micropython --output FOLDER` and copy its files to the "
            "board"
        )
    plan = _plan(beacon, scheme, slot_rate_hz, prbs, front_end, setup or BoardSetup())
    # The image is made before the restart, so that a failure leaves the board running.
    done = install(_image(plan), port, drive, verify=verify, timeout_s=timeout_s, on_step=on_step)
    if plan and done.board and done.board.identity:
        held = done.board.identity.beacon
        if held is None or held.state == "damaged":
            raise LinkError(
                f"the board on {done.board.port} runs the firmware but not the beacon, whose "
                "settings it could not read; flash it again"
            )
    return replace(done, **_beacon_fields(plan))


@whole_numbers
def firmware_file(
    *,
    output: str | os.PathLike[str] | None = None,
    micropython: bool = False,
    beacon: bool = False,
    scheme: SchemeLike | None = None,
    slot_rate_hz: float | None = None,
    prbs: int | None = None,
    front_end: str | None = None,
    setup: BoardSetup | None = None,
) -> FirmwareFile:
    """The package's own UF2, or a copy of the firmware.

    Args:
        output: Where to write the copy: a file or a folder.
        micropython: Write the MicroPython firmware's files into the folder `output` instead.
        beacon: Make the copy send the test pattern whenever its board has power and no host is
            using it. For MicroPython, this adds a `main.py`.
        scheme: The beacon's scheme, a built-in's name or a file's path; by default `default`.
        slot_rate_hz: Its slots per second, with the default and the `math.inf` of `measure`.
        prbs: The order of its test pattern: 7, 15, 23 (the default) or 31.
        front_end: Its front end, which sets the default rate, the carrier and the LED's limits.
        setup: How its board is wired.

    Returns:
        Where it is. A folder's size and digest are those of its files, joined in name order.

    Raises:
        InputError: A setting cannot be used, or `output` cannot be written, or is missing with
            `micropython` or `beacon`.
    """
    setup = setup or BoardSetup()
    setup = replace(setup, micropython=micropython or setup.micropython)
    if output is None and setup.micropython:
        raise InputError(
            f"{option('micropython', True)} writes several files; "
            f"name a folder with {option('output')}"
        )
    if output is None and beacon:
        raise InputError(
            f"{option('beacon', True)} makes a new image; name its file with {option('output')}"
        )
    plan = _plan(beacon, scheme, slot_rate_hz, prbs, front_end, setup)
    path = image.firmware_path() if output is None else Path(output)
    content = _write_modules(path, plan) if setup.micropython else _image(plan)
    if output is not None and not setup.micropython:
        path = path / image.FILE_NAME if path.is_dir() else path
        write_atomically(path, content)
    digest = hashlib.sha256(content).hexdigest()
    return FirmwareFile(path, image.firmware_hash(), len(content), digest, **_beacon_fields(plan))


def _plan(
    beacon: bool,
    scheme: SchemeLike | None,
    slot_rate_hz: float | None,
    prbs: int | None,
    front_end: str | None,
    setup: BoardSetup,
) -> BeaconPlan | None:
    """Return the beacon's plan, or None for the plain firmware, which stores no settings."""
    loaded = None if scheme is None else load_scheme(scheme)
    if beacon:
        order = DEFAULT_ORDER if prbs is None else prbs
        return plan_beacon(loaded or load_scheme("default"), slot_rate_hz, order, front_end, setup)
    values = {"scheme": scheme, "slot_rate_hz": slot_rate_hz, "prbs": prbs, "front_end": front_end}
    given = [name for name, value in values.items() if value is not None]
    usual = vars(BoardSetup(micropython=setup.micropython))
    given += [f"BoardSetup.{name}" for name, value in vars(setup).items() if value != usual[name]]
    if given:
        raise InputError(
            f"only a beacon stores {option(given[0])}; add {option('beacon', True)}, or give it to "
            "the commands that use the board"
        )
    return None


def _beacon_fields(plan: BeaconPlan | None) -> dict[str, Any]:
    return {"beacon": plan.beacon, "warnings": (*plan.warnings, _EYE_SAFETY)} if plan else {}


def _image(plan: BeaconPlan | None) -> bytes:
    plain = image.firmware_path().read_bytes()
    return with_settings(plain, plan.settings()) if plan else plain


def _write_modules(folder: Path, plan: BeaconPlan | None) -> bytes:
    """Write the MicroPython files into `folder`, and return them joined in name order."""
    files = {path.name: path.read_bytes() for path in image.micropython_paths(example=True)}
    main = folder / "main.py"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        foreign = plan and main.exists() and MAIN_PY_TITLE.encode() not in main.read_bytes()
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None
    if foreign:
        raise InputError(f"{main} is another program; move it, or name another folder")
    if plan:
        files[main.name] = plan.main_py().encode()
    for name, content in files.items():
        write_atomically(folder / name, content)
    return b"".join(files[name] for name in sorted(files))
