"""How fast the firmware runs, in emulated cycles, and how fast the emulator does."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.receiver import Delivery
from ppmlink.modem.scheme_file import load_scheme

SLOTS = 400_000
_LEAD_IN_FRAMES = 40
# Each pattern test: its scheme, its options, and the figure to reach.
CASES: dict[str, tuple[str, dict[str, Any], str]] = {
    "paper-26, one board": ("paper-26", {}, "20 Mslot/s"),
    "paper-26, 10% of slots flipped": ("paper-26", {"port": "emu://?flip=0.1"}, "10 Mslot/s"),
    "fast, one board": ("fast", {}, "10 Mb/s"),
    "fast, two boards": ("fast", {"rx_port": "emu://"}, "12 Mb/s"),
    "fast, --stream": ("fast", {"stream": True}, "5 Mb/s"),
    "paper-26, --decode host": ("paper-26", {"decode": "host"}, "6.5 Mslot/s"),
}


@dataclass(frozen=True)
class OwnData:
    """Random symbols from the host, out through the LED, decoded on the board, and back."""

    payload_bps: float
    cpu_load: float
    wrong_symbols: int
    overruns: int


def own_data(slots: int = SLOTS) -> OwnData:
    """Any wait for USB shows as dark frames, and so lowers the rate between first and last."""
    scheme = load_scheme("fast")
    frames = slots // scheme.frame_slots
    shape = (_LEAD_IN_FRAMES + 2 * frames, scheme.symbols_per_frame)
    sent = np.random.default_rng(1).integers(scheme.alphabet, size=shape)
    deliveries: list[Delivery] = []
    with open_link("emu://", seed=1) as link:
        wish = RunPlan(scheme=scheme, send=iter([sent.ravel()]), receive=RxMode.FRAMES)
        plan = link.fit({"board": wish}, math.inf)[1]
        with link.start(plan) as session:
            while sum(len(part.positions) for part in deliveries) < _LEAD_IN_FRAMES + frames:
                deliveries += [item for item in session.poll() if isinstance(item, Delivery)]
    positions = np.concatenate([part.positions for part in deliveries])[_LEAD_IN_FRAMES:]
    symbols = np.concatenate([part.symbols for part in deliveries])[_LEAD_IN_FRAMES:]
    wrong = int((symbols != sent[positions[0] // scheme.frame_slots :][: len(symbols)]).sum())
    seconds = (positions[-1] - positions[0] + scheme.frame_slots) / plan.clock.rate_hz
    payload_bps = symbols.size * scheme.payload_bits / seconds
    return OwnData(payload_bps, session.cpu_load or 0.0, wrong, session.overruns)


def main() -> None:
    for case, (name, options, target) in CASES.items():
        frames = SLOTS // load_scheme(name).frame_slots
        given: dict[str, Any] = {"port": "emu://"} | options
        result = measure(name, frames=frames, slot_rate_hz=math.inf, seed=1, **given)
        print(
            f"{case}: {(result.slot_rate_hz or 0) / 1e6:.2f} Mslot/s, "
            f"{(result.payload_bps or 0) / 1e6:.2f} Mb/s, load {result.cpu_load:.0%}, "
            f"{result.symbol_errors} errors, {result.overruns} overruns (target {target}; emulated)"
        )
    run = own_data()
    print(
        f"fast, own data both ways: {run.payload_bps / 1e6:.2f} Mb/s, load {run.cpu_load:.0%}, "
        f"{run.wrong_symbols} errors, {run.overruns} overruns (target 2 Mb/s; emulated)"
    )
    started = time.process_time()
    result = measure(port="emu://", frames=10_000, seed=1)
    rate = result.frames_sent * load_scheme("default").frame_slots / (time.process_time() - started)
    print(f"emulator at 1 Mslot/s: {rate:,.0f} slots a second, start-up included (target 90,000)")


if __name__ == "__main__":
    main()
