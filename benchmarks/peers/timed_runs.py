"""Times runs of `paper-26` at 1 Mslot/s, with whichever version of ppmlink is on the path.

Each line of input describes a run, and each line of output gives its Mslot/s and its error rate.
"""

import json
import sys
import time

import ppmlink

FRAME_SLOTS = ppmlink.load_scheme("paper-26").frame_slots

for line in sys.stdin:
    function, decode, channel, slots, seed = json.loads(line)
    frames = round(slots / FRAME_SLOTS)
    options = {"decode": decode, "frames": frames, "seed": seed, "slot_rate_hz": 1e6}
    options |= {"port": "emu://"} if function == "measure" else {}
    started = time.process_time()
    result = getattr(ppmlink, function)("paper-26", channel=ppmlink.Channel(**channel), **options)
    rate = frames * FRAME_SLOTS / (time.process_time() - started)
    print(json.dumps([rate / 1e6, result.ser.value if result.ser else 0]), flush=True)
