"""Saved calibrations: a JSON file for each receiving board, in the user's configuration folder."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from platformdirs import user_config_path

from ppmlink.device.identity import real_id, short_id
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError
from ppmlink.files import write_atomically
from ppmlink.units import parse_number
from ppmlink.voltages import SUPPLY_V

FORMAT = 1
FOLDER_VARIABLE = "PPMLINK_CONFIG_DIR"
IGNORE_VARIABLE = "PPMLINK_NO_CALIBRATION"
# These settings of an emu:// URL leave the light and the detector as they are.
_NON_OPTICAL_SETTINGS = re.compile(
    r"seed|(rx_)?firmware|host|hub|retry_us|via|strict|pair|role|\w+_pin"
)
# A board with no ID is told from others by its port, which is stored under this condition.
ON_PORT = "on_port"

Conditions = dict[str, bool | int | float | str]


@dataclass(frozen=True, kw_only=True)
class SavedCalibration:
    """The settings that `ppmlink calibrate` chose, and what they were chosen for."""

    threshold_v: float
    sample_phase: float
    scheme: str
    slot_rate_hz: float
    recommended_slot_rate_hz: float | None
    made: str
    """When it was made, in UTC, as ISO 8601."""
    conditions: Conditions
    """The wiring and emulator settings, which a link must match exactly."""

    def __post_init__(self) -> None:
        if not (0 <= self.threshold_v <= SUPPLY_V and 0 < self.sample_phase < 1):
            raise ValueError("threshold_v runs from 0 to 3.3, and sample_phase from 0 to 1")


def conditions_of(setup: BoardSetup, emulated: Mapping[str, str]) -> Conditions:
    """Return the conditions of a calibration: the wiring, and the `emulated` link's settings.

    All emulated boards share their IDs, so only their settings tell them apart.
    """
    conditions: Conditions = {"invert_led": setup.invert_led, "invert_rx": setup.invert_rx}
    for name, text in emulated.items():
        if not _NON_OPTICAL_SETTINGS.fullmatch(name):
            try:
                conditions[name] = parse_number(text)
            except InputError:
                conditions[name] = text
    return {**setup.pins, **conditions}


def path_of(board_id: str) -> Path:
    """Return the path of the file that holds a board's calibrations."""
    chosen = os.environ.get(FOLDER_VARIABLE)
    folder = Path(chosen).expanduser() if chosen else user_config_path("ppmlink", appauthor=False)
    return folder / "calibration" / f"{board_id}.json"


def load(board_id: str) -> list[SavedCalibration]:
    """Return a board's saved calibrations, or raise `InputError` if its file cannot be used.

    A board with a 16-byte ID uses the file of its first 8 bytes until it has a file of its own.
    """
    path = path_of(board_id)
    if not os.path.lexists(path):
        path = path_of(short_id(board_id))
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"cannot read the calibration file {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"not JSON: {error}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"the calibration file {path} has format {version}, and this ppmlink reads format "
            f"{FORMAT}; upgrade ppmlink, or move the file away"
        )
    if version != FORMAT:
        raise _damaged(path, f'it lacks "format": {FORMAT}')
    return _validated(path, content.get("calibrations"))


def _validated(path: Path, entries: object) -> list[SavedCalibration]:
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    try:
        return TypeAdapter(list[SavedCalibration], config=config).validate_python(entries)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, ("calibrations", *first["loc"])))
        raise _damaged(path, f"{where}: {first['msg']}") from None


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"the calibration file {path} is damaged ({reason}); repair it, or move it away and run "
        "`ppmlink calibrate`"
    )


def save(board_id: str, calibration: SavedCalibration) -> Path:
    """Replace the calibration made under the same conditions, and keep the others."""
    others = [saved for saved in load(board_id) if saved.conditions != calibration.conditions]
    return _write(board_id, [*others, calibration])


def forget(board_id: str, conditions: Conditions) -> bool:
    """Remove the calibration made under these conditions, and return True if there was one."""
    saved = load(board_id)
    others = [one for one in saved if one.conditions not in (conditions, _without_port(conditions))]
    if others != saved:
        _write(board_id, others)
    return others != saved


def _without_port(conditions: Conditions) -> Conditions:
    return {name: value for name, value in conditions.items() if name != ON_PORT}


def _write(board_id: str, calibrations: list[SavedCalibration]) -> Path:
    path = path_of(board_id)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {path.parent}: {error.strerror}; set {FOLDER_VARIABLE} to a "
            "folder that can be written"
        ) from None
    content = {"format": FORMAT, "calibrations": [asdict(one) for one in calibrations]}
    write_atomically(path, json.dumps(content, indent=2).encode() + b"\n")
    return path


def apply(
    setup: BoardSetup, board_id: str, conditions: Conditions, warnings: list[str]
) -> tuple[BoardSetup, dict[str, Any] | None]:
    """Fill in the threshold and phase that `setup` leaves open from a saved calibration.

    It returns the new setup, and a description of the values used, which is None if there are none.
    Anything that the user should know is appended to `warnings`.
    """
    given = setup.threshold is not None and setup.sample_phase is not None
    if given or setup.loopback or os.environ.get(IGNORE_VARIABLE, "") not in ("", "0"):
        return setup, None
    try:
        saved = load(board_id)
    except InputError as error:
        warnings.append(f"no calibration is used: {error}")
        return setup, None
    wanted = (conditions, _without_port(conditions))
    match = next((one for each in wanted for one in saved if one.conditions == each), None)
    if match is None:
        wiring = conditions_of(setup, {}).items()
        if saved and not any(wiring <= one.conditions.items() for one in saved):
            warnings.append(
                f"board {board_id} was calibrated with other pins or polarity, so no calibration "
                "is used; run `ppmlink calibrate` with these"
            )
        return setup, None
    if real_id(board_id) is None:
        warnings.append(
            "this board's flash chip has no ID, so the calibration that is used may be another "
            "such board's; if you have several, run `ppmlink calibrate` after changing over"
        )
    used: dict[str, Any] = {}
    if setup.threshold is None:
        setup, used["threshold_v"] = replace(setup, threshold=match.threshold_v), match.threshold_v
    if setup.sample_phase is None:
        phase = match.sample_phase
        setup, used["sample_phase"] = replace(setup, sample_phase=phase), phase
    origin = {"scheme": match.scheme, "slot_rate_hz": round(match.slot_rate_hz), "made": match.made}
    return setup, used | origin
