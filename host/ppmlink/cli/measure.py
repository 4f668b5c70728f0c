"""`ppmlink measure`: a link test on a board or on the emulator."""

import typer

from ppmlink.cli import options
from ppmlink.cli.linktest_options import measure_options
from ppmlink.cli.views.live import live_view
from ppmlink.cli.views.result import exit_code, show_result


@options.gathering("test", measure_options)
def command(test: options.Keywords, as_json: options.Json = False) -> None:
    """Measure a link's sync, symbol and bit error rates."""
    from ppmlink.linktest.board.measure import measure

    with live_view() as on_progress:
        result = measure(**test, on_progress=on_progress)
    show_result(result, as_json)
    raise typer.Exit(exit_code(result))
