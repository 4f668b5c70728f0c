"""A link test through real firmware, on a board or on the emulator."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

from ppmlink.channel.options import Channel
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError, option
from ppmlink.link.boards import Link, require_marker
from ppmlink.link.emulator_url import run_seed
from ppmlink.link.opening import open_link
from ppmlink.linktest.known_outages import link_outages
from ppmlink.linktest.limits import Limits
from ppmlink.linktest.measure_loop import run_to_end
from ppmlink.linktest.measure_plan import Faults, choose
from ppmlink.linktest.recorder import labelled
from ppmlink.linktest.run import Run
from ppmlink.modem.pattern import DEFAULT_ORDER, start_state
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result
from ppmlink.scoring.reference.tracker import lead_in_frames
from ppmlink.units import whole_numbers

DEFAULT_SLOTS = 260_000
_DEFAULT_CARRIER_SLOTS = 5200  # A few seconds, at the rates that a carrier allows.
_LEAST_DEFAULT_FRAMES = 100
_DECODERS, _ROLES = ("host", "board", "soft"), ("both", "tx", "rx")
_SECOND_START_S = {"board": 0.1, "emulator": 0.02}  # at most, between the starts of two boards


@whole_numbers
def measure(
    scheme: str | os.PathLike[str] | Scheme = "default",
    *,
    port: str | None = None,
    rx_port: str | None = None,
    frames: int | None = None,
    duration_s: float | None = None,
    errors: int | None = None,
    target_ber: float | None = None,
    min_link_time_s: float | None = None,
    slot_rate_hz: float | None = None,
    decode: str | None = None,
    role: str = "both",
    prbs: int = DEFAULT_ORDER,
    stream: bool = False,
    inject: Faults | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    firmware: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    log: str | os.PathLike[str] | None = None,
    note: str = "",
    labels: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Send a PRBS pattern over the link, and count the errors.

    The run stops at the first limit it reaches. With none it sends 260,000 slots (5,200 on a
    carrier) and at least 100 frames, or as `tx` goes on until Ctrl-C.

    Args:
        scheme: A scheme, a built-in's name or a scheme file's path.
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        frames: Stop after this many counted frames.
        duration_s: Stop after this much wall-clock time.
        errors: Stop after this many symbol errors, once any known fading or blockage has
            averaged out.
        target_ber: Stop once the bit error rate is shown to be under or over this; see
            `Result.verdict`.
        min_link_time_s: The least link time on which `target_ber` is passed.
        slot_rate_hz: Slots per second, or `math.inf` for the most that holds on this link; as one
            end, for the most that both ends of a clean link keep. By default 1e6 or the front
            end's rate, or less if the link needs it.
        decode: `host`, `board` or `soft`; by default the first of the first two that keeps up.
            `hard` is another name for `host`.
        role: `both`, or `tx` or `rx` to be one end only.
        prbs: The order of the test pattern: 7, 15, 23 or 31.
        stream: Send the pattern from the host, instead of having the board make it.
        inject: Errors to add on purpose, to prove the counters.
        setup: How the boards are wired and tuned.
        channel: What an emulated light path does. A real one takes only `front_end`.
        firmware: A UF2 file for an emulated board to run instead of ours.
        seed: Sets the pattern's start and an emulated link's noise; by default a new one.
        log: A file to append the run to.
        note: Text to keep with the run in the log.
        labels: More values to log with the settings. One that contradicts a setting is refused.
        on_progress: Called a few times a second.

    Returns:
        The counts and rates. After Ctrl-C or a failure in mid-run they are those so far, and
        `complete` is false.

    Raises:
        InputError: A setting cannot be used, or the scheme has no marker.
        LinkError: A board cannot be opened or started.

    Example:
        >>> result = measure("paper-26", port="emu://", frames=100, seed=1)
        >>> result.source, result.frames_sent, result.symbol_errors
        ('emulator', 100, 0)
    """
    scheme = load_scheme(scheme)
    decode = "host" if decode == "hard" else decode
    _check_choices(scheme, decode, role, rx_port, seed)
    asked = Limits(frames, duration_s, errors, target_ber, min_link_time_s)
    limits = _limits(asked, scheme, role, DEFAULT_SLOTS)
    seed = run_seed(seed, port, rx_port)
    pattern = BoardPattern(order=prbs, state=start_state(prbs, seed), streamed=stream)
    plan = RunPlan(
        scheme=scheme,
        send=None if role == "rx" else pattern,
        expect=pattern,
        frame_limit=limits.frames or 0,
        lead_in_frames=lead_in_frames(scheme),
        wait_for_lock=role == "rx",
    )
    with open_link(
        port, rx_port, channel=channel, seed=seed, setup=setup, firmware=firmware, scheme=scheme
    ) as link:
        if link.setup.carrier:
            limits = _limits(asked, scheme, role, _DEFAULT_CARRIER_SLOTS)
            plan = replace(plan, frame_limit=limits.frames or 0)
        decode, plan = choose(link, plan, role, decode, slot_rate_hz)
        if inject is not None:
            plan = _with_faults(plan, inject, link)
        session = link.start(plan)
        settings: dict[str, Any] = {"decode": decode, "role": role, "prbs": prbs, "stream": stream}
        settings |= {"port": port, "rx_port": rx_port, "inject": inject and asdict(inject)}
        settings |= {"setup": asdict(link.setup), "channel": link.channel.changes()}
        if link.front_end is not None:
            settings["front_end"] = link.front_end
        if plan.clock.carrier_hz:
            settings["carrier_hz"] = plan.clock.carrier_hz
        run = Run(
            scheme,
            command="measure",
            source=link.source,
            slot_rate_hz=plan.clock.rate_hz,
            limits=limits,
            settings=labelled(settings, labels, "front_end", "carrier_hz"),
            seed=seed,
            outages=link_outages(link, scheme, soft=decode == "soft"),
            boards=[board.identity.to_dict() for board in link.boards],
            log=log,
            note=note,
            on_progress=on_progress,
        )
        return run_to_end(run, link, session, decode)


def _check_choices(
    scheme: Scheme, decode: str | None, role: str, rx_port: str | None, seed: int | None
) -> None:
    require_marker(scheme)
    if decode not in (None, *_DECODERS):
        raise InputError(f"{option('decode', decode)} is unknown; choose {', '.join(_DECODERS)}")
    if role not in _ROLES:
        raise InputError(f"{option('role', role)} is unknown; choose {', '.join(_ROLES)}")
    if role != "both" and rx_port is not None:
        raise InputError(
            f"{option('role', role)} uses one board; "
            f"name it with {option('port')}, without {option('rx_port')}"
        )
    if seed is not None and seed < 0:
        raise InputError(f"{option('seed', seed)} is out of range; give a whole number from 0")


def _limits(limits: Limits, scheme: Scheme, role: str, default_slots: int) -> Limits:
    if role == "tx" and (limits.errors or limits.target_ber):
        raise InputError(
            f"{option('role', 'tx')} sees no errors; "
            f"stop it with {option('frames')}, {option('duration_s')} or Ctrl-C"
        )
    if role == "tx" or limits != Limits():
        return limits
    return Limits(frames=max(_LEAST_DEFAULT_FRAMES, default_slots // scheme.frame_slots))


def _with_faults(plan: RunPlan, faults: Faults, link: Link) -> RunPlan:
    assert plan.scheme is not None
    tables = plan.sender.tables
    if tables is None or tables.raw:
        raise InputError(
            f"{option('inject')} needs a board that sends, and a scheme whose tables fit it"
        )
    # A second board may start counting somewhat after the first has begun to send.
    unseen_slots = (link.tx is not link.rx) * _SECOND_START_S[link.source] * plan.clock.rate_hz
    skipped = math.ceil(unseen_slots / plan.scheme.frame_slots)
    return replace(plan, injection=faults.injection(plan.scheme, plan.frame_limit or None, skipped))
