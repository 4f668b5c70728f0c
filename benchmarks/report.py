"""Time, memory and page size of the report on a week's log: `python -m benchmarks.report`."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from ppmlink.channel.options import Channel
from ppmlink.linktest.model.simulate import simulate

RECORDS = 600_000
_FRAMES_PER_SECOND = 38_461


def write_week(log: Path, records: int = RECORDS) -> None:
    """Log a short modelled run, then stretch it to a `counts` record a second, left unfinished."""
    simulate("default", frames=_FRAMES_PER_SECOND, channel=Channel(flip=0.01), seed=1, log=log)
    header, *rest = map(json.loads, log.read_text().splitlines())
    record = next(record for record in reversed(rest) if record["type"] == "counts")
    each_second = {name: n for name, n in record["counts"].items() if isinstance(n, int)}
    steady = ("frames_sent", "frames_delivered", "symbols", "bits", "window_trials")
    # The error counts grow unevenly, so that the plot has something to draw.
    uneven = np.cumsum(np.random.default_rng(1).poisson(1, records)).tolist()
    with log.open("w") as file:
        print(json.dumps(header), file=file)
        for second, scale in enumerate(uneven, 1):
            record |= {"elapsed_s": second, "link_time_s": second}
            record["counts"] = {
                name: n * (second if name in steady else scale) for name, n in each_second.items()
            }
            print(json.dumps(record, separators=(",", ":")), file=file)


def _run(command: list[str]) -> tuple[float, int]:
    """The CPU seconds and the largest resident size of a command."""
    cpu_s, peak_bytes = 0.0, 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                cpu_s = sum(process.cpu_times()[:2])
                peak_bytes = max(peak_bytes, process.memory_info().rss)
            time.sleep(0.02)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return cpu_s, peak_bytes


def main() -> None:
    """Print the figures."""
    with tempfile.TemporaryDirectory() as folder:
        log, page = Path(folder, "week.jsonl"), Path(folder, "week.html")
        write_week(log)
        command = [sys.executable, "-m", "ppmlink", "report", str(log), "--output", str(page)]
        cpu_s, peak_bytes = _run(command)
        what = f"report on {RECORDS:,} records ({log.stat().st_size / 1e6:.0f} MB)"
        print(f"{what}, time: {cpu_s:.1f} CPU s (target under 20 s; synthetic log)")
        print(f"{what}, memory: {peak_bytes / 1e6:.0f} MB (target under 500 MB; synthetic log)")
        print(
            f"{what}, page: {page.stat().st_size / 1e6:.2f} MB (target under 5 MB; synthetic log)"
        )


if __name__ == "__main__":
    main()
