"""How fast the MicroPython firmware runs, in emulated time. It needs a MicroPython UF2."""

import math
import os

from ppmlink.device.setup import BoardSetup
from ppmlink.linktest.board.measure import measure

IMAGE_VARIABLE = "PPMLINK_MICROPYTHON_UF2"
FRAMES = 20_000


def main() -> None:
    if not (image := os.environ.get(IMAGE_VARIABLE)):
        print(f"not run: set {IMAGE_VARIABLE} to a stock MicroPython image for the Pico")
        return
    result = measure(
        "paper-26",
        port="emu://",
        firmware=image,
        setup=BoardSetup(micropython=True),
        frames=FRAMES,
        slot_rate_hz=math.inf,
        seed=1,
    )
    print(
        f"paper-26 on MicroPython: {(result.slot_rate_hz or 0) / 1e6:.2f} Mslot/s, "
        f"{(result.payload_bps or 0) / 1e6:.2f} Mb/s, load {result.cpu_load:.0%}, "
        f"{result.symbol_errors} errors, {result.overruns} overruns (target 1 Mslot/s; emulated)"
    )


if __name__ == "__main__":
    main()
