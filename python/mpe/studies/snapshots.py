"""A user's own channels, made ready for a study."""

import os
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray
from ..channels.fading import unit_power
from ..files import load_channels


def shuffled_snapshots(
    channels: ArrayLike | str | os.PathLike[str], users: int | None, antennas: int | None, seed: int
) -> ComplexArray:
    """Return the first users and antennas of a file or an array, at unit mean entry power, in a seeded order."""
    H = load_channels(channels) if isinstance(channels, (str, os.PathLike)) else _checks.numeric("channels", channels)
    if H.ndim not in (2, 3) or not H.size:
        raise ValueError(f"channels must have shape (snapshots, users, antennas), but has shape {H.shape}.")
    H = _checks.complex_array("channels", H, H.shape).reshape(-1, *H.shape[-2:])
    if (users or 0) > H.shape[1] or (antennas or 0) > H.shape[2]:
        raise ValueError(
            f"the file has only {H.shape[1]} users and {H.shape[2]} antennas. Leave out --users and --antennas."
        )
    H = unit_power(H[:, :users, :antennas])
    if faint := np.count_nonzero(np.mean(np.abs(H) ** 2, axis=(1, 2)) < 1e-3):
        warnings.warn(
            f"{faint:,} snapshot(s) are over 30 dB below the mean, as unused subcarriers are. They count too.",
            stacklevel=3,
        )
    return np.random.default_rng(seed).permutation(H)
