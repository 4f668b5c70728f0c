"""Exporting a scheme as a C library that sends and receives packets.

The library's sources are in firmware/library, and its synchronizer is copied unchanged from
firmware/core. This module fills in the templates among them with the scheme's tables.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from ppmlink import __version__, image
from ppmlink.channel import modules
from ppmlink.design.source_text import check_prefix, render
from ppmlink.errors import InputError
from ppmlink.files import drafts
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.sync_rule import SyncRule
from ppmlink.packets.format import CHECKS, LONGEST_BODY_BYTES, Form, PacketFormat
from ppmlink.packets.plan import LEAD_FRAMES
from ppmlink.packets.reader import sync_threshold

LIBRARY_FORMAT = 1

_MOST_FRAME_SLOTS = 1024  # The synchronizer's sums fit their 16 bits up to this length.
_MOST_SYMBOL_BITS = 14  # The reader keeps a symbol and its reliability in 16 bits.
_EDGE_QUEUE = 128
_FIXED_STATE_BYTES = 384
_USUAL_RAM_BYTES = 8000
_CORE_NAMES = (
    *("sync_step", "hunt_step", "gather", "gather_errors", "gather_chunks", "window_scratch"),
    *("window_is_dark", "window_sum", "window_is_flat", "window_correlate", "window_stands_out"),
    "window_locks",
)


def _why_no_receiver(scheme: Scheme) -> str | None:
    """Return the reason why the library cannot receive this scheme, or None if it can."""
    if scheme.frame_slots > _MOST_FRAME_SLOTS:
        return f"its synchronizer takes frames of up to {_MOST_FRAME_SLOTS} slots"
    if scheme.payload_bits > _MOST_SYMBOL_BITS:
        return f"its reader takes symbols of up to {_MOST_SYMBOL_BITS} bits"
    return None


def _buffer_sizes(scheme: Scheme) -> dict[str, int]:
    """Return the sizes of the synchronizer's ring of slots and of its sums for each slot.

    A hunt keeps its longest window and two blocks waiting. The ring also has room for a frame and
    two words that are being written, and its size is a power of 2 so that positions can wrap.
    """
    if _why_no_receiver(scheme):
        return {"ring_bytes": 8, "sum_slots": 32}
    rule, n = SyncRule.of(scheme), scheme.frame_slots
    ring_slots = (rule.longest + 2 * rule.window + 1) * n + 64
    return {"ring_bytes": (1 << ring_slots.bit_length()) // 8, "sum_slots": -(-n // 32) * 32}


def receiver_ram_bytes(scheme: Scheme) -> int:
    """Return a close upper bound on the receiver's static RAM.

    Each slot of a frame has three sums of a byte and a word of scratch space.
    """
    sizes, kept_symbols = _buffer_sizes(scheme), -(-8 * LONGEST_BODY_BYTES // scheme.payload_bits)
    buffers = sizes["ring_bytes"] + 7 * sizes["sum_slots"] + 2 * kept_symbols + 4 * _EDGE_QUEUE
    return buffers + _FIXED_STATE_BYTES


def _receiver_note(scheme: Scheme) -> str:
    """Return a sentence that gives the receiver's size, or the reason why there is none."""
    if reason := _why_no_receiver(scheme):
        return f"The library can only send, because {reason}."
    return f"The library's receiver needs {receiver_ram_bytes(scheme) / 1000:.1f} kB of RAM."


def library_warnings(scheme: Scheme) -> list[str]:
    """Return a warning if this scheme's library has no receiver, or an unusually large one."""
    if not _why_no_receiver(scheme) and receiver_ram_bytes(scheme) < _USUAL_RAM_BYTES:
        return []
    note = _receiver_note(scheme)
    return [f"t{note[1:-1]}; a smaller scheme, such as paper-26, avoids that"]


def _template_values(scheme: Scheme) -> dict[str, Any]:
    """Return everything that the templates in firmware/library use."""
    format_, ir = PacketFormat(scheme.payload_bits), modules.known()["ir"]
    forms = []
    for form in (Form(2, checks) for checks in CHECKS):
        word = format_.sync_words[form]
        threshold = sync_threshold(len(word), 1 << format_.bits)
        fields = {"checks": form.checks, "extra_lengths": form.extra_lengths}
        forms.append(fields | {"word": word, "threshold": threshold})
    slots = np.arange(scheme.frame_slots)
    return _buffer_sizes(scheme) | {
        "library_format": LIBRARY_FORMAT,
        "version": __version__,
        "name": scheme.name,
        "title": re.sub(r"[^\w.+-]+", " ", scheme.name, flags=re.ASCII).strip(),
        "frame_slots": scheme.frame_slots,
        "symbols_per_frame": scheme.symbols_per_frame,
        "symbol_slots": scheme.symbol_slots,
        "alphabet": scheme.alphabet,
        "symbol_bits": scheme.payload_bits,
        "longest_run": max(scheme.longest_dark_run, scheme.longest_lit_run),
        "marker_bits": np.packbits(np.isin(slots, scheme.ones), bitorder="little"),
        "data_bits": np.packbits(np.isin(slots, scheme.data_slots), bitorder="little"),
        "packed_codewords": np.packbits(scheme.codewords, axis=1, bitorder="little"),
        "marker_bytes": np.array([*scheme.ones, *scheme.zeros]).astype("<u2").view(np.uint8),
        "lead_frames": LEAD_FRAMES,
        "filler": format_.filler((LEAD_FRAMES + 1) * scheme.symbols_per_frame),
        "sync_word": format_.sync_words[Form(2, 0)],
        "forms": forms,
        "rule": None if _why_no_receiver(scheme) else dataclasses.asdict(SyncRule.of(scheme)),
        "rule_fields": [field.name for field in dataclasses.fields(SyncRule)],
        "core_names": _CORE_NAMES,
        "edge_queue": _EDGE_QUEUE,
        "receiver_note": _receiver_note(scheme),
        "slot_rate_hz": round(ir.slot_rate_hz),
        "carrier_hz": round(ir.carrier_hz),
    }


def library_files(scheme: Scheme, prefix: str = "ppm") -> dict[str, bytes]:
    """Return the content of each of the library's files, by its path within the folder."""
    check_prefix(prefix)
    if not scheme.ones:
        raise InputError(
            f"scheme {scheme.name!r} has no marker ({scheme.marker_text}), and a receiver needs "
            "one to lock within a short packet; export a scheme with a marker, such as ppm-16"
        )

    def prefixed(text: str) -> str:
        return re.sub(r"\bPPM_", f"{prefix.upper()}_", re.sub(r"\bppm_", f"{prefix}_", text))

    values, files = _template_values(scheme), {}
    for name, path in image.library_sources().items():
        text = prefixed(path.read_text(encoding="utf-8"))
        text = render(text, values) if name.endswith(".j2") else text
        files[prefixed(name.removesuffix(".j2"))] = text.encode()
    return files


def write_library(scheme: Scheme, folder: Path, prefix: str = "ppm") -> None:
    """Write the library into a new or empty folder, or over an earlier one of the same prefix."""
    files = library_files(scheme, prefix)
    try:
        is_earlier = (folder / "src" / f"{prefix}_scheme.h").is_file()
        if folder.exists() and not is_earlier and any(folder.glob("[!.]*")):
            raise InputError(
                f"{folder} holds other files than a library with the prefix {prefix}; "
                f"name a new folder, such as {folder / f'{prefix}_modem'}"
            )
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write the folder {folder}: {error.strerror or error}; name a new folder"
        ) from None
    with drafts([folder / name for name in files]) as paths:
        for path, content in zip(paths, files.values(), strict=True):
            path.write_bytes(content)
