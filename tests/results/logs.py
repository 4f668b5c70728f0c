"""Small runs with counts chosen by hand, for the tests of logs and reports."""

from dataclasses import replace

from ppmlink.linktest.run import Run
from ppmlink.linktest.stopping import Limits
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.results.counts import Counts

SCHEME = load_scheme("default")


def counts(frames, errors=0, lost=0, **more):
    """One symbol of five bits to a frame, one wrong bit to a wrong symbol, one outage."""
    delivered = frames - lost
    plain = Counts(
        frames_sent=frames,
        frames_delivered=delivered,
        symbols=delivered,
        bits=5 * delivered,
        symbol_errors=errors,
        bit_errors=errors,
        bit_error_squares=errors,
        symbol_error_runs=errors,
        symbol_error_run_squares=errors,
        sync_error_runs=min(lost, 1),
        sync_error_run_squares=lost**2,
    )
    return replace(plain, **more)


def start(log=None, *, scheme=SCHEME, **options):
    defaults = {"command": "simulate", "source": "model", "slot_rate_hz": 1e6, "seed": 1}
    return Run(scheme, log=log, **(defaults | {"limits": Limits(), "settings": {}} | options))


def write_run(log, final=None, **options):
    final = final or counts(1000, 10)
    with start(log, **options) as run:
        run.update(final, link_time_s=0.026, locked=True, events=[("lock_found", 3)])
        return run.finish(final, complete=True)


def drop_last_line(log):
    log.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:-1]))
