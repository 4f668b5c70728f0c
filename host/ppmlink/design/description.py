"""The figures of a scheme that follow from its definition: what `ppmlink show` reports."""

import dataclasses
import os
import string
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppmlink.codes.dss.bounds import index_ceiling, levenshtein_bound
from ppmlink.codes.dss.definition import Dss
from ppmlink.codes.spectrum import distance_spectrum
from ppmlink.device.capacity import board_decode_obstacle
from ppmlink.modem import scheme_fields
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme


@dataclass(frozen=True)
class MarkerFigures:
    """One DSS of a scheme, taken alone.

    Attributes:
        table: `sync` or `frame`, as in the scheme file.
        n: Slots in its frame.
        index: The fewest marker slots that disagree at a wrong alignment.
        index_bound: No marker of this size has a greater index.
        redundancy: The slots that it takes.
        redundancy_bound: The Levenshtein bound: no marker of this index is smaller.
        perfect: Whether every nonzero outer difference occurs equally often.
        regular: Whether it has as many dark slots as lit ones.
    """

    table: str
    n: int
    index: int
    index_bound: int
    redundancy: int
    redundancy_bound: int
    perfect: bool
    regular: bool


@dataclass(frozen=True)
class Description:
    """A scheme's figures. When frames are nested they describe the outer frame.

    Attributes:
        name: The scheme's name.
        sync_kind: `dss`, `marker`, `guard` or `none`.
        modulation_kind: `ppm`, `mppm`, `eppm`, `aeppm`, `geppm` or `ook`.
        frame_slots: The length of a frame.
        marker_slots: The slots of a frame that markers take.
        unused_slots: Those in no marker, symbol or guard, which stay dark.
        symbols_per_frame: How many data symbols a frame carries.
        symbol_slots: The length of a codeword.
        alphabet: How many different symbols there are.
        bits_per_symbol: The whole payload bits that one symbol carries.
        rate_bits_per_slot: The payload bits of a frame over its slots.
        overhead: The share of slots that carry no symbol.
        duty: The share of slots that are lit, when all symbols are equally likely.
        peak_duty: The share of slots that are lit in the brightest frame.
        longest_dark_run: The most dark slots in a row, for any payload.
        longest_lit_run: The most lit slots in a row, for any payload.
        index: The fewest marker slots that disagree at a wrong alignment; None with no marker.
        index_bound: No marker of this size has a greater index; None with no marker.
        markers: Each DSS of the scheme, taken alone.
        min_distance: The fewest slots in which two codewords differ.
        distance_spectrum: The mean number of other codewords at each distance.
        symbol_flips_tolerated: Flipped slots in a symbol that are always corrected.
        sync_flips_tolerated: Flipped slots after which one frame still shows its alignment; None if
            it may not even without noise.
        board_can_decode: Whether the firmware can decode it without the host.
        board_obstacle: Why it cannot, or None.
        frame_picture: One character a slot: `1` and `0` for the marker, `H` and `L` for an outer
            marker, a small letter for each symbol, an underscore for a guard slot, and a dot if
            unused.
        guard_slots: The dark slots after each symbol, including the symbols of a marker.
    """

    name: str
    sync_kind: str
    modulation_kind: str
    frame_slots: int
    marker_slots: int
    unused_slots: int
    symbols_per_frame: int
    symbol_slots: int
    alphabet: int
    bits_per_symbol: int
    rate_bits_per_slot: float
    overhead: float
    duty: float
    peak_duty: float
    longest_dark_run: int
    longest_lit_run: int
    index: int | None
    index_bound: int | None
    markers: tuple[MarkerFigures, ...]
    min_distance: int
    distance_spectrum: dict[int, float]
    symbol_flips_tolerated: int
    sync_flips_tolerated: int | None
    board_can_decode: bool
    board_obstacle: str | None
    frame_picture: str
    guard_slots: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of `ppmlink show`."""
        return dataclasses.asdict(self)


def rate_bits_per_slot(scheme: Scheme) -> float:
    """Return the payload bits of a frame divided by its slots."""
    return scheme.symbols_per_frame * scheme.payload_bits / scheme.frame_slots


def overhead(scheme: Scheme) -> float:
    """Return the share of slots that carry no symbol, which are the marker's, guard or unused."""
    return (scheme.frame_slots - scheme.data_slots.size) / scheme.frame_slots


def flips_tolerated(distance: int) -> int:
    """Return the most flipped slots after which the right word is still strictly the nearest."""
    return (distance - 1) // 2


def frame_picture(scheme: Scheme) -> str:
    """Draw a frame as text, with one character for each slot.

    The marker is 1 and 0, the outer marker of a nested frame H and L, each symbol a small letter,
    a guard slot an underscore, and an unused slot a dot.
    """
    picture = np.full(scheme.frame_slots, ".")
    picture[scheme.guard_positions] = "_"
    letters = np.resize(list(string.ascii_lowercase), scheme.symbols_per_frame)
    picture[scheme.data_slots] = letters[:, None]
    if scheme.ones:
        picture[list(scheme.zeros)], picture[list(scheme.ones)] = "0", "1"
    if scheme.frame is not None:
        picture[list(scheme.frame.zeros)], picture[list(scheme.frame.ones)] = "L", "H"
    return "".join(picture)


def _marker_figures(table: str, fields: scheme_fields.DssFields) -> MarkerFigures:
    marker = Dss.of(fields.n, fields.zeros, fields.ones)
    return MarkerFigures(
        table=table,
        n=marker.n,
        index=marker.index,
        index_bound=index_ceiling(marker.n, marker.redundancy),
        redundancy=marker.redundancy,
        redundancy_bound=levenshtein_bound(marker.n, marker.index),
        perfect=marker.is_perfect,
        regular=marker.is_regular,
    )


def describe_scheme(scheme: str | os.PathLike[str] | Scheme) -> Description:
    """Work out the figures of a scheme.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.

    Returns:
        Its sizes, rate, duty, and the errors that it tolerates.

    Raises:
        InputError: The scheme cannot be loaded.

    Example:
        >>> describe_scheme("paper-26").frame_picture
        '1000001aaaa1aaaa1aaaa1aaaa'
    """
    scheme = load_scheme(scheme)
    marker_slots = len(scheme.zeros) + len(scheme.ones) if scheme.ones else 0
    picture = frame_picture(scheme)
    tables = {"sync": scheme.sync, "frame": scheme.frame}
    obstacle = board_decode_obstacle(scheme)
    return Description(
        name=scheme.name,
        sync_kind=scheme.sync_kind,
        modulation_kind=scheme.modulation_kind,
        frame_slots=scheme.frame_slots,
        marker_slots=marker_slots,
        unused_slots=picture.count("."),
        symbols_per_frame=scheme.symbols_per_frame,
        symbol_slots=scheme.symbol_slots,
        alphabet=scheme.alphabet,
        bits_per_symbol=scheme.payload_bits,
        rate_bits_per_slot=rate_bits_per_slot(scheme),
        overhead=overhead(scheme),
        duty=scheme.duty,
        peak_duty=scheme.peak_duty,
        longest_dark_run=scheme.longest_dark_run,
        longest_lit_run=scheme.longest_lit_run,
        index=scheme.index if marker_slots else None,
        index_bound=index_ceiling(scheme.frame_slots, marker_slots) if marker_slots else None,
        markers=tuple(
            _marker_figures(table, fields)
            for table, fields in tables.items()
            if isinstance(fields, scheme_fields.DssFields)
        ),
        min_distance=scheme.min_distance,
        distance_spectrum=distance_spectrum(scheme.codewords),
        symbol_flips_tolerated=flips_tolerated(scheme.min_distance),
        sync_flips_tolerated=flips_tolerated(scheme.index) if scheme.index else None,
        board_can_decode=obstacle is None,
        board_obstacle=obstacle,
        frame_picture=picture,
        guard_slots=scheme.guard_slots,
    )
