"""Plotting error rates against a setting, with their intervals and theory, and saving figures."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ppmlink.channel.options import EFFECTS
from ppmlink.errors import InputError
from ppmlink.files import check_writable, write_atomically
from ppmlink.results.result import Rate, Result
from ppmlink.results.wording import SAMPLED, THEORY
from ppmlink.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".eps")
# Journals refuse the Type 3 fonts that Matplotlib embeds by default. Type 42 is TrueType.
_FONT_TYPES: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}

# These are Okabe and Ito's colours, which colour-blind readers can tell apart. The markers tell the
# curves apart in black and white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^PX"
_JOINED: dict[str, Any] = {"linestyle": "-.", "linewidth": 0.8}
_LONGEST_LABEL = 48
# Beside counted points, theory is followed only this far, or it would crowd them into the top.
_LOWEST_BESIDE_POINTS = 1e-15
_CURVE_ID = "ppmlink-curve"
_AXIS_LABELS = {name: effect.axis_label for name, effect in EFFECTS.items() if effect.limits} | {
    "slot_rate": "Slot rate (slot/s)",
    "sample_phase": "Sampling point (slots after a rising edge)",
}


@dataclass(frozen=True)
class Curve:
    """One scheme's points from one source, and what theory says of them."""

    label: str
    source: str
    points: Sequence[tuple[float, Rate | None]]
    theory: Sequence[tuple[float, float]] = ()
    exact: bool = True
    """False if the theory is an upper bound."""
    fitted: bool = False
    """True if the theory starts from each point's own SNR or slot errors."""
    sampled: bool = False
    """True if the points come from importance sampling."""

    @property
    def joined(self) -> bool:
        """Whether the points get a line of their own, because no theory draws their curve."""
        return self.sampled and not any(y > 0 for _, y in self.theory)


class SweepAxis(NamedTuple):
    """What a sweep varies, and whether the user sets it by hand."""

    setting: str
    manual: bool
    unit: str | None

    @property
    def label(self) -> str:
        """What to write under the axis of a plot. A manual step keeps the user's words."""
        usual = _AXIS_LABELS.get(self.setting, self.setting.replace("_", " ").capitalize())
        return (self.setting if self.manual else usual) + (f" ({self.unit})" if self.unit else "")

    def reached(self, value: float, result: Result) -> float:
        """Return the value as it was run. A board takes the nearest slot rate that it can reach."""
        return (self.setting == "slot_rate" and not self.manual and result.slot_rate_hz) or value


def curve_style(number: int) -> dict[str, Any]:
    """Return the colour and marker of a figure's curve with this number."""
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5}


def draw_sweep(
    axes: "Axes",
    curves: Sequence[Curve],
    *,
    x_label: str,
    y_label: str,
    legend: bool = True,
    joined: bool = False,
    floor: float | None = None,
) -> None:
    """Draw the curves on a logarithmic axis. A rate with no error seen is drawn as its bound.

    Points are not `joined` by default, so that a line is theory unless the legend says otherwise.
    Theory is followed down to `floor`. Curves that the axes already hold are kept in view.
    """
    earlier = sum(str(line.get_gid()).startswith(_CURVE_ID) for line in axes.lines)
    shown = axes.get_ylim() if earlier else ()
    axes.set_yscale("log")
    for number, curve in enumerate(curves, earlier):
        style = curve_style(number)
        _draw_curve(axes, curve, number)
        if joined or curve.joined:
            seen = [(x, rate.value) for x, rate in curve.points if rate and rate.value]
            axes.plot(
                *zip(*seen, strict=True),
                color=style["color"],
                **({"linewidth": 0.8} if joined else _JOINED),
            )
        # Empty lines carry the legend's entries, so that a user's own `legend()` finds them too.
        label = f"{_shortened(curve.label)}, {curve.source}" + curve.sampled * f", {SAMPLED}"
        look = _theory_look(curve) if curve.source == THEORY else {"linestyle": "none"}
        axes.plot([], [], label=label, gid=f"{_CURVE_ID}-{number}", **style | look)
    known = axes.get_legend_handles_labels()[1]
    for text, look in _keys(curves):
        if text not in known:
            axes.plot([], [], color="0.3", label=text, **look)
    _fit_axes(axes, curves, floor, shown)
    axes.set_xlabel(_shortened(x_label, 2 * _LONGEST_LABEL), parse_math=False)
    axes.set_ylabel(y_label)
    axes.grid(True, color="0.9")
    axes.set_axisbelow(True)
    if legend and curves:  # The frame is opaque because EPS has no transparency.
        for entry in axes.legend(fontsize="small", loc="best", framealpha=1).get_texts():
            entry.set_parse_math(False)


def check_plot_path(path: str | os.PathLike[str], *, inputs: Sequence[str | Path] = ()) -> Path:
    """Refuse, before any work is done, a path that a plot cannot be saved to."""
    path = Path(path)
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"cannot plot to '{path}'; end the name in .png, .svg, .pdf or .eps")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot plot to '{path}'; name a file in a folder that exists")
    if path.resolve() in (Path(other).resolve() for other in inputs):
        raise InputError(f"the plot would replace '{path}', which is also an input; rename it")
    check_writable(path)
    return path


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure as PNG, SVG, PDF or EPS, by the extension of `path`."""
    path, image = check_plot_path(path), io.BytesIO()
    with _fallback_fonts(figure):
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())


@contextmanager
def _fallback_fonts(figure: "Figure") -> Iterator[None]:
    """Add installed fonts for characters that Matplotlib's own font lacks, such as Chinese.

    Save the figure inside this context. If no installed font has a character, an SVG keeps its text
    as text, for the viewer to draw.
    """
    import matplotlib
    from matplotlib import font_manager
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {ord(letter) for text in texts for letter in text.get_text() if letter.isprintable()}
    missing -= (
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
        .get_charmap()
        .keys()
    )
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font claims every character, but draws each as a box.
        if missing and font.style == "normal" and not font.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # It was removed since matplotlib listed it.
                if found := missing & font_manager.get_font(font.fname).get_charmap().keys():
                    families.append(font.name)
                    missing -= found
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context(_FONT_TYPES | ({"svg.fonttype": "none"} if missing else {})),
    ):
        warnings.filterwarnings(
            "ignore", message="Glyph .* missing|Matplotlib currently does not support"
        )
        yield


def _draw_curve(axes: "Axes", curve: Curve, number: int) -> None:
    style = curve_style(number)
    colour = style["color"]
    if theory := sorted((x, y) for x, y in curve.theory if y > 0):
        xs, ys = zip(*theory, strict=True)
        axes.plot(xs, ys, color=colour, **_theory_look(curve))
    for x, rate in () if curve.source == THEORY else curve.points:
        if rate is None:
            at_top = axes.get_xaxis_transform()
            axes.plot([x], [1], "x", color=colour, transform=at_top, clip_on=False)
        elif rate.value == 0:
            # Runs of one length have the same bound; sizes keep them from hiding one another.
            size = 5 + 3 * (number % 4)
            axes.plot([x], [rate.high], "v", color=colour, fillstyle="none", markersize=size)
        else:
            reach = [[max(rate.value - rate.low, 0)], [max(rate.high - rate.value, 0)]]
            axes.errorbar([x], [rate.value], reach, capsize=2.5, **style)


def _theory_look(curve: Curve) -> dict[str, Any]:
    line = ":" if curve.fitted else "-" if curve.exact else "--"
    return {"linestyle": line, "linewidth": 1.2, "marker": "_" if len(curve.theory) == 1 else ""}


def _keys(curves: Sequence[Curve]) -> list[tuple[str, dict[str, Any]]]:
    """Return the legend's entries for the kinds of line and mark that appear."""
    keys: dict[str, dict[str, Any]] = {}
    for curve in curves:
        if any(y > 0 for _, y in curve.theory):
            text = "theory, exact" if curve.exact else "theory, upper bound"
            if curve.fitted:
                text = f"{'theory' if curve.exact else 'upper bound'} from the observed noise"
            keys[text] = _theory_look(curve)
    if any(curve.joined and any(rate for _, rate in curve.points) for curve in curves):
        keys["points joined; no theory"] = _JOINED
    rates = [rate for curve in curves if curve.source != THEORY for _, rate in curve.points]
    if any(rate is not None and rate.value == 0 for rate in rates):
        keys["no error seen: 95% bound"] = {"linestyle": "", "marker": "v", "fillstyle": "none"}
    if None in rates:
        keys["not observed"] = {"linestyle": "", "marker": "x"}
    return list(keys.items())


def _fit_axes(
    axes: "Axes", curves: Sequence[Curve], floor: float | None, shown: Sequence[float]
) -> None:
    """Choose the scale of x, and a range of y that holds the curves and the limits `shown`."""
    xs = sorted({x for curve in curves for x, _ in curve.points})
    # The x axis is logarithmic if the values span a decade and crowd its lower end.
    if len(xs) > 2 and xs[0] > 0 and xs[-1] >= 10 * xs[0] and xs[len(xs) // 2] < 0.4 * xs[-1]:
        axes.set_xscale("log")
    rates = [rate for curve in curves for _, rate in curve.points if rate is not None]
    floor = floor or (_LOWEST_BESIDE_POINTS if rates else 1e-300)
    theory = [y for curve in curves for _, y in curve.theory if y > 0]
    ends = [(rate.value or rate.high) / 10 for rate in rates] + [rate.high * 5 for rate in rates]
    ends += [max(min(theory) / 2, floor), max(*theory, floor) * 5] if theory else []
    ends = [*ends, *shown] or [1e-4, 1.5]
    axes.set_ylim(min(ends), min(1.5, max(ends)))


def _shortened(text: str, longest: int = _LONGEST_LABEL) -> str:
    text = printable(text)
    # Some versions of Matplotlib hide a label that begins with an underscore.
    text = " " + text if text.startswith("_") else text
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
