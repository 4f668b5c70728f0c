"""`bridge` on emulated boards. test_stream.py tries its protocol far harder, on the model."""

import contextlib
import io
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from ppmlink import InputError, LinkError, bridge
from ppmlink.transfer.stream import endpoints, relays
from ppmlink.transfer.stream.carrier import Carrier
from ppmlink.transfer.stream.protocol import Stream, Timing
from tests.transfer.served import PPMLINK, WAIT_S, duplex, started
from tests.transfer.transfers import PLAN, SCHEME

DATA = np.random.default_rng(1).bytes(700)
# This is `python -m http.server` without its look-up of the host's name.
SERVER = """
import http.server, socketserver
server = socketserver.TCPServer(("10.77.0.2", 8000), http.server.SimpleHTTPRequestHandler)
print("ready")
server.serve_forever()
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="the boards are on pseudo-terminals")


@posix
@pytest.mark.slow
def test_stdin_reaches_a_tcp_client_and_its_answer_reaches_stdout_although_the_light_leaks(
    tmp_path,
):
    (tmp_path / "input").write_bytes(DATA)
    with (
        duplex("--leak", 1, "--flip", 0.005) as (near, far),
        (tmp_path / "input").open("rb") as source,
        started(*PPMLINK, "bridge", "--port", near, stdin=source, stderr=subprocess.PIPE) as one,
        started(*PPMLINK, "bridge", "--port", far, "--listen", 0, "--json") as other,
    ):
        host, port = json.loads(other.stdout.readline())["endpoint"].split(":")
        assert host == "127.0.0.1"
        with socket.create_connection((host, int(port)), WAIT_S) as client:
            client.sendall(DATA[::-1])
            client.shutdown(socket.SHUT_WR)
            with client.makefile("rb") as answer:
                assert answer.read() == DATA
        output, errors = one.communicate(timeout=WAIT_S)
        result = json.loads(other.communicate(timeout=WAIT_S)[0])
    assert (output, one.returncode, other.returncode) == (DATA[::-1], 0, 0)
    assert b"finished, taking turns" in errors
    assert (result["bytes_sent"], result["bytes_received"]) == (700, 700)


@pytest.mark.slow
def test_one_way_sends_each_line_and_stops_at_one_that_is_too_long():
    sink = io.BytesIO()
    status = bridge(io.BytesIO(b"21.5 C\n\nlast"), sink, one_way=True, port="emu://", seed=1)
    assert (sink.getvalue(), status.packets_received) == (b"21.5 C\n\nlast\n", 3)
    sink = io.BytesIO()
    with pytest.raises(InputError, match="line 2 is past the limit of 216"):
        bridge(io.BytesIO(b"a\n" + bytes(217) + b"\nb"), sink, one_way=True, port="emu://", seed=1)
    assert sink.getvalue() == b"a\n"


def test_a_bridge_that_is_stopped_confirms_what_a_slow_reader_has_taken(monkeypatch):
    taken, stalled, released = bytearray(), threading.Event(), threading.Event()

    def write(data):
        room = 8192 - len(taken)
        taken.extend(data[:room])
        if len(data) > room:
            stalled.set()
            released.wait()

    monkeypatch.setattr(relays, "_LAST_WRITE_S", 0)
    monkeypatch.setattr(relays, "_FAREWELL_S", 0)
    far, carrier, arriving = Stream(Timing(4e-5, 1), random.Random(1)), Carrier(SCHEME, PLAN), []
    carrier.sender.slot_rate_hz = 1e6
    running = SimpleNamespace(
        link=SimpleNamespace(allowances=SimpleNamespace(send_ahead_s=0.025)),
        session=SimpleNamespace(time_s=0),
        poll=lambda: arriving,
        delay_s=0.01,
        heard_s=0,
        echoes=0,
    )
    pump = endpoints.Pump(endpoints.Endpoint("a slow reader", bytes, write))
    relay = relays.StreamRelay(carrier, running, pump, random.Random(2))
    far.hear(relay._stream.farewell(), 0)
    far.write(DATA * 20)
    arriving += iter(lambda: far.speak(0, 0), None)
    try:
        relay.step()
        assert stalled.wait(WAIT_S)
        relay.leave()
    finally:
        released.set()
    far.hear(carrier.last_packets[0], 0)
    assert far.bytes_sent == len(taken) == 8192


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs both"),
        ({"pty": True, "listen": "0"}, "one endpoint"),
        ({"listen": "localhost"}, "HOST:PORT"),
        ({"tun": "light0", "one_way": True}, "both ways"),
        ({"pty": True, "max_flip": 0.1}, "measures the noise"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        bridge(port="emu://", **options)


def test_a_board_that_hears_only_itself_is_refused():
    with pytest.raises(LinkError, match="--duplex"):
        bridge(io.BytesIO(), io.BytesIO(), port="emu://")


@posix
def test_a_pseudo_terminal_passes_every_byte_unchanged():
    every = bytes(range(256))
    with endpoints.pseudo_terminal() as endpoint:
        with os.fdopen(os.open(endpoint.name, os.O_RDWR | os.O_NOCTTY), "r+b", 0) as client:
            client.write(every)
            endpoint.write(every)
            sent = heard = b""
            while len(sent) < 256:
                sent += endpoint.read() or b""
            while len(heard) < 256:
                heard += client.read(256)
        assert sent == heard == every


def test_connect_reaches_a_server_and_passes_on_the_end_of_the_stream():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        endpoints.connected(str(server.getsockname()[1])) as endpoint,
        server.accept()[0] as peer,
        peer.makefile("rb") as incoming,
    ):
        endpoint.write(b"ask")
        endpoint.end()
        assert incoming.read() == b"ask"
        peer.sendall(b"!")
        assert endpoint.read() == b"!"


@contextlib.contextmanager
def namespace():
    """A new network namespace, as the words that run a command in it. It ends with its holder."""
    as_root = [] if os.geteuid() == 0 else ["--user", "--map-root-user"]
    probe = "ip tuntap add probe mode tun && echo ready && exec cat"
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with started("unshare", *as_root, "--net", "sh", "-c", probe, **pipes) as holder:
        if (answer := holder.stdout.readline().decode().strip()) != "ready":
            pytest.skip(f"network namespaces with TUN devices are not allowed here: {answer}")
        as_user = ["--user", "--preserve-credentials"] if as_root else []
        yield ["nsenter", f"--target={holder.pid}", *as_user, "--net"]


@pytest.mark.skipif(
    not all(map(shutil.which, ["unshare", "nsenter", "ip", "ping", "curl"])),
    reason="it needs Linux with iproute2, ping and curl",
)
@pytest.mark.slow
def test_ping_and_curl_cross_the_light_between_two_network_namespaces(tmp_path):
    def run(*command):
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=WAIT_S).stdout

    (tmp_path / "file").write_bytes(DATA * 2)
    with contextlib.ExitStack() as stack:
        near, far = spaces = [stack.enter_context(namespace()) for _ in range(2)]
        ports = stack.enter_context(duplex())
        for number, (inside, port) in enumerate(zip(spaces, ports, strict=True), 1):
            command = *inside, *PPMLINK, "bridge", "--port", port, "--tun", "light0"
            assert stack.enter_context(started(*command)).stdout.readline() == b"light0\n"
            run(*inside, "ip", "link", "set", "light0", "addrgenmode", "none")
            run(*inside, "ip", "address", "add", f"10.77.0.{number}/30", "dev", "light0")
            run(*inside, "ip", "link", "set", "light0", "up")
        assert b" 1 received" in run(*near, "ping", "-c", "1", "-W", str(WAIT_S), "10.77.0.2")
        server = stack.enter_context(started(*far, sys.executable, "-uc", SERVER, cwd=tmp_path))
        assert server.stdout.readline() == b"ready\n"
        fetched = run(*near, "curl", "-sS", "--noproxy", "*", "http://10.77.0.2:8000/file")
    assert fetched == DATA * 2
