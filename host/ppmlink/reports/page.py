"""Writing runs as one HTML page that needs no network and runs no script."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jinja2
from markupsafe import Markup

import ppmlink
from ppmlink.modem.scheme import Scheme
from ppmlink.reports.figures import Picture, comparison_picture, picture, run_pictures
from ppmlink.reports.plotting import draw_sweep
from ppmlink.reports.sweep_result import RATES, Sweep
from ppmlink.reports.sweeps import sweep_point, sweeps_of
from ppmlink.results import wording
from ppmlink.results.log_reader import LoggedRun
from ppmlink.text import printable

# These keep the page under 5 MB, and quick to make, however much the logs hold.
_MOST_ROWS, _MOST_SECTIONS, _MOST_PLOTTED, _MOST_COMPARED, _MOST_SWEEPS = 1000, 60, 8, 16, 6
_MOST_PLOTTED_POINTS = 2
_MOST_FITTED_POINTS = 40  # Theory can take a tenth of a second for each point.
_MOST_SLOTS, _MOST_EVENTS, _MOST_CHARACTERS = 400, 6, 2000

Numbered = tuple[int, LoggedRun]


def render_page(runs: Sequence[LoggedRun], warnings: Sequence[str]) -> bytes:
    """Return the contents of the HTML file. Runs are numbered from 1, in the order given."""
    numbered = list(enumerate(runs, 1))
    single = [pair for pair in numbered if sweep_point(pair[1]) is None]
    points = [pair for pair in numbered if sweep_point(pair[1]) is not None]
    # Only some runs are shown in detail. Single runs come first, the longest leading, since their
    # history says most. Sweep points follow in order of their errors, which give them structure.
    by_length = sorted(single, key=lambda pair: (len(pair[1].history) // 60, pair[0]))
    by_errors = sorted(points, key=lambda pair: pair[1].result.symbol_errors)
    ranked = by_length[::-1] + by_errors[::-1]
    plotted = ranked[: min(_MOST_PLOTTED, len(single) + _MOST_PLOTTED_POINTS)]
    sections = sorted(ranked[:_MOST_SECTIONS], key=lambda pair: pair[0])
    rated = [pair for pair in single if not wording.sent_only(pair[1].result)]
    compared = [(number, run.result) for number, run in rated[-_MOST_COMPARED:]]
    sweeps = sweeps_of(runs)
    page = _environment().get_template("page.html.j2")
    return page.render(
        version=ppmlink.__version__,
        runs=runs,
        logs=list(dict.fromkeys(run.path.name for run in runs)),
        sources=sorted({run.result.source for run in runs}),
        unfinished=sum(not run.result.complete for run in runs),
        warnings=warnings,
        outdated=sum(run.outdated for run in runs),
        rows=numbered[-_MOST_ROWS:],
        sections=dict(sections),
        pictures={number: run_pictures(run) for number, run in plotted},
        comparison=comparison_picture(compared) if len(compared) > 1 else None,
        single_count=len(rated),
        compared_count=len(compared),
        sweeps=[figure for sweep in sweeps[-_MOST_SWEEPS:] for figure in _sweep_pictures(sweep)],
        most_sweeps=_MOST_SWEEPS,
        sweep_count=len(sweeps),
        schemes=_schemes(plotted + sections),
        most_events=_MOST_EVENTS,
    ).encode()


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppmlink.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "wording": wording,
        "sweep_point": sweep_point,
        "setup_rows": _setup_rows,
        "slot_kinds": _slot_kinds,
        "data_url": _data_url,
    }
    return environment


def _shown(value: Any) -> Any:
    """Shorten a text for the page, and make its control characters visible.

    Jinja applies this to every value that the template prints.
    """
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    text = "\n".join(map(printable, value[: _MOST_CHARACTERS + 1].split("\n")))
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"


def _data_url(figure: Picture) -> Markup:
    return Markup("data:image/svg+xml;base64," + base64.b64encode(figure.svg).decode())


def _sweep_pictures(sweep: Sweep) -> Iterator[Picture]:
    results = [point.result for point in sweep.points]
    lost = any(result.frames_delivered < result.frames_sent for result in results)
    for rate in ("ser", "sync_error_rate", "symbol_loss_rate") if lost else ("ser",):
        curves = sweep._curves(rate, fit=rate == "ser" and len(results) <= _MOST_FITTED_POINTS)
        draw = partial(draw_sweep, curves=curves, x_label=sweep._axis.label, y_label=RATES[rate])
        caption = f"{RATES[rate]} against {sweep.setting}, with 95% intervals."
        if outdated := sum(point.outdated for point in sweep.points):
            caption += f" Outdated points: {outdated} of {len(results)}."
        yield picture(draw, caption, results, height_in=3.6)


def _schemes(numbered: Sequence[Numbered]) -> list[tuple[Scheme, list[str]]]:
    """Return the first few different schemes, each with the sources that ran it."""
    found: list[tuple[Scheme, set[str]]] = []
    for _, run in numbered:
        if not any(scheme == run.scheme for scheme, _ in found):
            found.append((run.scheme, set()))
        next(used for scheme, used in found if scheme == run.scheme).add(run.result.source)
    return [(scheme, sorted(used)) for scheme, used in found[:_MOST_COMPARED]]


def _slot_kinds(scheme: Scheme) -> list[tuple[str, str]]:
    """Return a CSS class and a letter for each slot in the drawing of a frame."""
    kinds = dict.fromkeys(scheme.ones, ("lit", "1")) | dict.fromkeys(scheme.zeros, ("dark", "0"))
    for symbol, slots in enumerate(scheme.data_slots[:_MOST_SLOTS].tolist()):
        kinds |= dict.fromkeys(
            slots, ("odd" if symbol % 2 else "even", chr(ord("a") + symbol % 26))
        )
    return [kinds.get(slot, ("idle", "·")) for slot in range(min(scheme.frame_slots, _MOST_SLOTS))]


def _setup_rows(run: LoggedRun) -> list[tuple[str, str]]:
    header = run.header
    rows = [
        ("Started", header.utc),
        ("Command", header.command),
        ("Limits", ", ".join(_pairs(header.limits))),
        ("Settings", ", ".join(_pairs(header.settings))),
        *(("Board", ", ".join(_pairs(_identity(board)))) for board in header.boards),
        ("Host", ", ".join(_pairs(header.host))),
        ("Log", f"{run.path.name}, run {header.run}"),
    ]
    return [(name, text) for name, text in rows if text]


def _identity(board: Mapping[str, Any]) -> dict[str, Any]:
    """Return a board's identity without its tables of pins and limits, which stay in the log."""
    return {name: value for name, value in board.items() if not isinstance(value, Mapping)}


def _pairs(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield "name value" for each setting, with dotted names for the nested ones."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _pairs(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name} {format(value, '.10g') if isinstance(value, float) else value}"
