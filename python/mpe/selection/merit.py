"""The figure of merit for a set of users."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import RealArray


def _probabilities(value: ArrayLike) -> RealArray:
    rule = "error_probability must be real numbers from 0 to 1, one for each user"
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{rule}, but its rows differ in length.") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{rule}, but got {_checks.shown(value)}.")
    sound = (array >= 0) & (array <= 1)
    if not sound.all():
        raise ValueError(f"{rule}, but got {_checks.shown(array[~sound].flat[0])}.")
    return np.atleast_1d(array).astype(float, copy=False)


def throughput(error_probability: ArrayLike, frame_bits: int, priorities: ArrayLike = 1.0) -> float:
    """Return the bits per channel use that arrive in error-free frames: sum over users of (1 - P)^frame_bits.

    Args:
        error_probability: P, one for each user, from 0 to 1.
        frame_bits: The length of a frame.
        priorities: The weight of each user's term, one number or one per user.
    """
    errors = _probabilities(error_probability)
    frame_bits = _checks.integer("frame_bits", frame_bits, 1)
    weights = _checks.per_user("priorities", priorities, errors.shape[-1], zero_ok=True)
    return float((weights * (1 - errors) ** frame_bits).sum())
