"""How fast the model and the emulator run beside release 0.2.0, in processor time on one core.

The first run installs that release from this repository's history, in a folder under build/. Each
version runs in a process of its own. They take turns at short runs, so that both meet the same load
on the machine, and each figure is the median over those turns.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

RELEASE, COMMIT = "0.2.0", "43a898b"
ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "build" / f"ppmlink-{RELEASE}"
WORKER = Path(__file__).with_name("peers") / "timed_runs.py"
TURNS = 5
FILTERED = {"snr_db": 12, "bandwidth": 400e3}
# Each case: the function, the decoding, the channel, the slots in a run, and the ratio to reach.
CASES: dict[str, tuple[str, str, dict[str, Any], float, float]] = {
    "model, soft at 12 dB": ("simulate", "soft", {"snr_db": 12}, 2e7, 2),
    "model, soft with fading": ("simulate", "soft", {"snr_db": 12, "scintillation": 0.2}, 8e6, 2),
    "model, soft with photons": ("simulate", "soft", {"photons": 5, "background": 0.2}, 1e7, 2),
    "model, hard behind a filter": ("simulate", "host", FILTERED, 4e6, 3),
    "model, soft behind a filter": ("simulate", "soft", FILTERED, 4e6, 5),
    "emulator at 1% flips": ("measure", "host", {"flip": 0.01}, 3e5, 1.5),
}


def install() -> bool:
    """Install the release without its dependencies, which it shares with the present version."""
    if (FOLDER / "ppmlink").is_dir():
        return True
    print(f"installing release {RELEASE} in {FOLDER}", file=sys.stderr)
    source = f"git+{ROOT.as_uri()}@{COMMIT}"
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", FOLDER]
    return not subprocess.run(
        [*map(str, command), source], stdout=sys.stderr, check=False
    ).returncode


def start(package_folder: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(package_folder), "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    command = [sys.executable, str(WORKER)]
    return subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)


def timed(worker: subprocess.Popen[str], *request: object) -> list[float]:
    """Return the speed of one run in Mslot/s, and its symbol error rate."""
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(json.dumps(request), file=worker.stdin, flush=True)
    return [*map(float, json.loads(worker.stdout.readline()))]


def main(words: list[str]) -> None:
    """Measure the cases whose names hold any of `words`, or all of them."""
    if not install():
        sys.exit(f"release {RELEASE} could not be installed; it needs the history back to {COMMIT}")
    with start(FOLDER) as old, start(ROOT / "host") as new:
        for name, (*link, slots, target) in CASES.items():
            if words and not any(word in name for word in words):
                continue
            for worker in (old, new):  # This run does the imports, and is not counted.
                timed(worker, *link, slots / 100, 0)
            turns = [
                timed(old, *link, slots, seed) + timed(new, *link, slots, seed)
                for seed in range(1, TURNS + 1)
            ]
            ratio = statistics.median(turn[2] / turn[0] for turn in turns)
            old_rate, old_ser, rate, ser = map(statistics.median, zip(*turns, strict=True))
            print(
                f"{name}: {rate:.3g} Mslot/s against {old_rate:.3g}, {ratio:.2f} times release "
                f"{RELEASE} (target {target}); SER {ser:.3g} against {old_ser:.3g}"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
