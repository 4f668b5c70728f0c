"""`apply_channel` passes slots that the user has made through the model's channel."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmlink.channel import likelihood
from ppmlink.channel.model import slip_slots
from ppmlink.channel.options import Channel, for_scheme
from ppmlink.errors import InputError
from ppmlink.linktest.model.simulate import channel_model
from ppmlink.modem.scheme_file import SchemeLike, load_scheme
from ppmlink.units import check_seed, whole_numbers


@whole_numbers
def apply_channel(
    slots: ArrayLike,
    channel: Channel,
    *,
    seed: int | None = None,
    scheme: SchemeLike | None = None,
    soft: bool = True,
    threshold: float | None = None,
    slot_rate_hz: float | None = None,
) -> NDArray[Any]:
    """Pass slots through the channel and the receiver that `simulate` models.

    The slots may be any sequence, with runs of any length. Soft levels therefore come from a
    receiver that knows the timing and the levels of darkness and of a mean pulse, where that of
    `simulate` estimates them. Behind a filter or with moved edges, it averages the middle half of
    each slot.

    Args:
        slots: 0 or 1 each, as from `modulate`. Rows are sent one after another.
        channel: The impairments.
        seed: The same seed gives the same noise and fades; without one they are new.
        scheme: The scheme of these slots. Only fields of `Channel` that are per bit need it.
        soft: False for a comparator's decisions.
        threshold: The comparator's, in pulse amplitudes, or in volts with a front end.
        slot_rate_hz: The time scale of bandwidth, flicker and front ends; 1e6 by default.

    Returns:
        An array of the same shape, or with `Channel.slip` a flat one of about the same length.
        It holds float32 levels, 0 for dark and 1 for a mean pulse, or with `Channel.photons`
        photon counts. Hard decisions are uint8.

    Raises:
        InputError: A slot is not 0 or 1, or the settings do not go together.

    Example:
        >>> from ppmlink import Channel
        >>> apply_channel([1, 0, 0, 1], Channel(miss=1), soft=False).tolist()
        [0, 0, 0, 0]
        >>> apply_channel([1, 0, 0, 1], Channel(snr_db=40), seed=1).round().astype(int).tolist()
        [1, 0, 0, 1]
    """
    sent = np.asarray(slots)
    if sent.dtype.kind not in "buif" or not ((sent == 0) | (sent == 1)).all():
        raise InputError("slots must be 0 or 1; `modulate` makes them from symbols")
    check_seed(seed)
    channel = channel if scheme is None else for_scheme(channel, load_scheme(scheme))
    model = channel_model(channel, slot_rate_hz, "soft" if soft else "host", threshold)
    model = replace(model, known_levels=True)
    if not sent.size:
        return np.empty(sent.shape, np.float32 if soft else np.uint8)
    rng = np.random.default_rng(seed)
    seed = int(rng.integers(1 << 63)) if seed is None else seed
    received = model.transmit(sent.astype(np.uint8).ravel(), rng, seed=seed)
    if soft and channel.photons is not None:
        zero, pulse = likelihood.count_scale(channel)
        counts = (received.astype(np.float64) + channel.ambient) * pulse + zero
        whole = model.slot_by_slot and channel.snr_db is None
        received = (np.rint(counts) + 0.0 if whole else counts).astype(np.float32)
    if channel.slip:
        return slip_slots(received.reshape(1, -1), rng, channel.slip)[0]
    return received.reshape(sent.shape)
