"""A board that sends the test pattern by itself, as a far end or as the neighbour on a bench."""

import contextlib
import itertools

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.modem.pattern import start_state
from ppmlink.modem.scheme_file import load_scheme

_numbers = itertools.count()


@contextlib.contextmanager
def lit_by_another_board(settings="", scheme="default", rate_hz=None, order=23, seed=99):
    """Give the port of a board that sees this sender, and whose own LED reaches nothing."""
    pair = f"neighbour-{next(_numbers)}"
    pattern = BoardPattern(order=order, state=start_state(order, seed))
    with open_link(f"emu://?pair={pair}&role=tx&seed=1&{settings}") as link:
        plan = link.fit({"host": RunPlan(scheme=load_scheme(scheme), send=pattern)}, rate_hz)[1]
        with link.start(plan):
            yield f"emu://?pair={pair}&role=rx"
