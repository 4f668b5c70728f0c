"""The slot clock of a noisy waveform, from the spectral line that its pulses leave.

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
# The 2% that `SlotRecovery` promises, and a margin.
CAPTURE_RANGE = 0.025
"""How far the slot rate may lie from the nominal one, as a fraction."""

# Strengths are |sum z|^2 / sum |z|^2 over blocks z, which for noise is exponential with mean 1.
# A line of strength S has a phase error of 1 / (2 pi sqrt(2 S)) slots RMS.
# Noise reaches this once in 5 x 10^8 bins, and a search covers up to about 10^4.
_DETECTED = 20.0
# An error of 0.007 slot: looking further back would add little but the clock's drift.
_AMPLE = 250.0
# What the smoothing aims at: an error of about 0.01 slot.
_SMOOTHED = 100.0
# An error of 0.025 slot. A window that gives 97% of the blocks this much is steady enough.
_STEADY = 20.0
# Noise reaches this in one window of 22,000; below it the clock runs on unsteered.
_TRUSTED = 10.0
# Cuts off 93% of Gaussian noise. Empirical: noise from dark slots, against weak pulses lost.
_SPARSE_SIGMAS = 1.5
# A strength cannot exceed the blocks summed, so fewer could hardly reach `_STEADY`.
_LEAST_SMOOTHING_BLOCKS = 24
# The ratio between the widths tried. Empirical: nearness to the best width, against time.
_NARROWING = 2.5
# A wider window is always compared with a narrower one. Empirical: drift missed, against time.
_DRIFT_SUSPECTED_BLOCKS = 300


@dataclass(frozen=True)
class Line:
    """A spectral line among block phasors."""

    detector: int
    turns_per_block: float
    strength: float
    blocks: int


def decimation(samples_per_slot: float) -> int:
    """How many samples the clock may add together and still have four to a slot."""
    return max(1, int(samples_per_slot / 4))


def detect_pulses(average: Floats) -> NDArray[np.float32]:
    """Two convex functions of a moving average whose baseline is zero, one to a row.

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
    """Each block's component at the nominal slot rate, with time 0 at the first sample.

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
    # Whole samples only: interpolating would modulate the noise and fake a line.
    average = sums[::step][width : width + count] - sums[::step][:count]
    average -= baseline.ravel()[:count]
    detected = detect_pulses(average)
    centres = np.arange(per_block) * step + (width * step - 1) / 2
    angles = -2 * np.pi * centres / samples_per_slot
    mixer = np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)
    parts = detected.reshape(2, blocks, per_block) @ mixer
    return np.asarray(
        parts.view(np.complex64)[..., 0] * _turning(blocks, block_samples / samples_per_slot)
    )


@functools.lru_cache(maxsize=4)
def _turning(count: int, turns_each: float) -> Phasors:
    return np.asarray(np.exp(-2j * np.pi * turns_each * np.arange(count)), np.complex128)


def find_line(phasors: Phasors, least_blocks: int) -> Line | None:
    """The line in the latest blocks, looking only as far back as it takes to be sure."""
    total = phasors.shape[1]
    best, blocks = None, min(least_blocks, total)
    while blocks:
        line = _strongest(phasors[:, -blocks:])
        if best is None or line.strength > best.strength:
            best = line
        if blocks == total or best.strength >= _AMPLE:
            break
        # Tripling keeps the whole search within 1.5 times the cost of its last step.
        blocks = min(3 * blocks, total)
    # A strength cannot exceed the number of blocks, so a very short stream is asked for less.
    return best if best and best.strength >= min(_DETECTED, total / 6) else None


def _strongest(phasors: Phasors) -> Line:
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
    """How far the top of a parabola through three bins lies from the middle one, in bins."""
    below, top, above = heights.tolist()
    return 0.5 * (below - above) / (below - 2 * top + above) if top > max(below, above) else 0.0


def follow_phase(phasors: Phasors, line: Line) -> tuple[Floats, NDArray[np.bool_]]:
    """The line's unwrapped phase at each block, in turns, and where it was really seen.

    Where it was not, as in a blocked beam, the clock runs on at the line's frequency.
    """
    index = np.arange(phasors.shape[1])
    ramp = line.turns_per_block * index
    still = phasors[line.detector] * np.exp(-2j * np.pi * ramp)
    width = max(_LEAST_SMOOTHING_BLOCKS, _SMOOTHED * line.blocks / line.strength)
    smooth, strength = _smoothed(still, width)
    # A clock that wanders makes a strong line look weak, and then a narrower window sees more.
    chosen = min(width, len(still))
    while width > _LEAST_SMOOTHING_BLOCKS:
        worst = np.quantile(strength, 0.03)
        if worst >= _STEADY and width <= _DRIFT_SUSPECTED_BLOCKS:
            break
        width = max(_LEAST_SMOOTHING_BLOCKS, width / _NARROWING)
        narrower = _smoothed(still, width)
        steadier = worst < _STEADY and np.quantile(narrower[1], 0.03) >= max(worst, _TRUSTED / 2)
        # A steady clock's strength falls in step with the width. The 1.5 is an empirical margin.
        if steadier or narrower[1].mean() >= max(_TRUSTED, 1.5 * strength.mean() * width / chosen):
            chosen, (smooth, strength) = width, narrower
    seen = strength >= min(_TRUSTED, strength.max() / 2)
    phase = np.unwrap(np.angle(smooth[seen])) / (2 * np.pi)
    return ramp + np.interp(index, index[seen], phase), seen


def _smoothed(still: Phasors, width: float) -> tuple[Phasors, Floats]:
    """The phasors summed over about `width` blocks, and the strength of each sum."""
    # A triangle of this reach averages noise as a box of the full width does.
    reach = min(int(0.75 * width), len(still))
    kernel = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
    # A triangle is a running sum of a running sum.
    sums = np.cumsum(np.cumsum(np.pad(still, (reach + 2, reach))))
    count, far = len(still), 2 * reach + 2
    smooth = (sums[far:] - 2 * sums[reach + 1 :][:count] + sums[:count]) / (reach + 1)
    noise = _convolve(still.real**2 + still.imag**2, kernel**2)
    return smooth, (smooth.real**2 + smooth.imag**2) / (noise + 1e-9 * noise.max())


def _convolve(values: Floats, kernel: Floats) -> Floats:
    size = 1 << (len(values) + len(kernel)).bit_length()
    full = np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(kernel, size), size)
    return full[len(kernel) // 2 :][: len(values)]
