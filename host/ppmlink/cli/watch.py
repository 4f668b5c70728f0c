"""`ppmlink watch`: a link test with a live page."""

from typing import Annotated

import typer

from ppmlink.cli import options
from ppmlink.cli.linktest_options import measure_options
from ppmlink.cli.output import print_json, tell
from ppmlink.cli.views.live import live_view
from ppmlink.cli.views.result import exit_code, show_result


@options.gathering("test", measure_options)
def command(
    test: options.Keywords,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Serve the page here; port 0 is any free one.")
    ] = "127.0.0.1:0",
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the page's address, and do not open it.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Measure a link, and show its frames, lock and error rates on a live page."""
    from ppmlink.linktest.live.watch import watch

    def announce(url: str) -> None:
        if as_json:
            print_json({"url": url})
        else:
            tell(f"The live page is at {url} (Ctrl-C stops).")

    with live_view() as on_progress:
        result = watch(
            **test, listen=listen, browser=not no_browser, on_url=announce, on_progress=on_progress
        )
    show_result(result, as_json)
    raise typer.Exit(exit_code(result))
