"""`watch` without a browser: its result, its server and its pictures."""

import http.client
import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

from ppmlink import Channel, InputError, LinkError, load_log, load_scheme, measure, modulate
from ppmlink.boards.firmware import firmware_file
from ppmlink.device.session import Session
from ppmlink.linktest.live import page_state
from ppmlink.linktest.live.controls import Controls
from ppmlink.linktest.live.server import PageServer
from ppmlink.linktest.live.signal_view import SignalView
from ppmlink.linktest.live.watch import watch
from ppmlink.modem.pattern import Prbs
from ppmlink.modem.sync_scores import sync_scores
from ppmlink.scoring.reference.alignment import Alignment, ReferencePattern

PAPER = load_scheme("paper-26")


def ask(url, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    headers = {"Content-Type": "application/json"} | headers
    connection.request(method, path, body and json.dumps(body), headers)
    with connection.getresponse() as response:
        return response.status


@pytest.mark.parametrize("decode", ["host", pytest.param("soft", marks=pytest.mark.slow)])
def test_the_result_is_that_of_measure(decode):
    test = {"port": "emu://", "frames": 300, "seed": 1, "decode": decode}
    test["channel"] = Channel(flip=0.05)
    watched = watch(browser=False, **test)
    assert watched.symbol_errors > 5
    assert watched.to_dict() == measure(**test).to_dict()


@pytest.mark.slow
def test_each_change_is_a_run_of_its_own_also_when_the_url_held_the_old_value(tmp_path):
    urls, steps = [], {0: {"flip": 0.2}, 1: {"scheme": "ppm-8"}, 2: {"stop": True}}
    log = tmp_path / "log.jsonl"

    def control(progress):
        count = len(load_log(log)) - 1
        if progress.result.frames_sent > 200 and count in steps:
            assert ask(urls[0], "POST", "/control", {"flip": 7}) == 400
            assert ask(urls[0], "POST", "/control", steps.pop(count)) == 200

    watch(port="emu://?flip=0.01", browser=False, on_url=urls.append, on_progress=control, log=log)
    runs = [(run.result.scheme, run.header.settings["channel"]) for run in load_log(log)]
    assert runs == [
        ("default", {"flip": 0.01}),
        ("default", {"flip": 0.2}),
        ("ppm-8", {"flip": 0.2}),
    ]


def test_other_sites_are_refused():
    asked = []
    with PageServer("127.0.0.1:0") as server:
        server.on_request, url = asked.append, server.url
        port = urlsplit(url).port
        assert ask(url, "GET", "/") == ask(url, "GET", "/", Host=f"localhost:{port}") == 200
        assert ask(url, "GET", "/../watch.py") == 404
        for headers in ({"Host": f"site.example:{port}"}, {"Origin": "http://site.example"}):
            assert ask(url, "GET", "/events", **headers) == 403
            assert ask(url, "POST", "/control", {"slip": True}, **headers) == 403
        assert ask(url, "POST", "/control", {"slip": True}, **{"Content-Type": "text/plain"}) == 400
        assert asked == []
        assert ask(url, "POST", "/control", {"slip": True}, Origin=url.rstrip("/")) == 200
        with pytest.raises(InputError, match="cannot be used"):
            PageServer(f"127.0.0.1:{port}")
    assert asked == [{"slip": True}]


def test_a_tab_that_does_not_read_holds_up_neither_the_run_nor_another_tab():
    request = b"GET /events HTTP/1.0\r\nHost: localhost\r\n\r\n"
    with (
        PageServer("0") as server,
        socket.create_connection(server.server_address) as stalled,
        socket.create_connection(server.server_address) as reading,
    ):
        stalled.sendall(request)
        for number in range(200):  # This is far more than a socket's buffers hold.
            server.publish({"number": number, "filler": "x" * 100_000})
        reading.sendall(request)
        with reading.makefile("rb") as lines:
            first = next(line for line in lines if line.startswith(b"data: "))
        assert json.loads(first[6:])["number"] == 199


def test_the_picture_tells_marker_data_and_wrong_slots_apart():
    slots = modulate(PAPER, Prbs(23).symbols(40, PAPER.alphabet))
    frames = slots.reshape(-1, 26).copy()
    slots[-26 + 20] ^= 1
    view, alignment = (
        SignalView(PAPER),
        Alignment(PAPER, ReferencePattern(Prbs(23), PAPER.alphabet), 7),
    )
    view.add_slots(np.concatenate([np.zeros(7, np.uint8), slots]), 7 + len(slots), alignment)
    picture = view.picture()
    digits = np.array([list(map(int, row)) for row in picture["rows"]])
    assert np.argwhere(digits & 4).tolist() == [[7, 20]]
    assert np.array_equal(digits & 1 ^ digits >> 2, frames[-8:])
    assert set(np.flatnonzero(digits[0] & 2)) == {*PAPER.ones, *PAPER.zeros}
    assert np.argmax(picture["scores"]) == 7


@pytest.mark.parametrize("name", ["paper-26", "marker", "ppm-16-guard"])
def test_a_score_is_the_weighted_share_of_marker_slots_that_agree(name):
    scheme, rng = load_scheme(name), np.random.default_rng(0)
    n, symbols = (
        scheme.frame_slots,
        rng.integers(scheme.alphabet, size=200 * scheme.symbols_per_frame),
    )
    slots = np.roll(modulate(scheme, symbols), 5)
    scores, frames = sync_scores(name, slots), slots.reshape(-1, n)
    assert np.flatnonzero(scores == 1).tolist() == [5]
    shares = [
        [np.roll(frames, -shift, axis=1)[:, list(at)].sum() for at in (scheme.ones, scheme.zeros)]
        for shift in range(n)
    ]
    terms = np.column_stack([shares, np.ones(n)])
    weights = np.linalg.lstsq(terms, scores)[0]
    assert terms @ weights == pytest.approx(scores)
    assert weights[0] > -1e-12 > weights[1]
    with pytest.raises(InputError, match="flat array"):
        sync_scores(name, slots[: n - 1])


def test_the_page_says_when_the_board_is_unplugged(monkeypatch):
    states, poll = [], Session.poll

    def poll_until_unplugged(session):
        if states[-1].get("signal"):
            raise LinkError("the board is gone")
        return poll(session)

    monkeypatch.setattr(PageServer, "publish", lambda _, state: states.append(state))
    monkeypatch.setattr(Session, "poll", poll_until_unplugged)
    assert watch(port="emu://", browser=False).error == "the board is gone"
    assert (states[-1]["status"], states[-1]["notice"]) == ("failed", "the board is gone")


def test_theory_is_not_drawn_for_a_firmware_that_either_port_names(monkeypatch):
    states = []
    monkeypatch.setattr(PageServer, "publish", lambda _, state: states.append(state))
    for query in ("", f"firmware={firmware_file().path}"):
        watch(port="emu://?flip=0.05", rx_port=f"emu://?{query}", frames=1, browser=False)
        assert (states[-1]["theory"] is None) == bool(query)


@pytest.mark.slow
def test_a_slip_asked_for_while_the_run_reads_the_controls_gets_a_count_of_its_own(
    monkeypatch, tmp_path
):
    read, log, losses = Controls.wanted.fget, tmp_path / "log.jsonl", []

    def read_and_then_slip(controls):
        wanted = read(controls)
        if losses and not wanted.slipped_by_hand and losses[-1][0] > 300:
            controls.apply({"slip": True})
        if wanted.slipped_by_hand and (losses[-1][1] or losses[-1][0] > 20_000):
            controls.apply({"stop": True})
        return wanted

    def note(progress):
        losses.append((progress.result.frames_sent, progress.result.lock_losses))

    monkeypatch.setattr(page_state, "_SLIP_DELAY_S", 0)
    monkeypatch.setattr(Controls, "wanted", property(read_and_then_slip))
    watch(port="emu://", seed=1, browser=False, on_progress=note, log=log)
    assert [run.result.lock_losses for run in load_log(log)] == [0, 1]
