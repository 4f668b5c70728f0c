import contextlib
import uuid

import numpy as np
import pytest

from ppmlink.boards.opening import open_link
from ppmlink.device.downlink import Samples
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.emulator.rig import Rig
from ppmlink.emulator.wiring import Wiring
from ppmlink.errors import InputError

PULSES = {"tx": 40, "rx": 70}


def drawn_from(queue):
    while True:
        yield queue.pop() if queue else np.empty(0, int)


def slots_heard(settings):
    """Each end sends its number of pulses, at its own time. Gives the slots that each received."""
    with contextlib.ExitStack() as stack:
        url = f"emu://?pair={uuid.uuid4().hex}&{settings}"
        links = [stack.enter_context(open_link(f"{url}&role={role}")) for role in PULSES]
        ready, sessions = [[], []], []
        for link, queue in zip(links, ready, strict=True):
            plan = RunPlan(send=drawn_from(queue), receive=RxMode.SLOTS)
            sessions.append(stack.enter_context(link.start(link.fit({"": plan}, 1e5)[1])))
        ready[0].append(np.tile([1, 0, 0, 0], PULSES["tx"]))
        ready[1].append(np.concatenate([np.zeros(400, int), np.tile([1, 0, 0, 0], PULSES["rx"])]))
        heard = [[], []]
        while sessions[1].time_s < 0.06:
            for session, slots in zip(sessions, heard, strict=True):
                slots += [it.values for it in session.poll() if isinstance(it, Samples)]
    return [np.concatenate(it) for it in heard]


@pytest.mark.slow
@pytest.mark.parametrize(("leak", "pulses"), [(0, [70, 40]), (0.2, [70, 40]), (1, [110, 110])])
def test_each_board_lights_the_other_and_a_bright_leak_adds_its_own_light(leak, pulses):
    assert [it.sum() for it in slots_heard(f"duplex=1&leak={leak}&clock_offset=50")] == pulses


def test_the_two_paths_are_blocked_at_different_times():
    rig = Rig(Wiring.from_url("emu://?duplex=1&seed=1&block_rate=0.01&block_slots=50"), boards=2)
    forward, back = ([next(it._factors) for _ in range(2000)] for it in (rig.light, rig.back.light))
    assert 0 in forward
    assert 0 in back
    assert forward != back


@pytest.mark.parametrize("settings", ["duplex=1", "leak=1", "duplex=1&leak=-1"])
def test_a_bench_that_cannot_be_built_is_refused(settings):
    with pytest.raises(InputError, match=r"duplex|leak"):
        Rig(Wiring.from_url(f"emu://?{settings}"))
