"""How fast the model runs on one core, beside opticomlib, and how much memory it takes.

opticomlib pins an old NumPy, so the first run installs it in an environment under build/.
"""

import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

from ppmlink.channel.options import Channel
from ppmlink.linktest.model.simulate import simulate
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme

PEER = "opticomlib==2.0.3"
PEER_FOLDER = Path(__file__).parents[1] / "build" / "opticomlib-2.0.3"
PEER_SCRIPT = Path(__file__).with_name("peers") / "opticomlib_chain.py"
PEER_SYMBOLS = 200_000
SNR_DB = 12
REPEATS = 3


def peer_python() -> Path | None:
    """The interpreter that has opticomlib, or None if it cannot be installed."""
    python = PEER_FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    installed = PEER_FOLDER / "installed"
    if not installed.exists():
        print(f"installing {PEER} in {PEER_FOLDER}", file=sys.stderr)
        for command in (
            [sys.executable, "-m", "venv", str(PEER_FOLDER)],
            [str(python), "-m", "pip", "install", "--quiet", "--only-binary=numpy,scipy", PEER],
        ):
            if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
                return None
        installed.touch()
    return python


def peer_run(python: Path) -> tuple[float, float]:
    """Mslot/s and the bit error rate."""
    command = [str(python), str(PEER_SCRIPT), str(SNR_DB), str(PEER_SYMBOLS)]
    output = subprocess.check_output(command, env=os.environ | {"MPLBACKEND": "agg"})
    seconds, ber = map(float, output.split()[-2:])
    return 16 * PEER_SYMBOLS / seconds / 1e6, ber


def model_run(scheme: Scheme, channel: Channel, slots: float) -> tuple[float, float]:
    """Mslot/s and the bit error rate, of the whole of `simulate`."""
    frames = round(slots / scheme.frame_slots)
    decode = "host" if channel.snr_db is None else "soft"
    started = time.process_time()
    result = simulate(scheme, channel=channel, decode=decode, frames=frames, seed=1)
    seconds = time.process_time() - started
    return frames * scheme.frame_slots / seconds / 1e6, result.ber.value if result.ber else 0.0


def peak_megabytes(scheme: Scheme, channel: Channel, slots: float) -> float:
    tracemalloc.start()
    model_run(scheme, channel, slots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    paper, flips = load_scheme("paper-26"), Channel(flip=1e-3)
    rate, _ = max(model_run(paper, flips, 2e8) for _ in range(REPEATS))
    print(f"model, paper-26 at 0.1% flips: {rate:.0f} Mslot/s (target 200; modelled, one core)")
    short, long = (peak_megabytes(paper, flips, slots) for slots in (5e6, 2e8))
    print(f"model, peak allocation: {short:.0f} MB at 5M slots, {long:.0f} MB at 200M (target 500)")

    ppm = Scheme.from_dict(load_scheme("ppm-16").to_dict() | {"sync": {"kind": "none"}})
    rate, ber = max(model_run(ppm, Channel(snr_db=SNR_DB), 6e7) for _ in range(REPEATS))
    print(f"model, soft 16-PPM at {SNR_DB} dB: {rate:.0f} Mslot/s, BER {ber:.4f} (modelled)")
    if (python := peer_python()) is None:
        print(f"model against opticomlib: not measured, because {PEER} could not be installed")
        return
    peer_rate, peer_ber = max(peer_run(python) for _ in range(REPEATS))
    print(f"opticomlib 2.0.3, the same link: {peer_rate:.1f} Mslot/s, BER {peer_ber:.4f}")
    print(f"model against opticomlib: {rate / peer_rate:.1f} times (target 5, aim 20; one core)")


if __name__ == "__main__":
    main()
