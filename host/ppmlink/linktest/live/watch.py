"""A link test with a live page. Each count is one run of `measure`."""

import os
import threading
import webbrowser
from collections.abc import Callable
from dataclasses import fields
from typing import Any
from urllib.parse import urlencode

from ppmlink.boards.emulator_url import settings_of
from ppmlink.channel.options import Channel, url_settings
from ppmlink.errors import InputError, PpmlinkError
from ppmlink.linktest.board.measure import measure
from ppmlink.linktest.live.controls import Settings
from ppmlink.linktest.live.page_state import PageState
from ppmlink.linktest.live.server import PageServer
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result

# A short run can end before the browser has started, so the result waits this long to be seen.
_BROWSER_START_S = 10


def watch(
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    listen: str = "127.0.0.1:0",
    browser: bool = True,
    on_url: Callable[[str], None] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **test: Any,
) -> Result:
    """Run the link test of `measure`, and show it on a live page.

    With no limit, the run goes on until Ctrl-C. On the emulator the page can change the scheme and
    the channel. Each change ends the count, which is logged as a run, and begins another.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        listen: Serve the page on HOST:PORT. Port 0 is any free one.
        browser: Whether to open the page in the default browser.
        on_url: Called with the page's address, before the run starts.
        on_progress: Called a few times a second.
        test: The other arguments of `measure`.

    Returns:
        The result of the last count.

    Raises:
        InputError: The address or a setting cannot be used.
        LinkError: A board cannot be opened or started.
    """
    scheme = load_scheme(scheme)
    with PageServer(listen) as server:
        in_urls = settings_of(*(str(test.get(name)) for name in ("port", "rx_port")))
        ours = not (test.get("firmware") or in_urls.get("firmware"))
        opener = threading.Thread(target=_open_in_browser, args=(server,), daemon=True)

        def report(progress: Progress) -> None:
            # The browser opens once the link runs, so a refused option opens no empty tab.
            if browser and opener.ident is None:
                opener.start()
            if on_progress is not None:
                on_progress(progress)

        page = PageState(server, report, ours=ours)
        if on_url is not None:
            on_url(server.url)
        try:
            result = measure(scheme, **test, on_progress=page)
            while page.changed and result.complete:
                result = _count_again(page, test)
        except PpmlinkError as error:
            page.show(status="failed", notice=str(error))
            raise
        page.finish(result)
        if opener.ident is not None and not result.interrupted:
            server.viewed.wait(_BROWSER_START_S)
    return result


def _open_in_browser(server: PageServer) -> None:
    if not webbrowser.open(server.url):
        server.viewed.set()  # No viewer will come, so there is none to wait for.


def _count_again(page: PageState, test: dict[str, Any]) -> Result:
    """Run a count with the settings that the page asks for, or else with the last ones."""
    assert page.controls is not None
    assert page.settings is not None
    page.show(status="restarting", notice=None)
    try:
        return _count(page, test, page.controls.wanted)
    except InputError as error:
        page.controls.restore(page.settings)
        page.show(notice=str(error))
        return _count(page, test, page.settings)


def _count(page: PageState, test: dict[str, Any], settings: Settings) -> Result:
    page.next_settings, page.changed = settings, False
    ports = {name: _without_channel(test[name]) for name in ("port", "rx_port") if test.get(name)}
    labels = dict(test.get("labels") or {})
    if settings.slipped_by_hand:
        labels["slipped_by_hand"] = True
    changes: dict[str, Any] = {**ports, "channel": settings.channel, "labels": labels}
    return measure(settings.scheme, **test | changes, on_progress=page)


def _without_channel(url: str) -> str:
    """Return an `emu://` URL without its channel options, which the page's settings include."""
    effects = {field.name for field in fields(Channel)}
    kept = {name: text for name, text in url_settings(url).items() if name not in effects}
    return f"{url.partition('?')[0]}?{urlencode(kept)}".removesuffix("?")
