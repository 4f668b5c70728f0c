"""Where the firmware's cycles go, by function: `python -m benchmarks.firmware_profile [CASE]`."""

import bisect
import sys
from collections import Counter
from typing import Any
from unittest import mock

from elftools.elf.elffile import ELFFile

from ppmlink import image
from ppmlink.emulator.chip.rp2040 import Chip
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.scheme_file import load_scheme

_SLOTS = 100_000
_ROWS = 14
_SLOT_RATE_HZ = 12.5e6  # Nothing overruns, so every slot is worked on.
CASES: dict[str, dict[str, Any]] = {
    "paper-26": {"scheme": "paper-26"},
    "noisy": {"scheme": "paper-26", "port": "emu://?flip=0.1"},
    "dark": {"scheme": "paper-26", "port": "emu://?blocked=1"},
    "fast": {"scheme": "fast"},
    "stream": {"scheme": "fast", "stream": True, "slot_rate_hz": 5e6},
    "host": {"scheme": "paper-26", "decode": "host", "slot_rate_hz": 4e6},
}


def functions() -> list[tuple[int, str]]:
    """The firmware's functions, by address. Those that were inlined count with their callers."""
    with image.firmware_path().with_suffix(".elf").open("rb") as stream:
        symbols = ELFFile(stream).get_section_by_name(".symtab").iter_symbols()  # type: ignore[union-attr]
        return sorted(
            (s["st_value"] & ~1, s.name) for s in symbols if s["st_info"]["type"] == "STT_FUNC"
        )


def profile(scheme: str, **options: Any) -> Counter[str]:
    """The cycles that each function takes for 1000 slots of a pattern test."""
    at_address: Counter[int] = Counter()

    def execute(chip: Chip, cycle: int) -> None:
        core, pio = chip.core, chip.pio
        while core.cycles < cycle and not core.waiting:
            address = core.pc
            cycles = core.execute_instruction()
            if not pio.stopped:
                at_address[address] += cycles

    usual: dict[str, Any] = {"port": "emu://", "decode": "board", "slot_rate_hz": _SLOT_RATE_HZ}
    options = usual | options
    with mock.patch.object(Chip, "execute", execute):
        result = measure(
            scheme, frames=_SLOTS // load_scheme(scheme).frame_slots, seed=1, **options
        )
    assert result.link_time_s
    assert result.slot_rate_hz
    slots, known = result.link_time_s * result.slot_rate_hz, functions()
    in_function: Counter[str] = Counter()
    for address, cycles in at_address.items():
        in_function[known[bisect.bisect(known, (address, "~")) - 1][1]] += cycles
    return Counter({name: round(1000 * cycles / slots) for name, cycles in in_function.items()})


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        cost = profile(**CASES.get(case, {"scheme": case}))
        print(f"{case}: {cost.total() / 1000:.2f} cycles a slot (emulated)")
        for function, cycles in cost.most_common(_ROWS):
            print(f"  {function:24} {cycles / 1000:5.2f}")
