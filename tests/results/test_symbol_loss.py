import csv
import json
import statistics
from dataclasses import replace

import pytest

from ppmlink import Channel, Scheme, load_log, load_scheme, simulate
from ppmlink.results.intervals import clopper_pearson
from ppmlink.results.result import Rate
from ppmlink.results.wording import rate_text
from tests.results.logs import counts, write_run


def test_lost_frames_count_with_all_their_symbols():
    scheme = load_scheme("default").to_dict()
    scheme["modulation"] = {"kind": "ppm", "slots": 4}
    scheme = Scheme.from_dict(scheme)
    assert scheme.symbols_per_frame > 1
    result = simulate(scheme, channel=Channel(flip=0.02, slip=1e-4), frames=5000, seed=1)
    sent = result.frames_sent * scheme.symbols_per_frame
    right = result.symbols - result.symbol_errors
    assert result.symbol_errors
    assert result.frames_delivered < result.frames_sent
    assert result.symbol_loss_rate.value == pytest.approx(1 - right / sent)
    assert f"{sent - right:,} of {sent:,} symbols" in str(result)


def test_dropping_the_hard_frames_does_not_help():
    kept, dropped = write_run(None, counts(1000, 100)), write_run(None, counts(1000, 10, lost=120))
    assert dropped.ser.value < kept.ser.value
    assert (kept.symbol_loss_rate.value, dropped.symbol_loss_rate.value) == (0.1, 0.13)


def test_a_dark_link_loses_everything_and_an_empty_run_nothing():
    dark = write_run(None, counts(1000, lost=1000))
    assert dark.symbol_loss_rate == dark.sync_error_rate
    assert dark.symbol_loss_rate.value == 1
    assert write_run(None, counts(0)).symbol_loss_rate is None


def test_with_ideal_sync_it_is_the_symbol_error_rate():
    ideal = Scheme.from_dict(load_scheme("ppm-16").to_dict() | {"sync": {"kind": "none"}})
    result = simulate(ideal, channel=Channel(flip=0.01), frames=1000, seed=1)
    assert result.symbol_loss_rate == result.ser
    assert result.ser.value > 0


@pytest.mark.slow
def test_the_interval_covers_the_rate_of_a_long_run():
    channel = Channel(flip=0.01, block_rate=1e-4, block_slots=1000)
    true = simulate(channel=channel, frames=300_000, seed=99).symbol_loss_rate.value
    rates = [simulate(channel=channel, frames=3000, seed=s).symbol_loss_rate for s in range(40)]
    assert sum(rate.low <= true <= rate.high for rate in rates) >= 36
    assert statistics.median(rate.high for rate in rates) < 5 * true


def test_a_log_from_before_the_rate_gets_it(tmp_path):
    log = tmp_path / "log.jsonl"
    result = write_run(log, counts(1000, 10, lost=120))
    records = [json.loads(line) for line in log.read_text().splitlines()]
    del records[-1]["result"]["symbol_loss_rate"]
    log.write_text("".join(json.dumps(record) + "\n" for record in records))
    assert load_log(log)[0].result == result


def test_a_sweep_plots_it_and_a_report_holds_it(cli, tmp_path):
    log, plot, table = (tmp_path / name for name in ("log.jsonl", "loss.svg", "runs.csv"))
    settings = ["--model", "--vary", "slip", "--values", "1e-4", "--frames", 2000, "--seed", 1]
    done = cli("sweep", *settings, "--rate", "loss", "--plot", plot, "--log", log)
    loss = load_log(log)[0].result.symbol_loss_rate
    assert "symbol loss" in done.out
    assert "Symbol loss rate" in plot.read_text(encoding="utf-8")
    assert cli("report", log, "--output", table).code == 0
    [row] = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    assert 0 < float(row["symbol_loss_rate"]) == loss.value < float(row["symbol_loss_rate_high"])


@pytest.mark.parametrize("design_effect", [100, 1e4, 1e6])
def test_a_fraction_of_one_burst_has_a_lower_limit_of_zero(design_effect):
    assert clopper_pearson(3, 10**7, design_effect).low == 0


def test_a_stored_limit_that_underflowed_prints_as_zero():
    stored = Rate(1e-5, 2.23e-308, 3.58e-3)
    assert rate_text(stored) == "1.00e-5 [0, 3.58e-3]"
    assert rate_text(replace(stored, low=2e-7)) == "1.00e-5 [2.00e-7, 3.58e-3]"
