"""Showing the slot errors at each threshold and sampling phase, as text and as a picture."""

import os
from dataclasses import dataclass

import numpy as np

from ppmlink.reports.plotting import save_figure
from ppmlink.results.intervals import clopper_pearson
from ppmlink.results.wording import rate_text, source_text
from ppmlink.text import printable
from ppmlink.units import format_si

_CLEAN_COLOUR = "#009E73"
_CELL_COLUMNS = 7
_LONGEST_NAME = 24


@dataclass(frozen=True, kw_only=True)
class ErrorMap:
    """The slot errors that `calibrate` counted at each threshold and phase.

    Attributes:
        source: `board` or `emulator`.
        scheme: The name of the scheme that was sent.
        slot_rate_hz: The rate that it was sent at.
        thresholds_v: The comparator's threshold for each row.
        phases: The sampling phase for each column, in slots after a rising edge.
        errors: `errors[i][j]` slots were wrong at `thresholds_v[i]` and `phases[j]`.
        slots: The slots tried in each cell.
    """

    source: str
    scheme: str
    slot_rate_hz: float
    thresholds_v: tuple[float, ...]
    phases: tuple[float, ...]
    errors: tuple[tuple[int, ...], ...]
    slots: int

    @property
    def title(self) -> str:
        """A heading that names the scheme, the rate and the source."""
        scheme, rate = printable(self.scheme), format_si(self.slot_rate_hz, "slot/s")
        scheme = scheme if len(scheme) <= _LONGEST_NAME else scheme[: _LONGEST_NAME - 3] + "..."
        return f"Scheme {scheme} at {rate} ({source_text(self.source)})"

    @property
    def caveat(self) -> str:
        """A note that gives the upper limit of the slot error rate in a cell with no errors."""
        bound = rate_text(clopper_pearson(0, self.slots))
        return f"no error in {self.slots:,} slots: slot error rate {bound} at 95% confidence"


def map_lines(errors: ErrorMap, centre: tuple[float, float] | None) -> list[str]:
    """Return the map as the lines of a table.

    Brackets mark the cell nearest to `centre`, which is a threshold and a phase.
    """
    marked = None
    if centre is not None:
        axes = (errors.thresholds_v, errors.phases)
        marked = tuple(
            int(np.abs(np.subtract(a, c)).argmin()) for a, c in zip(axes, centre, strict=True)
        )
    lines = [errors.title, "Wrong slots by threshold and sampling phase:"]
    for row in reversed(range(len(errors.thresholds_v))):
        cells = [str(count or ".") for count in errors.errors[row]]
        cells = [f"[{c}]" if (row, n) == marked else f"{c} " for n, c in enumerate(cells)]
        text = "".join(f" {cell}".rjust(_CELL_COLUMNS) for cell in cells)
        lines.append(f"{errors.thresholds_v[row]:.3f} V{text}".rstrip())
    phases = "".join(f"{phase:.2f} ".rjust(_CELL_COLUMNS) for phase in errors.phases)
    return [*lines, f"  phase{phases}".rstrip(), f". is {errors.caveat}"]


def save_map(
    errors: ErrorMap, centre: tuple[float, float] | None, path: str | os.PathLike[str]
) -> None:
    """Draw the map to a PNG, SVG or PDF file."""
    from matplotlib import colormaps
    from matplotlib.artist import Artist
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    thresholds_v, rows = errors.thresholds_v, errors.errors
    if fixed := len(rows) == 1:  # A module's map has one row, which needs two to have a height.
        thresholds_v, rows = (thresholds_v[0] - 1, thresholds_v[0] + 1), 2 * rows
        axes.set_yticks([])
    mesh = axes.pcolormesh(
        errors.phases,
        thresholds_v,
        np.ma.masked_equal(rows, 0) / errors.slots,
        shading="nearest",
        cmap=colormaps["Oranges"].with_extremes(bad=_CLEAN_COLOUR),
        norm=LogNorm(1 / errors.slots, 1),
        edgecolors="face" if fixed else "white",
        linewidth=0.5,
    )
    figure.colorbar(mesh, label="Slot error rate")
    handles: list[Artist] = [Patch(color=_CLEAN_COLOUR, label=errors.caveat)]
    if centre is not None:
        label = f"chosen: {'' if fixed else f'{centre[0]:.3f} V, '}phase {centre[1]:.2f}"
        handles += axes.plot(
            *centre[::-1], "P", color="black", markeredgecolor="white", markersize=12, label=label
        )
    axes.set_title(errors.title, fontsize="medium", parse_math=False)
    axes.set_xlabel("Sampling phase (slots after a rising edge)")
    axes.set_ylabel("The module's own threshold" if fixed else "Threshold (V)")
    figure.legend(handles=handles, loc="outside lower center", fontsize="small", frameon=False)
    save_figure(figure, path)
