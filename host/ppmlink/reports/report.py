"""The `report` command's work: reading logs, and writing their runs as a page or a table."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from ppmlink.errors import InputError
from ppmlink.files import write_atomically
from ppmlink.reports.spreadsheet import render_csv
from ppmlink.results.log_format import begins_as_log
from ppmlink.results.log_reader import LoggedRun, load_log

_SUFFIXES = (".html", ".htm", ".csv")


def report(
    logs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    output: str | os.PathLike[str] | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> list[LoggedRun]:
    """Read the runs of some logs, and write them as a page or a table.

    Args:
        logs: One log or several. One that is named twice is read once.
        output: An `.html` or `.csv` file; without it nothing is written.
        on_warning: Called with a message for each log that is damaged or holds no runs.

    Returns:
        The runs, log by log.

    Raises:
        InputError: A log cannot be read, there are no runs, or `output` has another extension, is a
            log or cannot be written.
    """
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    if output is not None:
        _check_output(Path(output), paths)
    warnings: list[str] = []
    runs: list[LoggedRun] = []
    for path in {os.path.realpath(path): path for path in paths}.values():
        found = load_log(path, on_warning=warnings.append)
        warnings += [] if found else [f"{path} holds no runs"]
        runs += found
    if not runs:
        problem = "; ".join(warnings) or "no log is given"
        raise InputError(f"{problem}; make a log with `ppmlink simulate --log FILE`")
    for warning in warnings:
        if on_warning is not None:
            on_warning(warning)
    if output is not None:
        write_atomically(output, _render(runs, Path(output), warnings))
    return runs


def _render(runs: list[LoggedRun], output: Path, warnings: list[str]) -> bytes:
    if output.suffix.lower() == ".csv":
        return render_csv(runs)
    from ppmlink.reports.page import render_page

    return render_page(runs, warnings)


def _check_output(output: Path, logs: list[Path]) -> None:
    """Refuse an output whose extension is unknown, or that would overwrite a log."""
    if output.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot tell what to write to {output}; end its name in .html or .csv")
    if not output.is_file():
        return
    with output.open("rb") as file:
        is_log = begins_as_log(file.read(64))
    if is_log or any(log.exists() and log.samefile(output) for log in logs):
        raise InputError(f"{output} is a log, and the report would replace it; give another name")
