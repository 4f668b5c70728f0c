"""Finds out why a link does not work, by checking it from the port outwards.

This module checks the port, the firmware and the internal loopback, and writes the report file.
`doctor_checks` judges the light path from the measurements in `doctor_evidence`, or
`doctor_far_end` from a far sender's pattern, and `doctor_findings` words the outcome.
"""

import contextlib
import json
import os
import platform
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib import metadata
from urllib.parse import urlencode

from serial.tools import list_ports

import ppmlink
from ppmlink import image
from ppmlink.boards.boards import Link
from ppmlink.boards.opening import open_link
from ppmlink.bringup import probe
from ppmlink.bringup.doctor_checks import LIGHT_CHECKS, MODULE_CHECKS
from ppmlink.bringup.doctor_evidence import LinkEvidence
from ppmlink.bringup.doctor_far_end import far_findings
from ppmlink.bringup.doctor_findings import CHECKS, Check, Diagnosis, Finding
from ppmlink.bringup.far_end import FarEnd, check_role
from ppmlink.channel.options import Channel
from ppmlink.device.backend import is_emulator
from ppmlink.device.discovery import choose_port
from ppmlink.device.drives import find_drives
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.ports import open_port
from ppmlink.device.protocol import RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.device.timing import MAX_SLOT_RATE_HZ, SlotClock
from ppmlink.errors import InputError, LinkError, PpmlinkError, option
from ppmlink.files import check_writable, write_atomically
from ppmlink.modem.pattern import DEFAULT_ORDER
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.results.wording import source_text
from ppmlink.units import DEFAULT_SLOT_RATE_HZ, format_si, whole_numbers

REPORT_FORMAT = 1
_LIBRARIES = ("pyserial", "numpy", "scipy", "rp2040py")
_PORT_FIELDS = ("device", "vid", "pid", "manufacturer", "product", "location", "interface")


_LOOPBACK_SLOTS = 8000


def write_report(path: str | os.PathLike[str], diagnosis: Diagnosis, setup: BoardSetup) -> None:
    """Write a JSON file with the diagnosis and the system's details, for a bug report.

    The file holds no user name, no computer name and no serial number of another device.
    """
    usb_ports = [port for port in sorted(list_ports.comports()) if port.vid is not None]
    report = {
        "format": REPORT_FORMAT,
        "utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "ppmlink": ppmlink.__version__,
        "firmware_hash": image.firmware_hash(),
        "system": platform.platform(),
        "machine": platform.machine(),
        "python": platform.python_version(),
        "libraries": {name: metadata.version(name) for name in _LIBRARIES},
        "usb_ports": [{name: getattr(port, name) for name in _PORT_FIELDS} for port in usb_ports],
        "bootsel_drives": len(find_drives()),
        "setup": asdict(setup),
        "diagnosis": diagnosis.to_dict(),
    }
    write_atomically(path, json.dumps(report, indent=2).encode() + b"\n")


@whole_numbers
def doctor(
    *,
    port: str | None = None,
    rx_port: str | None = None,
    role: str = "both",
    scheme: SchemeLike = "default",
    prbs: int = DEFAULT_ORDER,
    slot_rate_hz: float | None = None,
    setup: BoardSetup | None = None,
    channel: Channel | None = None,
    fault: str | None = None,
    firmware: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    on_check: Callable[[Check], None] | None = None,
    report: str | os.PathLike[str] | None = None,
) -> Diagnosis:
    """Check a link step by step, as far as the first failure.

    Args:
        port: The board, or `emu://`; by default the one that is plugged in.
        rx_port: A second board, which receives.
        role: `both`, or `rx` to listen to a far sender's test pattern while the LED stays dark.
        scheme: The far sender's scheme, or its name or path.
        prbs: The order of the far sender's pattern.
        slot_rate_hz: The rate for which rise time and stretch are judged, or the far sender's; by
            default the front end's, or 1e6.
        setup: How the boards are wired and tuned.
        channel: What an emulated light path does. A real one takes only `front_end`.
        fault: Break an emulated receiver on purpose: `open`, `stuck-low`, `stuck-high`, `inverted`
            or `saturated`.
        firmware: A UF2 file for an emulated board to run instead of ours.
        seed: Makes an emulated run repeatable.
        on_check: Called with each check as it ends.
        report: A JSON file to write all of it to, with the system's details.

    Returns:
        Every check. A missing board is a failed check and not an exception, and Ctrl-C gives the
        checks so far.

    Raises:
        InputError: The rate is out of range, `report` cannot be written, or `fault`, `channel` or
            `firmware` does not suit the port, or another argument does not suit `role`.
    """
    check_role(role, rx_port, setup, scheme=scheme, prbs=prbs)
    far_scheme = load_scheme(scheme) if role == "rx" else None
    setup = setup or BoardSetup()
    rate_hz = DEFAULT_SLOT_RATE_HZ if slot_rate_hz is None else slot_rate_hz
    clock = SlotClock.nearest(MAX_SLOT_RATE_HZ if rate_hz == float("inf") else rate_hz)
    port = _with_fault(port, fault)
    if report is not None:
        check_writable(report)
    checks: list[Check] = []
    link, interrupted = None, False

    def note(finding: Finding) -> bool:
        checks.append(finding.as_check(list(CHECKS)[len(checks)], setup.pins, role))
        if on_check is not None:
            on_check(checks[-1])
        return checks[-1].status != "fail"

    try:
        with contextlib.ExitStack() as stack:
            try:
                link = stack.enter_context(
                    open_link(
                        port,
                        rx_port,
                        channel=channel,
                        seed=seed,
                        setup=setup,
                        firmware=firmware,
                        scheme=far_scheme,
                    )
                )
                far = FarEnd.on(link, far_scheme, slot_rate_hz, prbs) if far_scheme else None
                clock = far.clock if far else _clock(link, slot_rate_hz)
                findings = _examine(link, clock, far)
            except PpmlinkError as error:
                if isinstance(error, InputError) and (firmware or (channel and channel.changes())):
                    raise
                ports = [port] if rx_port is None else [port, rx_port]
                findings = _explain(error, ports, setup.micropython)
            all(map(note, findings))
    except KeyboardInterrupt:
        interrupted = True
    while len(checks) < len(CHECKS):
        note(Finding("not checked", skipped=True))
    diagnosis = Diagnosis(
        source=None, checks=tuple(checks), slot_rate_hz=clock.rate_hz, interrupted=interrupted
    )
    if link is not None:
        diagnosis = replace(
            diagnosis,
            source=link.source,
            calibration=link.calibration,
            warnings=tuple(link.warnings),
        )
    if report is not None:
        write_report(report, diagnosis, setup if link is None else link.setup)
    return diagnosis


def _clock(link: Link, rate_hz: float | None) -> SlotClock:
    """Return the slot clock at which to judge the link, within what the link allows."""
    most_hz = link.setup.carrier or link.fastest_hz
    if link.module is not None:
        most_hz = min(most_hz, link.module.highest_slot_rate_hz)
    return link.slot_clock(min(rate_hz or link.default_rate_hz, most_hz))


def _with_fault(port: str | None, fault: str | None) -> str | None:
    """Return the emulator's URL with `fault` added to it."""
    if fault is None:
        return port
    if port is None or not is_emulator(port):
        raise InputError(
            f"{option('fault')} breaks an emulated receiver; "
            f"give {option('port', 'emu://')}, or leave it out"
        )
    return f"{port}{'&' if '?' in port else '?'}{urlencode({'fault': fault})}"


def _explain(error: PpmlinkError, ports: list[str | None], micropython: bool) -> Iterator[Finding]:
    """Yield findings that blame the port or the firmware for a link that did not open.

    If every port opens and `error` came from a mistaken option, it is raised again.
    """
    names = []
    for port in ports:
        try:
            names.append(choose_port(port, micropython=micropython))
            if not is_emulator(names[-1]):
                open_port(names[-1]).close()
        except PpmlinkError as refusal:
            yield _quoting(refusal, "no-port")
            return
    if isinstance(error, InputError):
        raise error
    yield Finding(f"opened {' and '.join(names)}")
    yield _quoting(error, "no-firmware")


def _quoting(error: PpmlinkError, fault: str) -> Finding:
    """Turn an error into a finding. Its message gives the symptom, a semicolon, and the remedy."""
    detail, _, advice = str(error).partition("; ")
    return Finding(detail, fault=fault, advice=advice or "check the cable, and run again")


def _examine(link: Link, clock: SlotClock, far: FarEnd | None) -> Iterator[Finding]:
    """Yield the finding of each check in turn, measuring only when the next one is asked for."""
    names = [board.connection.name for board in link.boards]
    names = [name.partition("?")[0] if is_emulator(name) else name for name in names]
    yield Finding(f"{' to '.join(names)} ({source_text(link.source)})", {"ports": names})
    yield _firmware(link)
    try:
        if far is not None:
            yield from far_findings(link, far)
            return
        yield _loopback(link, clock)
        if not link.setup.loopback:
            evidence = LinkEvidence(link, clock)
            checks = MODULE_CHECKS if link.logic_only else LIGHT_CHECKS
            yield from (check(evidence) for check in checks.values())
    except LinkError as error:
        yield _quoting(error, "lost-board")


def _firmware(link: Link) -> Finding:
    identities = [board.identity for board in link.boards]
    detail = "; ".join(f"{one.source_hash} on board {one.board_id}" for one in identities)
    finding = Finding(detail, {"boards": [one.to_dict() for one in identities]})
    if any(one.source_hash != image.firmware_hash() for one in identities):
        return replace(finding, fault="old-firmware", harmless=True)
    if any(one.reset_warning for one in identities):
        return replace(finding, fault="restarted", harmless=True)
    return finding


def _loopback(link: Link, clock: SlotClock) -> Finding:
    """Check that the sender can read back its own LED pin. A second board's is not used."""
    setup = replace(link.setup, loopback=True, sample_phase=None, carrier=0)
    if link.setup.carrier:  # The pin must follow the carrier's half periods.
        clock = SlotClock.nearest(2 * link.setup.carrier)
    scheme, alone = load_scheme("default"), Link(link.tx, link.tx, setup, link.channel)
    plan = RunPlan(scheme=scheme, send=BoardPattern(), receive=RxMode.SLOTS)
    ceiling = alone.ceiling(plan, clock.rate_hz)
    clock = alone.slot_clock(min(clock.rate_hz, ceiling.rate_hz))
    slots = min(_LOOPBACK_SLOTS, round(clock.rate_hz / 2))
    errors = probe.slot_errors(alone, setup, scheme, clock, slots).errors
    return Finding(
        f"{errors:,} of {slots:,} slots wrong at {format_si(clock.rate_hz, 'slot/s')}",
        {"slots": slots, "slot_errors": errors, "slot_rate_hz": clock.rate_hz},
        "led-pin" if errors else None,
    )
