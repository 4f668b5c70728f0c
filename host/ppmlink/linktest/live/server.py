"""The web server of the live page.

The run only replaces the latest state, and never waits for a browser. Each tab has a thread that
sends it the newest state as a server-sent event, so a slow tab skips states and none queue up.
"""

import contextlib
import ipaddress
import json
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any, Self
from urllib.parse import urlsplit

from ppmlink.errors import InputError, option
from ppmlink.sockets import join_address, split_address

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MOST_TABS = 32
_MOST_REQUEST_BYTES = 1024
_SOCKET_TIMEOUT_S = 10
_FAREWELL_S = 2.0  # Open tabs get this long to receive the last state.


class PageServer(socketserver.ThreadingTCPServer):
    """Serves the page on `address` for the length of a `with` block."""

    daemon_threads = True
    block_on_close = False
    allow_reuse_address = hasattr(socket, "SO_REUSEPORT")  # On Windows it would share the port.

    def __init__(self, address: str) -> None:
        self._host, port = split_address(address, "listen")
        self.address_family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        self.on_request: Callable[[Mapping[str, Any]], None] | None = None
        """Carries out what the page's controls ask. It is None if the page has no controls."""
        self.viewed = threading.Event()
        self._changed = threading.Condition()
        self._event, self._closed, self._tabs = b"", False, 0
        try:
            super().__init__((self._host, port), _Handler)
        except OSError as error:
            raise InputError(
                f"{option('listen', address)} cannot be used: {error.strerror}; "
                "give port 0 for any free one"
            ) from None

    @property
    def url(self) -> str:
        """The page's address, as seen from this computer."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://{join_address(host, self.server_address[1])}/"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._tabs, _FAREWELL_S)
        self.shutdown()
        self.server_close()

    def handle_error(self, *_: object) -> None:
        """Ignore a tab that closes in mid-request, which is no concern of the run."""

    def publish(self, state: Mapping[str, Any]) -> None:
        """Replace the state that the tabs show."""
        event = f"data: {json.dumps(state, allow_nan=False)}\n\n".encode()
        with self._changed:
            self._event = event
            self._changed.notify_all()

    def is_own_name(self, host: str) -> bool:
        """Return whether a request's Host header names this server.

        Another site can reach a local server by pointing a name of its own at it (DNS rebinding).
        An IP address cannot be used so, and the only names accepted are this computer's.
        """
        local_only = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        names = {"localhost", self._host.lower()}
        if not local_only:
            names |= {(own := socket.gethostname().lower()), f"{own}.local"}
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in names or ipaddress.ip_address(name).is_loopback or not local_only
        except ValueError:
            return False

    def stream(self, write: Callable[[bytes], object]) -> None:
        """Write each newest state, until the server closes or the tab stops reading."""
        with self._changed:
            if self._tabs >= _MOST_TABS:
                return
            self._tabs += 1
        sent, closed = b"", False
        try:
            while not closed:
                with self._changed:
                    while self._event is sent and not self._closed:
                        self._changed.wait()
                    sent, closed = self._event, self._closed
                write(sent)
                self.viewed.set()
        finally:
            with self._changed:
                self._tabs -= 1
                self._changed.notify_all()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = _SOCKET_TIMEOUT_S

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if self._refused():
            return
        if path == "/events":
            self._reply(HTTPStatus.OK, "text/event-stream")
            with contextlib.suppress(OSError):
                self.server.stream(self.wfile.write)
        elif path in _FILES:
            name, kind = _FILES[path]
            page = resources.files("ppmlink.linktest.live") / "page" / name
            self._reply(HTTPStatus.OK, kind, page.read_bytes())
        else:
            self._reply(HTTPStatus.NOT_FOUND, body=b"there is no such page")

    def do_POST(self) -> None:
        if self._refused():
            return
        if self.path != "/control" or self.server.on_request is None:
            self._reply(HTTPStatus.NOT_FOUND, body=b"only an emulated link has controls")
            return
        try:
            # A form on another site can send text, but it cannot declare it as JSON.
            if self.headers.get_content_type() != "application/json":
                raise InputError("a request must be JSON")
            length = min(max(int(self.headers.get("Content-Length", 0)), 0), _MOST_REQUEST_BYTES)
            self.server.on_request(json.loads(self.rfile.read(length)))
        except (ValueError, RecursionError) as error:
            self._reply(HTTPStatus.BAD_REQUEST, body=str(error).encode(errors="replace"))
        else:
            self._reply(HTTPStatus.OK)

    def log_message(self, *_: object) -> None:
        """Keep requests out of the terminal, which shows the run."""

    def _refused(self) -> bool:
        """Refuse the request if it comes from another site, and return whether it did."""
        host = self.headers.get("Host", "")
        own_origin = f"http://{host}"
        if self.server.is_own_name(host) and self.headers.get("Origin", own_origin) == own_origin:
            return False
        self._reply(HTTPStatus.FORBIDDEN, body=b"requests from other sites are refused")
        return True

    def _reply(self, status: HTTPStatus, kind: str = "text/plain", body: bytes = b"") -> None:
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", **_HEADERS}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
