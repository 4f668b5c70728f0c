"""The measured rate of USB, on emulated hosts that are quick, slow to retry, or shared."""

import math

import pytest

from ppmlink.boards.opening import open_link
from ppmlink.device import usb_rate
from ppmlink.device.backend import ALLOWANCES, Backend
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.usb_rate import Flow, measure_rates
from ppmlink.errors import InputError, LinkError
from ppmlink.linktest.board.measure import measure
from ppmlink.linktest.model.simulate import USB_BYTES_PER_S
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.boards import rig_of

# Full speed has room for 19 packets in a millisecond, and 512 bytes of data take 530 on the wire.
BUS = 19 * 64 * 1000 * 512 / 530
ON_HOST = RunPlan(scheme=load_scheme("default"), send=BoardPattern(), receive=RxMode.SLOTS)
slow = pytest.mark.slow


@pytest.fixture
def measured(monkeypatch):
    """The number of flows in each measurement."""
    counts = []
    monkeypatch.setattr(
        usb_rate, "measure_rates", lambda flows: counts.append(len(flows)) or measure_rates(flows)
    )
    return counts


def test_a_run_that_needs_little_is_not_measured_and_any_other_once(measured):
    with open_link("emu://") as link:
        link.fit({"host": ON_HOST}, None)
        assert measured == []
        rates = [link.fit({"host": ON_HOST}, math.inf)[1].clock.rate_hz for _ in range(2)]
    assert measured == [1]
    assert rates[0] / 8 == pytest.approx(USB_BYTES_PER_S, rel=0.08)
    assert 6.5e6 <= rates[0] == rates[1] < 8 * BUS


@slow
@pytest.mark.parametrize("to_host", [True, False])
def test_a_real_boards_longer_measurement_agrees_with_the_hosts_own_count(monkeypatch, to_host):
    real = ALLOWANCES[Backend.BOARD]
    monkeypatch.setitem(ALLOWANCES, Backend.IN_PROCESS, real)
    with open_link("emu://") as link:
        started_s = rig_of(link.tx).time_s
        (rate,) = measure_rates([Flow(link.tx, to_host)])
        took_s = rig_of(link.tx).time_s - started_s
    probes = 1 + real.usb_probes + (usb_rate._UNTIMED if to_host else 1)
    assert rate == pytest.approx(512 * probes / took_s, rel=0.06)
    assert 0.8 * BUS < rate < BUS


@slow
@pytest.mark.parametrize(
    ("retry_us", "least_hz", "most_hz"), [(125, 6.5e6, 9e6), (1000, 2e6, 4.5e6)]
)
def test_the_highest_rate_holds_on_a_host_that_is_slow_to_retry(retry_us, least_hz, most_hz):
    """For longer than the board's 20 kB of buffers could hide a shortfall of a quarter."""
    port = f"emu://?retry_us={retry_us}"
    result = measure(port=port, decode="host", slot_rate_hz=math.inf, frames=30_000, seed=1)
    assert (result.overruns, result.symbol_errors, result.frames_delivered) == (0, 0, 30_000)
    assert least_hz <= result.slot_rate_hz <= most_hz


@slow
def test_a_rate_beyond_the_port_is_refused_with_its_figure():
    with (
        open_link("emu://?retry_us=1000") as link,
        pytest.raises(InputError, match=r"USB \(\d+ kB/s"),
    ):
        link.fit({"host": ON_HOST}, 5e6)


@slow
def test_two_boards_are_measured_at_once(measured):
    plan = RunPlan(send=iter(()), receive=RxMode.SLOTS)  # a bit for each slot, in and out
    rates = {}
    for port in ("emu://", "emu://?hub=shared"):
        with open_link(port, "emu://") as link:
            rates[port] = link.ceiling(plan).bound_hz / 8
    assert measured == [2, 2]
    assert 0.3 * BUS < rates["emu://?hub=shared"] < 0.5 * BUS < rates["emu://"]


@slow
def test_a_board_that_falls_silent_is_reported(monkeypatch):
    monkeypatch.setattr(usb_rate, "_SILENCE_S", 0.02)
    with open_link("emu://") as link:
        host = rig_of(link.tx).stations[0].host
        host.reading = False
        with pytest.raises(LinkError, match="lost most of the messages"):
            link.ceiling(ON_HOST)
        host.reading = True
