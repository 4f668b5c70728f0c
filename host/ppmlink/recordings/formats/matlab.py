"""MATLAB files: PicoScope's and Saleae Logic 1's exports, and plain vectors."""

import re
import struct
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppmlink.errors import InputError, option
from ppmlink.recordings.column import Column
from ppmlink.recordings.formats import time_axis, timebase
from ppmlink.recordings.formats.raw import MOST_CHANNELS, as_numbers
from ppmlink.recordings.formats.wires import joined, runs
from ppmlink.recordings.recording import Recording, RecordingGap, Samples, sampled, together

# SciPy loads the whole file.
_MOST_BYTES = 1_000_000_000
_COMPRESSED_ELEMENT = 15
# Version 4 has no magic: a type code, rows, columns, a flag and the length of a name that follows.
_VERSION_4 = re.compile(
    rb"[\0\x0a\x14\x1e\x28\x32\x33]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]", re.S
)
_INTERVAL = re.compile(r"tinterval|dt|ts|xinc(rement)?|sample_?(interval|period)", re.IGNORECASE)
_RATE = re.compile(r"fs|(analog_)?sampl(e|ing)_?(rate|freq[a-z]*)(_hz)?", re.IGNORECASE)
_TIMES = re.compile(r"(t|tout|times?)\d*(_\w+)?", re.IGNORECASE)
_SALEAE_CHANNEL = re.compile(r"(digital|analog)_channel_(\d+)")
_SALEAE_SETTING = re.compile(r"(digital|analog)_channel_(indexes|initial_bitstates)")


@dataclass(frozen=True)
class _Timing:
    """The variable that gives a vector its sample rate, and what follows from that variable."""

    name: str = ""
    rate_hz: float | None = None
    takes_time_unit: bool = False
    gaps: tuple[RecordingGap, ...] = ()
    warnings: tuple[str, ...] = ()


def is_matlab(head: bytes) -> bool:
    """True if a file's first bytes are those of a MAT file."""
    return bool(
        _VERSION_4.match(head) or (head[:6] == b"MATLAB" and head[126:128] in (b"IM", b"MI"))
    )


def read_matlab(path: Path, unit_s: float | None = None) -> Recording:
    """Load every numeric vector as a channel. `unit_s` is the unit of its times or interval."""
    arrays, unread = _load(path)
    scalars = {name: float(a.real.item()) for name, a in arrays.items() if a.size == 1}
    rates = {
        k: _timing_from_interval(k, v, unit_s)
        for k, v in scalars.items()
        if _INTERVAL.fullmatch(_field(k)) and v
    }
    rates |= {
        k: _Timing(k, float(f"{v:.7g}")) for k, v in scalars.items() if _RATE.fullmatch(_field(k))
    }
    vectors: dict[str, Samples] = {}
    parts, notes = [], []
    for name, values in arrays.items():
        if match := _SALEAE_CHANNEL.fullmatch(name):
            kind, place = match[1], int(match[2])
            label = f"{kind[0].upper()}{_item(arrays, f'{kind}_channel_indexes', place):g}"
            if kind == "digital":
                high = bool(_item(arrays, "digital_channel_initial_bitstates", place))
                trace = runs(label, values.ravel().astype(float), starts_high=high)
                parts.append(
                    joined("matlab", [trace], [], _item(arrays, "digital_sample_rate_hz", 0))
                )
            else:
                vectors[label] = values.ravel()
        elif values.size <= 1 or _SALEAE_SETTING.fullmatch(name):
            continue
        elif values.ndim == 2 and min(values.shape) <= MOST_CHANNELS:
            rows = values if values.shape[0] < values.shape[1] else values.T
            for place, row in enumerate(rows, 1):
                vectors[f"{name}{place}" if len(rows) > 1 else name] = row
        else:
            unread.append(name)
    times = {name: values for name, values in vectors.items() if _is_times(name, values)}
    for name, values in vectors.items():
        if name not in times:
            parts.append(
                _sampled(name, values, _timing_of(name, rates, times, len(values), unit_s))
            )
    if not parts:
        raise InputError("it holds no vector of samples; save them outside any cell or object")
    notes += [f"times, and so no channel: {', '.join(times)}"] if times else []
    notes += [f"not vectors of numbers, so not read: {', '.join(unread)}"] if unread else []
    return together(parts, notes)


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _names_time(name: str) -> bool:
    return bool(_TIMES.fullmatch(_field(name)))


def _is_times(name: str, values: Samples) -> bool:
    """True if the vector holds times.

    No signal rises at every step, so a vector that does is taken as times. One that is named as a
    time may also repeat a value.
    """
    if len(values) < 3 or values.dtype.kind not in "iuf":
        return False
    if _names_time(name):
        return bool(values[-1] > values[0] and np.all(values[1:] >= values[:-1]))
    return bool(np.all(values[1:] > values[:-1]))


def _timing_of(
    name: str,
    rates: dict[str, _Timing],
    times: dict[str, Samples],
    length: int,
    unit_s: float | None,
) -> _Timing:
    """Return a vector's timing. Among several, choose the one whose name matches the vector's."""
    found = list(rates) or [key for key, values in times.items() if len(values) == length]
    if len(found) > 1:
        # Channel_2.XInc goes with Channel_2.Data, and t2 with y2.
        found = [k for k in found if _family(k) == _family(name)] or found
    clocks = [rates[k] if rates else _timing_from_times(k, times[k], unit_s) for k in found]
    clocks = [clock for clock in clocks if clock.rate_hz] or clocks
    return clocks[0] if len({clock.rate_hz for clock in clocks}) == 1 else _Timing()


def _family(name: str) -> str:
    """Return what related variables share: the name of their structure, or else their number."""
    return name.partition(".")[0] if "." in name else re.sub(r"\D", "", name)


def _flattened(found: dict[str, object], prefix: str = "") -> dict[str, object]:
    """Replace each structure by its fields, under dotted names such as `Channel_1.Data`."""
    flat: dict[str, object] = {}
    for name, value in found.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            flat |= _flattened(fields, f"{prefix}{name}.")
        elif not name.startswith("__"):
            flat[prefix + name] = value
    return flat


def _load(path: Path) -> tuple[dict[str, Samples], list[str]]:
    """Return the numeric variables, and the names of the others."""
    from scipy.io import loadmat

    if path.stat().st_size > _MOST_BYTES or _unpacks_past_limit(path):
        raise InputError(
            f"it is too large: the limit for MATLAB files is {_MOST_BYTES:,} bytes unpacked; "
            "save it as WAV, .npy or SigMF"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            found = _flattened(loadmat(str(path), appendmat=False))
    except NotImplementedError:
        raise InputError("it is a MATLAB 7.3 file; save it with -v7") from None
    except Exception as error:  # SciPy raises a different kind for each kind of damage.
        raise InputError(f"it is truncated or damaged ({error}); save it again") from None
    arrays = {
        k: v for k, v in found.items() if isinstance(v, np.ndarray) and v.dtype.kind in "biufc"
    }
    return arrays, [name for name in found if name not in arrays]


def _unpacks_past_limit(path: Path) -> bool:
    """True if the variables of a compressed file add up to more than the limit.

    Each variable is an element that begins with its type and its size. A compressed element holds
    another, whose first eight bytes therefore give the size after unpacking.
    """
    total = 0
    with path.open("rb") as file, suppress(struct.error, zlib.error):  # SciPy reports the damage.
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(128)[126:])
        while order and total <= _MOST_BYTES:
            kind, size = struct.unpack(order, file.read(8))
            end = file.tell() + size
            if kind == _COMPRESSED_ELEMENT:
                _, size = struct.unpack(order, zlib.decompressobj().decompress(file.read(4096), 8))
            total += size + 8
            file.seek(end)
    return total > _MOST_BYTES


def _item(arrays: dict[str, Samples], name: str, place: int) -> float:
    if name not in arrays or place >= arrays[name].size:
        raise InputError(f"its variable {name} is missing or truncated; export it again")
    return float(arrays[name].ravel()[place])


def _timing_from_interval(name: str, interval: float, unit_s: float | None) -> _Timing:
    """Read a sample interval. With no unit it is in seconds, unless it is a whole number.

    An interval is seldom a whole number of seconds, so the rate is then left unknown.
    """
    if unit_s is None and interval.is_integer():
        return _Timing(name, takes_time_unit=True)
    return _Timing(name, float(f"{1 / interval / (unit_s or 1):.7g}"), takes_time_unit=True)


def _timing_from_times(name: str, values: Samples, unit_s: float | None) -> _Timing:
    times, caveats = Column.of(time_axis.elapsed(values, values[:1])), list[str]()
    grid = timebase.find_grid(times)
    unit_s = unit_s or time_axis.unit_of(times, grid, time_axis.Stated(name=_field(name)), caveats)
    if unit_s is None:
        return _Timing(name, takes_time_unit=True)
    if grid is None:
        raise InputError(
            f"its times {name} are not evenly spaced; save the table as CSV, "
            f"or leave them out and give {option('sample_rate_hz')}"
        )
    rate_hz = time_axis.sample_rate(grid, unit_s, None, caveats)
    return _Timing(name, rate_hz, True, grid.gaps, tuple(caveats))


def _sampled(name: str, values: Samples, clock: _Timing) -> Recording:
    notices = list(clock.warnings)
    # PicoScope writes a reading that is out of range as an infinity.
    if values.dtype.kind == "f" and (over := np.isinf(values)).any() and not over.all():
        values = np.clip(values, values[~over].min(), values[~over].max())
        notices.append(f"{name} has {over.sum()} out-of-range samples, which were clipped")
    return Recording(
        format="matlab",
        channels=(sampled(name, as_numbers(values)),),
        samples=len(values),
        ticks_hz=clock.rate_hz,
        gaps=clock.gaps,
        takes_time_unit=clock.takes_time_unit,
        notes=(f"the sample rate of {name} comes from {clock.name}",) if clock.rate_hz else (),
        warnings=tuple(notices),
    )
