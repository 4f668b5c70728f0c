"""Finds the USB drive that a Pico shows in BOOTSEL mode."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

PICO = "RPI-RP2"
PICO_2 = "RP2350"
INFO_FILE = "INFO_UF2.TXT"

# These are each system's names for FAT, and the Windows drives that WSL passes through. No other
# file system is searched, because a dead network mount would hang the search.
_FILE_SYSTEMS = frozenset({"vfat", "msdos", "lifs", "fat", "fat32", "fuseblk", "drvfs", "9p"})
# Containers and ChromeOS share these folders without listing each drive as a mount.
_MOUNT_FOLDERS = ("/media", "/media/*", "/run/media/*", "/Volumes", "/mnt/chromeos/removable")
_LINUX_LABELS = Path("/dev/disk/by-label")
_INFO_BYTES = 1024


@dataclass(frozen=True)
class Drive:
    """The drive of a UF2 bootloader, and the Board-ID that it gives."""

    path: Path
    model: str

    def to_dict(self) -> dict[str, Any]:
        return {"path": str(self.path), "model": self.model, "supported": self.model == PICO}


def read_drive(path: Path) -> Drive | None:
    """Return the bootloader's drive at `path`, or None if there is none."""
    try:
        with (path / INFO_FILE).open("rb") as stream:
            info = stream.read(_INFO_BYTES).decode("ascii", "replace")
    except OSError:
        return None
    model = re.search(r"Board-ID:[ \t]*(\S+)", info)
    return Drive(path, model[1] if model else "unknown")


def find_drives() -> list[Drive]:
    """Return the mounted drives of every Pico and Pico 2 in BOOTSEL mode."""
    paths = [
        mount.mountpoint
        for mount in psutil.disk_partitions(all=True)
        if mount.fstype.lower() in _FILE_SYSTEMS
    ]
    for folder in _MOUNT_FOLDERS:
        for label in (PICO, PICO_2):
            paths += glob.glob(f"{folder}/{label}*")  # noqa: PTH207 (the pattern is absolute)
    drives = map(read_drive, sorted({Path(path).resolve() for path in paths}))
    return [drive for drive in drives if drive and drive.model in (PICO, PICO_2)]


def block_device(label: str) -> Path | None:
    """Return Linux's disk with this label, whether or not it is mounted, or else None."""
    device = _LINUX_LABELS / label
    return device if device.exists() else None
