import inspect
import os

import pytest

import ppmlink
from tests.api.public import FUNCTIONS, hints, leaves

# The package fills these in; users only read them.
RECORDS = {"LoggedRun.__init__", "SweepPoint.__init__"}
TAKERS = {
    name: argument
    for name, function in FUNCTIONS.items()
    for argument, hint in hints(function).items()
    if argument != "return" and ppmlink.Scheme in leaves(hint) and name not in RECORDS
}
NOISY = ppmlink.Channel(flip=0.01)


@pytest.mark.parametrize("name", TAKERS)
def test_whatever_takes_a_scheme_looks_up_a_name_or_path(name, tmp_path):
    function, argument = FUNCTIONS[name], TAKERS[name]
    assert {str, os.PathLike} <= set(leaves(hints(function)[argument]))
    (file := tmp_path / "some.csv").write_text("0\n1\n" * 50)
    output = tmp_path / ("out.h" if name == "write_tables" else "out.vcd")
    known = {"self": None, "channel": NOISY, "soft": False, "flip": 0.01, "symbols": [0]}
    known |= {"file": file, "output": output, "setting": "flip", "values": [0.1]}
    known |= {"slots": [0], "levels": [0], "frames": 1, "skipped_frames": 0, "port": "emu://"}
    owner = getattr(ppmlink, name.split(".")[0])
    if name.endswith("__init__"):
        function = owner
    given = {
        key: known[key]
        for key, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
        if key != argument and (parameter.default is parameter.empty or key == "port")
    }
    for missing in ("no-such-scheme", tmp_path / "no-such-scheme.toml"):
        with pytest.raises(ppmlink.InputError, match="no-such-scheme"):  # noqa: PT012
            result = function(**given, **{argument: missing})
            result.__enter__()  # A context manager starts its work here.


@pytest.mark.parametrize(
    "use",
    [
        lambda scheme: ppmlink.predict_ser(scheme, NOISY, soft=False),
        lambda scheme: ppmlink.predict_window_error(scheme, NOISY, soft=False),
        lambda scheme: ppmlink.false_lock_bound(scheme, 0.01),
        ppmlink.noise_lock_bound,
        lambda scheme: ppmlink.modulate(scheme, [1, 2]).tolist(),
        lambda scheme: ppmlink.Receiver(scheme).scheme,
        lambda scheme: ppmlink.Decoder(scheme).scheme,
        ppmlink.Needs(max_frame=5).exceeded_by,
    ],
)
def test_a_name_and_a_path_give_what_the_scheme_gives(use, tmp_path):
    scheme = ppmlink.load_scheme("paper-26")
    (path := tmp_path / "mine.toml").write_text(scheme.to_toml())
    assert use("paper-26") == use(path) == use(str(path)) == use(scheme)


def test_something_else_is_refused():
    with pytest.raises(ppmlink.InputError, match="26 is not a scheme"):
        ppmlink.Receiver(26)


@pytest.mark.parametrize("name", ppmlink.builtin_names())
def test_a_scheme_prints_as_one_short_line(name):
    scheme = ppmlink.load_scheme(name)
    assert str(scheme).startswith(f"<Scheme {name!r}: {scheme.frame_slots}-slot frame, ")
    assert len(repr(scheme)) < 100
