"""Checks a run plan against the modes and features that a board's firmware reports."""

from ppmlink.device import capacity
from ppmlink.device.identity import Identity, can
from ppmlink.device.plan import RunPlan
from ppmlink.device.protocol import Feature, Inject, RxMode
from ppmlink.errors import InputError, option

_NAMES = {"c": "C", "micropython": "MicroPython"}


def highest_rate(identity: Identity, plan: RunPlan, baud: int | None) -> tuple[float, str]:
    """Return the highest slot rate at which one board can run `plan`, and what limits it.

    The rate is 0 if the board cannot run the plan at all. `baud` is None for a USB port.
    """
    if not can(identity, plan.receive):
        return 0.0, _lacks(identity, "decode" if plan.decodes else f"send {plan.receive.name}")
    if identity.firmware != "micropython":
        return plan.demand.highest_rate(baud, identity.clock_hz)
    tables = plan.tables
    pieces = tables.fields["tx_piece_count"] / tables.fields["frame_slots"] if tables else 0.0
    return capacity.micropython_rate(plan.demand, pieces, identity.clock_hz), "MicroPython's speed"


def require(tx: Identity, rx: Identity, plan: RunPlan) -> None:
    """Raise `InputError` if `plan` needs a mode or feature that the boards' firmware lacks."""
    if plan.receive != RxMode.OFF and not can(rx, plan.receive):
        raise InputError(f"{highest_rate(rx, plan, None)[1]}; `ppmlink flash` installs the C one")
    if plan.send is not None and plan.clock.carrier_periods and not can(tx, Feature.CARRIER):
        raise InputError(f"{_lacks(tx, 'make a carrier')}; run `ppmlink flash`")
    if plan.injection.kind != Inject.NONE and not can(tx, Feature.INJECT):
        raise InputError(
            f"{_lacks(tx, 'add errors')}; leave out {option('inject')}, or send from a board "
            "that `ppmlink flash` has set up"
        )


def _lacks(identity: Identity, ability: str) -> str:
    return f"the {_NAMES.get(identity.firmware or '', 'board')} firmware does not {ability}"
