"""TCP addresses as users type them, and listening on one."""

import socket

from ppmlink.errors import InputError, option


def split_address(address: str, name: str) -> tuple[str, int]:
    """Split HOST:PORT, given as the argument `name`. A port alone is on the loopback interface."""
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"{option(name, address)} is not HOST:PORT; write it like 127.0.0.1:7777")
    return host.strip("[]") or "127.0.0.1", int(port)


def join_address(host: str, port: int) -> str:
    """Return HOST:PORT, with an IPv6 host in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listen_on(address: str) -> tuple[socket.socket, str]:
    """Return a socket that listens on `address`, and its HOST:PORT with the port that it got."""
    host, port = split_address(address, "listen")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"cannot listen on {address}: {error.strerror}; give port 0 for any free one"
        ) from None
    return listener, join_address(host, listener.getsockname()[1])
