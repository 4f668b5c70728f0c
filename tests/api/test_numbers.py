"""Scripts write counts like 1e3, and take their settings from NumPy arrays."""

import inspect
import math

import numpy as np
import pytest

import ppmlink
from tests.api.public import FUNCTIONS, PUBLIC


def test_measure_takes_a_count_written_as_a_float():
    assert ppmlink.measure(port="emu://", frames=1e1, seed=1).frames_sent == 10


def test_a_waveform_takes_a_count_written_as_a_float(tmp_path):
    plain, written = tmp_path / "plain.csv", tmp_path / "float.csv"
    ppmlink.encode_waveform(plain, frames=10)
    assert ppmlink.encode_waveform(written, frames=1e1).frames == 10
    assert written.read_bytes() == plain.read_bytes()
    with pytest.raises(ppmlink.InputError, match=r"frames=2\.5 "):
        ppmlink.encode_waveform(written, frames=2.5)


def test_numpy_numbers_are_the_same_sweep(tmp_path):
    def point(whole):
        settings = {"frames": whole(50), "seed": whole(1), "log": tmp_path / "log"}
        noise = ppmlink.Channel(snr_db=whole(12))
        return ppmlink.sweep("flip", [0.1], model=True, channel=noise, **settings).points[0]

    assert [point(whole).resumed for whole in (np.int64, int)] == [False, True]


# The other public classes are results, which only the package makes.
SETTINGS = ("BoardSetup", "Dss", "Faults", "Injection", "Needs")
INTEGER_ARGUMENTS = [
    (name, argument)
    for name, function in FUNCTIONS.items()
    if not name.endswith("__init__") or name.partition(".")[0] in SETTINGS
    for argument, parameter in inspect.signature(function).parameters.items()
    if parameter.annotation in (int, int | None)
]


@pytest.mark.parametrize("value", [2.5, math.nan, math.inf, "3"])
def test_every_integer_argument_refuses_what_is_no_whole_number(value):
    assert len(INTEGER_ARGUMENTS) > 50
    for name, argument in INTEGER_ARGUMENTS:
        function = PUBLIC.get(name.removesuffix(".__init__"), FUNCTIONS[name])
        with pytest.raises(ppmlink.InputError, match=rf"\b{argument}=.* whole number"):
            function(**{argument: value})


@pytest.mark.parametrize(
    "call",
    [
        lambda whole: ppmlink.find_dss(whole(10), whole(1), seed=whole(1)).ones,
        lambda whole: ppmlink.find_ooc(whole(13), whole(3), whole(1), seed=whole(1)).blocks,
        lambda whole: ppmlink.Dss(whole(8), (whole(1),), (whole(0),)).mapped(whole(3)),
        lambda whole: ppmlink.BoardSetup(led_pin=whole(14), baud=whole(115200)),
        lambda whole: ppmlink.Needs(bits=whole(3)),
        lambda whole: ppmlink.Cyclic(kind="eppm", slots=whole(7), blocks=[[whole(0), whole(1)]]),
        lambda whole: ppmlink.modulate("ppm-8", [whole(3)] * 40).tolist(),
        lambda whole: ppmlink.simulate(frames=whole(9), seed=whole(1), jobs=whole(1)).seed,
    ],
)
def test_a_whole_float_or_a_numpy_integer_is_an_integer(call):
    assert repr(call(float)) == repr(call(np.int64)) == repr(call(int))


def test_a_count_may_be_off_by_a_rounding_error():
    assert ppmlink.Faults("symbols", 0.07 * 100).count == 7
