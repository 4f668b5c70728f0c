"""Recovering the slot clock of a noisy waveform from the spectral line that its pulses leave.

A convex function of the one-slot moving average peaks wherever that average covers exactly one
slot, so it holds a line at the slot rate whose phase marks the slots' centres. Nothing is fed
back: the phase is smoothed over past and future alike, so there is no pull-in time.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmlink.arrays import Floats
from ppmlink.recovery.baseline import fit_baseline

Phasors = NDArray[np.complex128]

# At the edge of the capture range a block turns by 0.2 cycle, which costs the line only 0.6 dB.
BLOCK_SLOTS = 8
# The range is the 2% that `SlotRecovery` promises, with a margin.
CAPTURE_RANGE = 0.025
"""How far the slot rate may lie from the nominal one, as a fraction."""

# A line's strength is |sum z|^2 / sum |z|^2 over the block phasors z. For noise it is exponential
# with mean 1, and a line of strength S has an RMS phase error of 1 / (2 pi sqrt(2 S)) slots. A line
# is detected at a strength that noise reaches once in 5 x 10^8 bins, since a search covers up to
# about 10^4 bins.
_DETECTED_STRENGTH = 20.0
# This strength gives an error of 0.007 slot. Looking further back would add little but drift.
_AMPLE_STRENGTH = 250.0
# The smoothing aims at this strength, which gives an error of about 0.01 slot.
_TARGET_STRENGTH = 100.0
# This gives an error of 0.025 slot. A smoothing width is enough if 97% of the blocks reach it.
_STEADY_STRENGTH = 20.0
# Noise reaches this strength in one sum of 22,000. Below it, the clock runs free.
_TRUSTED_STRENGTH = 10.0
# The detector for sparse pulses ignores values below this, which is 93% of Gaussian noise. The
# limit is empirical: a lower one admits noise from dark slots, and a higher one loses weak pulses.
_SPARSE_SIGMAS = 1.5
# A strength cannot exceed the blocks summed, so fewer could hardly reach `_STEADY_STRENGTH`.
_LEAST_SMOOTHING_BLOCKS = 24
# Each smoothing width tried is this much narrower than the last. The ratio is empirical: a smaller
# one would come nearer to the best width, and take longer.
_NARROWING = 2.5
# A smoothing width above this is always compared with a narrower one, in case the clock drifts. The
# limit is empirical: a lower one would miss less drift, and take longer.
_DRIFT_SUSPECTED_BLOCKS = 300


@dataclass(frozen=True)
class Line:
    """A spectral line among block phasors, with the detector and the blocks that showed it."""

    detector: int
    turns_per_block: float
    strength: float
    blocks: int


def decimation(samples_per_slot: float) -> int:
    """Return how many samples may be added together while leaving four points to a slot."""
    return max(1, int(samples_per_slot / 4))


def detect_pulses(average: Floats) -> NDArray[np.float32]:
    """Return two convex functions of a moving average whose baseline is zero, one to a row.

    The square suits dense pulses, and the square of what stands out of the noise suits sparse ones.
    """
    detected = np.empty((2, len(average)), np.float32)
    scores = detected[0]
    scores[:] = average
    scores /= np.sqrt(average @ average / len(average)) or 1
    np.subtract(scores, _SPARSE_SIGMAS, out=detected[1])
    np.maximum(detected[1], 0, out=detected[1])
    detected *= detected
    detected -= detected.mean(axis=1, keepdims=True)
    return detected


def block_phasors(sums: Floats, samples_per_slot: float, block_samples: int) -> Phasors:
    """Return each block's Fourier component at the nominal slot rate, timed from the first sample.

    `sums[i]` is the sum of the first i samples. There is a row for each of the two detectors.
    """
    step = decimation(samples_per_slot)
    width = round(samples_per_slot / step)
    per_block = block_samples // step
    coarse = np.diff(sums[:: width * step])
    blocks = ((len(sums) - 1) // step + 1 - width) // per_block
    if blocks <= 0:
        return np.zeros((2, 0), complex)
    coarse = fit_baseline(coarse, caution=4)
    ramp = np.arange(width) / width
    baseline = np.stack([coarse, np.append(coarse[1:], coarse[-1])], axis=1) @ [1 - ramp, ramp]
    count = blocks * per_block
    # Only whole samples are summed, since interpolating would modulate the noise and fake a line.
    average = sums[::step][width : width + count] - sums[::step][:count]
    average -= baseline.ravel()[:count]
    detected = detect_pulses(average)
    centres = np.arange(per_block) * step + (width * step - 1) / 2
    angles = -2 * np.pi * centres / samples_per_slot
    mixer = np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)
    parts = detected.reshape(2, blocks, per_block) @ mixer
    return np.asarray(
        parts.view(np.complex64)[..., 0] * _rotation(blocks, block_samples / samples_per_slot)
    )


@functools.lru_cache(maxsize=4)
def _rotation(count: int, turns_each: float) -> Phasors:
    """Return `count` unit phasors, each of which lags the one before by `turns_each` turns."""
    return np.asarray(np.exp(-2j * np.pi * turns_each * np.arange(count)), np.complex128)


def find_line(phasors: Phasors, least_blocks: int) -> Line | None:
    """Find the clock's line in the latest blocks, looking back only as far as is needed."""
    total = phasors.shape[1]
    best, blocks = None, min(least_blocks, total)
    while blocks:
        line = _strongest(phasors[:, -blocks:])
        if best is None or line.strength > best.strength:
            best = line
        if blocks == total or best.strength >= _AMPLE_STRENGTH:
            break
        # Tripling keeps the whole search within 1.5 times the cost of its last step.
        blocks = min(3 * blocks, total)
    # A strength cannot exceed the number of blocks, so a very short stream is asked for less.
    return best if best and best.strength >= min(_DETECTED_STRENGTH, total / 6) else None


def _strongest(phasors: Phasors) -> Line:
    """Return the strongest line of either detector within the capture range."""
    blocks = phasors.shape[1]
    size = 2 << blocks.bit_length()
    reach = int(CAPTURE_RANGE * BLOCK_SLOTS * size) + 1
    spectrum = np.fft.fft(phasors, size)[:, np.arange(-reach - 1, reach + 2)]
    power = np.abs(spectrum) ** 2 / ((np.abs(phasors) ** 2).sum(axis=1, keepdims=True) + 1e-30)
    detector, peak = divmod(int(np.argmax(power[:, 1:-1])), 2 * reach + 1)
    between = peak_offset(power[detector, peak : peak + 3])
    top = float(power[detector, peak + 1])
    return Line(detector, (peak - reach + between) / size, top, blocks)


def peak_offset(heights: Floats) -> float:
    """Return how far the top of a parabola through three bins lies from the middle one, in bins."""
    below, top, above = heights.tolist()
    return 0.5 * (below - above) / (below - 2 * top + above) if top > max(below, above) else 0.0


def follow_phase(phasors: Phasors, line: Line) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the line's unwrapped phase at each block, in turns, and whether it was seen there.

    Where the line was not seen, as in a blocked beam, the clock runs on at the line's frequency.
    """
    index = np.arange(phasors.shape[1])
    ramp = line.turns_per_block * index
    baseband = phasors[line.detector] * np.exp(-2j * np.pi * ramp)
    width = max(_LEAST_SMOOTHING_BLOCKS, _TARGET_STRENGTH * line.blocks / line.strength)
    smooth, strength = _smoothed(baseband, width)
    # A clock that wanders makes a strong line look weak, and narrower smoothing then sees more.
    chosen = min(width, len(baseband))
    while width > _LEAST_SMOOTHING_BLOCKS:
        worst = np.quantile(strength, 0.03)
        if worst >= _STEADY_STRENGTH and width <= _DRIFT_SUSPECTED_BLOCKS:
            break
        width = max(_LEAST_SMOOTHING_BLOCKS, width / _NARROWING)
        narrower = _smoothed(baseband, width)
        steadier = worst < _STEADY_STRENGTH and np.quantile(narrower[1], 0.03) >= max(
            worst, _TRUSTED_STRENGTH / 2
        )
        # A steady clock's strength falls in step with the width. The 1.5 is an empirical margin.
        if steadier or narrower[1].mean() >= max(
            _TRUSTED_STRENGTH, 1.5 * strength.mean() * width / chosen
        ):
            chosen, (smooth, strength) = width, narrower
    seen = strength >= min(_TRUSTED_STRENGTH, strength.max() / 2)
    phase = np.unwrap(np.angle(smooth[seen])) / (2 * np.pi)
    return ramp + np.interp(index, index[seen], phase), seen


def _smoothed(baseband: Phasors, width: float) -> tuple[Phasors, Floats]:
    """Return the phasors summed over about `width` blocks, and the strength of each sum."""
    # A triangle of this reach averages noise as a box of the full width does.
    reach = min(int(0.75 * width), len(baseband))
    kernel = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
    # A triangle is a running sum of a running sum.
    sums = np.cumsum(np.cumsum(np.pad(baseband, (reach + 2, reach))))
    count, far = len(baseband), 2 * reach + 2
    smooth = (sums[far:] - 2 * sums[reach + 1 :][:count] + sums[:count]) / (reach + 1)
    noise = _convolve(baseband.real**2 + baseband.imag**2, kernel**2)
    return smooth, (smooth.real**2 + smooth.imag**2) / (noise + 1e-9 * noise.max())


def _convolve(values: Floats, kernel: Floats) -> Floats:
    size = 1 << (len(values) + len(kernel)).bit_length()
    full = np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(kernel, size), size)
    return full[len(kernel) // 2 :][: len(values)]
