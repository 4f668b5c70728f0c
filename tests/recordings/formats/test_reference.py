"""Files that other programs and real instruments wrote."""

import csv

import pytest


def test_five_layouts_of_one_signal_give_its_symbols(cli, reference_data):
    made = reference_data / "captures" / "made"
    symbols = [int(word) for word in (made / "symbols.txt").read_text().split()]
    files = sorted(made.glob("*.csv"))
    assert len(files) == 5
    for file in files:
        decoded = cli("decode", file, "--scheme", made / "scheme.toml", "--json").json
        assert decoded["symbols"] == symbols
        assert decoded["slot_rate_hz"] == pytest.approx(943_396, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "samples", "rate_hz", "slot_s"),
    [
        pytest.param("philips_rc6.sr", 5_000_000, 1e6, 446e-6, marks=pytest.mark.slow),
        ("sony_sirc.sr", 20_000, 20e3, 596e-6),
    ],
)
def test_infrared_remotes(cli, reference_data, name, samples, rate_hz, slot_s):
    file = reference_data / "captures" / "public" / name
    seen = cli("inspect", file, "--json").json
    assert (seen["samples"], seen["sample_rate_hz"], seen["inverted"]) == (samples, rate_hz, True)
    assert 1 / seen["slot_rate_hz"] == pytest.approx(slot_s, rel=0.002)
    assert cli("decode", file).code == 1
    for scheme in ("fast", "ppm-8", "geppm-8"):
        assert cli("decode", file, "--scheme", scheme, "--channel", "IR").code == 1


def test_an_oscilloscope_square_wave(cli, reference_data):
    file = reference_data / "captures" / "public" / "agilent_square_wave.csv"
    seen = cli("inspect", file, "--json").json
    assert (seen["samples"], seen["sample_rate_hz"], seen["channels"]) == (999, 500e3, ["1", "2"])
    assert cli("decode", file).code == 1


@pytest.mark.slow
def test_each_vendors_layout_gives_the_symbols(cli, reference_data):
    folder = reference_data / "captures" / "ordinary"
    symbols = [int(word) for word in (folder / "symbols.txt").read_text().split()]
    shorter = {"tektronix-side-by-side.csv": 20, "lecroy-sequence.csv": 40}
    layouts = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(layouts) == 21
    for row in layouts:
        decoded = cli("decode", folder / row["file"], *row["options"].split(), "--json").json
        assert decoded["symbols"] == symbols[: shorter.get(row["file"])], row
        stated = row["slot_rate_hz"]
        assert decoded["slot_rate_hz"] == (
            pytest.approx(float(stated), rel=1e-3) if stated else None
        )


@pytest.mark.slow
def test_each_instruments_own_file_gives_the_symbols(cli, reference_data):
    folder = reference_data / "captures" / "instruments"
    symbols = [int(word) for word in (folder / "symbols.txt").read_text().split()]
    layouts = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(layouts) == 16
    for row in layouts:
        given = (folder / row["file"], *row["options"].split(), "--json")
        decoded = cli("decode", *given).json
        assert decoded["symbols"] == symbols[: 20 if "first 20" in row["layout"] else None], row
        for found in (decoded, cli("inspect", *given).json):
            assert found["slot_rate_hz"] == pytest.approx(float(row["slot_rate_hz"]), rel=1e-3), row
            carrier_hz = pytest.approx(38e3, rel=1e-3) if "carrier" in row["file"] else None
            assert found["carrier_hz"] == carrier_hz, row
