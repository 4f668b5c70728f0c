"""Options and `emu://` URLs set up one link, and its log states what ran."""

import pytest

import ppmlink
from ppmlink import BoardSetup, Channel, InputError, load_log, measure, simulate, sweep
from ppmlink.boards.opening import open_link
from ppmlink.channel.options import url_channel, url_settings
from ppmlink.emulator.wiring import Wiring

NOISY = "emu://?flip=0.2"


@pytest.mark.parametrize(
    "command", ["measure", "aim", "doctor", "calibrate", "capture -o a.vcd", "send a.txt"]
)
def test_every_command_refuses_a_url_that_contradicts_an_option(
    cli, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.txt").write_text("hello")
    outcome = cli(*command.split(), "--port", NOISY, "--flip", "0.01")
    assert "--flip 0.01 conflicts with flip=0.2" in outcome.err


@pytest.mark.parametrize(
    ("port", "options", "message"),
    [
        ("emu://?flip=0", {"channel": Channel(flip=0.01)}, "conflicts with flip=0 "),
        ("emu://?blocked=0", {"channel": Channel(blocked=True)}, "conflicts with blocked=0"),
        ("emu://?ebn0-db=8", {"channel": Channel(snr_db=8)}, "both set the Gaussian"),
        (NOISY, {"setup": BoardSetup(loopback=True)}, "bypasses the light.*flip"),
        (NOISY, {"rx_port": "emu://?flip=0.1"}, "one emulated link"),
        ("emu://?flip=0.2&flip=0.1", {}, "both flip=0.2 and flip=0.1"),
        ("emu://?seed=1", {"seed": 2}, "conflicts with seed=1"),
        ("emu://?firmware=a.uf2", {"firmware": "b.uf2"}, "conflicts with firmware=a.uf2"),
        ("emu://?ebn0_db=8&pulses_per_bit=99", {}, "conflicts with pulses_per_bit=99"),
        ("emu://?role=rx", {"rx_port": "emu://"}, "conflicts with role=rx"),
    ],
)
def test_a_conflict_is_refused_before_anything_is_logged(tmp_path, port, options, message):
    with pytest.raises(InputError, match=message):
        measure(port=port, frames=10, log=tmp_path / "log", **options)
    assert not (tmp_path / "log").exists()


def test_doctor_refuses_two_faults():
    with pytest.raises(InputError, match="both fault=open and fault=inverted"):
        ppmlink.doctor(port="emu://?fault=open", fault="inverted")


@pytest.mark.parametrize(
    ("port", "options"),
    [
        (NOISY, {}),
        ("emu://", {"rx_port": NOISY}),
        ("emu://?miss=0.1", {"channel": Channel(miss=0.2)}),
        ("emu://?seed=1", {"seed": 2}),
        ("emu://", {"setup": BoardSetup(loopback=True)}),
    ],
)
def test_a_sweep_refuses_a_conflict_before_its_first_point(port, options):
    points = []
    with pytest.raises(InputError, match=r"conflicts|bypasses"):
        sweep("flip", [0, 0.2], port=port, frames=10, on_point=points.append, **options)
    assert not points


def test_a_log_states_what_only_the_url_gave_and_repeats_the_run(tmp_path):
    log = tmp_path / "log"
    options = {"frames": 60, "log": log}
    url = "emu://?flip=5e-2&miss=0.1&seed=7"
    by_url = measure("ppm-8", port=url, channel=Channel(flip=0.05), **options)
    header = load_log(log)[0].header
    assert (header.settings["channel"], header.seed) == ({"flip": 0.05, "miss": 0.1}, 7)
    channel = Channel(**header.settings["channel"])
    again = measure("ppm-8", port="emu://", channel=channel, seed=header.seed, **options)
    assert by_url.symbol_errors > 0
    assert (again.bit_errors, again.errors_by_slot) == (by_url.bit_errors, by_url.errors_by_slot)


def test_the_second_end_of_a_pair_has_the_channel_of_the_first():
    with open_link("emu://?pair=joined&flip=0.2"):
        with open_link("emu://?pair=joined&role=rx") as second:
            assert second.channel == Channel(flip=0.2)
        refusal = pytest.raises(InputError, match=r"already open with flip=0\.2")
        with refusal, open_link("emu://?pair=joined&role=rx", channel=Channel(flip=0.1)):
            pass


@pytest.mark.parametrize(
    "labels",
    [{"decode": "soft"}, {"channel": {"flip": 0.5}}, {"outages": {}}, {"threshold": 0.3}],
)
def test_a_label_cannot_contradict_a_simulation(labels):
    with pytest.raises(InputError, match=f"label '{next(iter(labels))}'"):
        simulate(frames=10, labels=labels)


def test_a_label_cannot_contradict_a_measurement(tmp_path):
    options = {"port": "emu://", "frames": 10, "log": tmp_path / "log"}
    with pytest.raises(InputError, match="label 'decode'"):
        measure(labels={"decode": "soft"}, **options)
    assert measure(decode="hard", labels={"decode": "host", "lens": 2}, **options).decode == "host"
    (run,) = load_log(tmp_path / "log")
    assert run.header.settings["lens"] == 2


def test_a_url_takes_numbers_as_python_prints_them():
    assert url_channel(f"emu://?bandwidth={2e6:g}&clock_offset={20:+}") == Channel(
        bandwidth=2e6, clock_offset=20
    )
    assert Wiring.from_url("emu://?seed=1.0&retry_us=1e+03") == Wiring(seed=1, retry_us=1000)
    assert url_settings("emu://?firmware=my+image.uf2") == {"firmware": "my image.uf2"}
    with pytest.raises(InputError, match="whole number"):
        Wiring.from_url("emu://?seed=1.5")
