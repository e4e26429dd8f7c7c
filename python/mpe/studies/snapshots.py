"""A user's own channels, made ready for a study."""

import hashlib
import math
import os
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray
from .._limits import MAX_SUBCARRIERS
from ..channels.emptiness import FAINT_DB, empty_matrices
from ..channels.fading import unit_power
from ..io.channels import load_channels

_LEAVE_OUT = "Leave them out with `skip_empty=True` as the file is loaded."


def known_part(H: ComplexArray) -> ComplexArray:
    """Return a flat channel as it is, and a band without the subcarriers that are all zero, which are unknown."""
    return H[H.any(axis=(1, 2))] if H.ndim == 3 and H.any() else H


def refuse_peak(peak: float | None) -> None:
    """Refuse a peak limit for a band."""
    if peak:
        raise ValueError(
            "`peak` limits a flat channel's symbols, but a band's peaks come from all its subcarriers together. "
            "Leave it out, or measure them on a simulated link with the OFDM waveform."
        )


def warn_of_empty(H: ComplexArray) -> None:
    """Warn of what counts in a result although it holds no channel: snapshots, a band's subcarriers, and users."""
    empty = empty_matrices(H)
    name = "snapshots"
    if H.ndim == 4:
        heard = H.any(axis=(-2, -1))
        if dead := np.count_nonzero(~heard.any(axis=1)):
            warnings.warn(f"{dead:,} of {len(H):,} snapshots are all zero. {_LEAVE_OUT}", stacklevel=4)
        empty = (empty & heard).any(axis=0)
        name = "subcarriers"
    if count := np.count_nonzero(empty):
        warnings.warn(
            f"{count:,} of {len(empty):,} {name} look empty: they are over {FAINT_DB} dB below the rest, as unused "
            f"subcarriers are. They count in the result. {_LEAVE_OUT}",
            stacklevel=4,
        )
    absent = np.flatnonzero(~H.any(axis=(*range(H.ndim - 2), -1)))
    if len(absent):
        warnings.warn(
            f"{len(absent):,} of {H.shape[-2]:,} users are all zero, first row {absent[0]}, and cannot be served. "
            "Choose with `keep_users` (users= in load_channels).",
            stacklevel=4,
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
    H = H if H.ndim > 2 else H[None]
    if (users or 0) > H.shape[-2] or (antennas or 0) > H.shape[-1]:
        raise ValueError(
            f"the file has only {H.shape[-2]} users and {H.shape[-1]} antennas. Leave out `users` and `antennas`."
        )
    if H.ndim == 4:
        _checks.integer("the number of subcarriers", H.shape[1], 1, MAX_SUBCARRIERS)
    _checks.finite("channels", H)
    order = np.random.default_rng(seed).permutation(len(H))
    H = np.ascontiguousarray(H[order, ..., :users, :antennas], complex)  # the only copy, since a file may be large
    unit_power(H, out=H)
    if H.ndim == 4:
        H *= math.sqrt(H.any(axis=(-2, -1)).mean())
    warn_of_empty(H)
    return H


def digest_of(channels: ComplexArray | None) -> str | None:
    """Return what names a user's own channels."""
    return None if channels is None else hashlib.sha256(np.ravel(channels).data).hexdigest()[:16]
