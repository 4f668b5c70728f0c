"""Warnings for a result: the model cannot follow a board, or the decoder suits another channel."""

from collections.abc import Iterator

import numpy as np

from ppmlink.channel import likelihood, modules, receiver
from ppmlink.channel.model import ChannelModel
from ppmlink.channel.options import Channel
from ppmlink.errors import option
from ppmlink.modem.modulate import modulate
from ppmlink.modem.scheme import Scheme

# The options that make one pulse read brighter than another.
_UNEVEN_PULSES = {"snr_db", "ebn0_db", "photons", "scintillation", "bandwidth", "front_end"}
_TRIAL_SLOTS = 1 << 15
# In a slot. Fewer hardly show in the longest run that the emulator can make.
_NOTABLE_SLIPS = 1e-6
# The recovered clock may drift this far through darkness and still come back to the same slot.
_BRIDGED_SLOTS = 0.4
# Outages are exponentially long, and one in 3,000 exceeds its mean so many times.
_LONG_OUTAGE = 8


def caveats(model: ChannelModel, scheme: Scheme) -> Iterator[str]:
    """A warning for each way in which a board would do worse, or could not do the same."""
    channel = model.channel
    if (module := modules.find(channel.front_end)) and (text := module.caveat(model.slot_rate_hz)):
        yield text
    if model.soft and channel.front_end is not None and not model.sampling.adc_keeps_up:
        yield (
            "the model cannot follow a board here: its ADC is too slow for soft decisions at this "
            f"{option('slot_rate_hz')}, so these figures are for a faster one"
        )
    if not model.slot_by_slot and not channel.blocked and _slips(model, scheme):
        yield (
            "the model cannot follow timing recovery, which begins to slip on this channel, so a "
            f"real receiver may differ widely; measure on {option('port', 'emu://')}"
        )
    # An ideal decoder is told the mean light of independent slots, and nothing of fades.
    told = receiver.knows_channel(scheme) and model.slot_by_slot and not channel.scintillation
    if model.soft and not told:
        yield from unmatched_soft_decoder(scheme, channel)


def unmatched_soft_decoder(scheme: Scheme, channel: Channel) -> Iterator[str]:
    """A warning if a board's soft decoder may lose to hard decisions on this channel.

    That decoder adds up the light above half a pulse in each codeword's slots, which is maximum
    likelihood in Gaussian noise. Where slots are inverted, it lets one unusually bright false pulse
    outvote several true ones. Where codewords differ in weight, half a pulse is the wrong level for
    photon counts and for blocked slots. For PPM the brightest slot is always the likeliest.
    """
    if scheme.codewords.sum(axis=1).max() == 1:
        return
    uneven = not _UNEVEN_PULSES.isdisjoint(channel.changes())
    inverted = likelihood.inversions(channel) != likelihood.Crossover()
    off_centre = channel.photons or (uneven and channel.block_rate)
    if (uneven and inverted) or (off_centre and not receiver.constant_weight(scheme)):
        yield (
            "the soft decoder assumes Gaussian noise and is not matched to this channel, so hard "
            f"decisions may do better; compare with {option('decode', 'host')}"
        )


def _slips(model: ChannelModel, scheme: Scheme) -> bool:
    channel, drift = model.channel, abs(model.channel.clock_offset) * 1e-6
    if not model.soft:
        outage = max(
            channel.block_slots * bool(channel.block_rate),
            channel.fade_slots * bool(channel.scintillation),
        )
        if drift * _LONG_OUTAGE * outage > _BRIDGED_SLOTS:
            return True
        if drift * scheme.longest_dark_run > model.sampling.step:
            return True
    rng = np.random.default_rng(0)
    frames = -(-_TRIAL_SLOTS // scheme.frame_slots)
    sent = modulate(scheme, rng.integers(scheme.alphabet, size=(frames, scheme.symbols_per_frame)))
    return model.read(sent, rng).slips_per_slot > _NOTABLE_SLIPS
