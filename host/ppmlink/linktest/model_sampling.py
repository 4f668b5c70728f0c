"""How a board would sample a link, for the model to do the same."""

from dataclasses import replace
from itertools import product

from ppmlink.channel.receiver import Sampling
from ppmlink.device import capacity
from ppmlink.device.protocol import Limit, RxMode
from ppmlink.device.setup import DEFAULT_SAMPLE_PHASE
from ppmlink.device.timing import (
    MAX_ADC_RATE_HZ,
    MAX_SLOT_RATE_HZ,
    MIN_SLOT_RATE_HZ,
    SampleClock,
    SlotClock,
)
from ppmlink.voltages import SUPPLY_V

ADC_LEAST_SAMPLES = 3
ADC_FORMS = list(product((RxMode.ADC12, RxMode.ADC8), (8, 6, 5, 4, ADC_LEAST_SAMPLES)))
"""Modes and samples a slot, the best first: all twelve bits, and then samples to average."""
USB_BYTES_PER_S = 910_000
"""What a run may take of the emulator's port. A board's is measured."""
_ADC_STEPS = {RxMode.ADC12: 1, RxMode.ADC8: 16}
# The firmware starts the ADC this long after the sender's state machine, whose first slot begins
# one PIO cycle later. With only three samples a slot, jitter's effect depends on this phase.
_ADC_START_S = 110e-9


def board_sampling(slot_rate_hz: float, bridged_slots: int) -> Sampling:
    """For a board on USB, whose clock must bridge dark runs of `bridged_slots`.

    At a rate that no board reaches, it is `Sampling`'s own.
    """
    sampling = Sampling(threshold_step_v=SUPPLY_V / Limit.THRESHOLD_STEPS, adc_keeps_up=False)
    if not MIN_SLOT_RATE_HZ <= slot_rate_hz <= MAX_SLOT_RATE_HZ:
        return replace(sampling, adc_keeps_up=slot_rate_hz < MIN_SLOT_RATE_HZ)
    clock = SlotClock.nearest(slot_rate_hz)
    step = clock.step_cycles(bridged_slots)
    phase = clock.phase_cycles(DEFAULT_SAMPLE_PHASE, step)
    sampling = replace(sampling, phase=phase / clock.slot_cycles, step=step / clock.slot_cycles)
    for mode, wanted in ADC_FORMS:
        sample_clock = SampleClock.nearest(mode, min(wanted * clock.rate_hz, MAX_ADC_RATE_HZ))
        samples = sample_clock.rate_hz / clock.rate_hz
        demand = capacity.sampling(mode, samples)
        most_hz, _ = demand.highest_rate(None, clock.clock_hz)
        most_hz = min(most_hz, USB_BYTES_PER_S / demand.bytes_out)
        if most_hz >= clock.rate_hz and round(samples, 2) >= ADC_LEAST_SAMPLES:
            step, lead = _ADC_STEPS[mode], 1 / clock.slot_cycles - _ADC_START_S * clock.rate_hz
            return replace(
                sampling, adc_samples=samples, adc_lead=lead, adc_step=step, adc_keeps_up=True
            )
    return sampling
