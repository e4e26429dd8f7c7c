"""A user's own channels, made ready for a study."""

import math
import os
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray
from .._limits import MAX_SUBCARRIERS
from ..channels.fading import unit_power
from ..files import load_channels


def known_part(H: ComplexArray) -> ComplexArray:
    """Return a flat channel as it is, and a band without the subcarriers that are all zero, which are unknown."""
    return H[H.any(axis=(1, 2))] if H.ndim == 3 and H.any() else H


def refuse_peak(peak: float | None) -> None:
    """Refuse a peak limit for a band."""
    if peak:
        raise ValueError(
            "--peak limits a flat channel's symbols, but a band's peaks come from all its subcarriers together. "
            "Leave it out, or measure them with link --waveform ofdm."
        )


def shuffled_snapshots(
    channels: ArrayLike | str | os.PathLike[str], users: int | None, antennas: int | None, seed: int
) -> ComplexArray:
    """Return the first users and antennas of a file or an array, at unit mean entry power, in a seeded order.

    Four axes are bands, (snapshots, subcarriers, users, antennas). Their unknown subcarriers count for no power.
    """
    H = load_channels(channels) if isinstance(channels, (str, os.PathLike)) else _checks.numeric("channels", channels)
    if H.ndim not in (2, 3, 4) or not H.size:
        raise ValueError(
            "channels must have shape (snapshots, users, antennas) or (snapshots, subcarriers, users, antennas), "
            f"but has shape {H.shape}."
        )
    H = np.array(_checks.complex_array("channels", H, H.shape), ndmin=3)
    if (users or 0) > H.shape[-2] or (antennas or 0) > H.shape[-1]:
        raise ValueError(
            f"the file has only {H.shape[-2]} users and {H.shape[-1]} antennas. Leave out --users and --antennas."
        )
    H = unit_power(H[..., :users, :antennas])
    powers, name = np.mean(np.abs(H) ** 2, axis=(-2, -1)), "snapshot(s)"
    if H.ndim == 4:
        _checks.integer("the number of subcarriers", H.shape[1], 1, MAX_SUBCARRIERS)
        known = np.mean(powers > 0)
        H, powers, name = H * math.sqrt(known), known * powers.max(axis=0)[powers.any(axis=0)], "subcarrier(s)"
    if faint := np.count_nonzero(powers < 1e-3):
        warnings.warn(
            f"{faint:,} {name} are over 30 dB below the mean, as unused subcarriers are. They count too"
            + (", unless you set them to zero." if H.ndim == 4 else "."),
            stacklevel=3,
        )
    return np.random.default_rng(seed).permutation(H)
