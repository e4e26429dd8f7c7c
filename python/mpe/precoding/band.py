"""One plan for every subcarrier of an OFDM band."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray
from .._plugins import takes_estimate_error
from ..streams import Stream, streams_of
from . import stacks
from .api import precode_streams
from .error.probability import SEARCHING_LIMIT
from .methods import precoder_named
from .problem import CannotServe, Precoding
from .solver.band_search import solve_band
from .solver.search import USES_ML_TAPS
from .stream_arrays import checked_streams


def _without(dead: np.ndarray, H: np.ndarray, design: Callable[[ComplexArray], Precoding]) -> Precoding:
    """Design for a band, and leave some subcarriers silent."""
    if dead.all() or not dead.any():
        return design(H)
    found: Any = design(np.where(dead[:, None, None], H[np.argmin(dead)], H))
    found.U[dead] = 0
    found.error_probability[dead] = 0.5
    found.error_floor[dead] = True
    return found


def _around_gaps(H: np.ndarray, design: Callable[[ComplexArray], Precoding]) -> Precoding:
    """Leave silent the subcarriers that nobody hears, and a few singular ones if the method refuses them."""
    try:
        return _without(~H.any(axis=(1, 2)), H, design)
    except CannotServe:
        if not (H.size and np.isfinite(H).all()):
            raise
        ranks = np.linalg.matrix_rank(H) + np.linalg.matrix_rank(np.concatenate([H.real, H.imag], axis=-1))
        singular = ranks < np.median(ranks)
        if not singular.any():
            raise
    return _without(singular, H, design)


def _revived(start: Precoding | ArrayLike) -> Precoding | ArrayLike:
    """Fill the zeros that a last plan has on its dead subcarriers, where any start will do."""
    U = _checks.numeric("start", start.U if isinstance(start, Precoding) else start)
    if U.ndim >= 2:
        U = np.where(U.any(axis=(-2, -1), keepdims=True), U, 1)
    return dataclasses.replace(start, U=U) if isinstance(start, Precoding) else U


def _with_error_as_noise(
    H: np.ndarray, noise: ArrayLike, estimate_error: ArrayLike, power: float
) -> tuple[ArrayLike, ArrayLike]:
    """Return the noise with the mean effect of an estimate's error, and no error. Bad values are left to be refused."""
    stack = stacks.Stack.of(H)
    noises = stack.per_user("noise", noise)
    variances = stack.per_user("estimate_error", estimate_error)
    if (noises > 0).all() and (variances >= 0).all() and np.isfinite(variances).all():
        return noises + variances * _checks.positive("power", power), 0.0
    return noise, estimate_error


def precode_band(
    H: ArrayLike,
    noise: ArrayLike,
    method: Any = "mpe",
    *,
    power: float = 1.0,
    weights: ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    start: Precoding | ArrayLike | None = None,
    streams: Sequence[Stream] | None = None,
    roughly: bool = False,
) -> Precoding:
    """Precode (subcarriers, streams, M), in order of frequency. Arguments and result are those of a batch.

    `mpe` and `mpe-ml` run as one compiled call on the caller's thread, without the GIL. They aim at the band's mean
    error probability, so a subcarrier with few errors may stop short of its own minimum. They search with
    `estimate_error` as its mean noise, but report the exact error probability. Other methods run as a plain batch.
    For PAM of over 10 bits in all, the mean noise stands in the report too: each bit doubles the exact cost.

    Args:
        H: The channels.
        noise: Broadcast against (subcarriers, streams), as are `weights` and `estimate_error`.
        method: A precoder.
        power: The limit on each subcarrier.
        weights: Priorities in the mean error probability.
        estimate_error: The variance of each entry of (true channel - H).
        start: The last plan for the same users, used on the subcarriers where it is the better start.
        streams: One for each row. By default each row is a user with one stream.
        roughly: Take the error as its mean noise at any number of bits. A user's function that asks for the error
            is still given it apart.
    """
    method = precoder_named(method)
    array = _checks.numeric("H", H)
    if array.ndim != 3:
        raise ValueError(f"H must be (subcarriers, users, antennas), but has shape {array.shape}. Try H[None].")
    if start is not None:
        start = _revived(start)
    if streams is None:
        streams = streams_of(range(array.shape[1]))
    bits = checked_streams(streams, array.shape[1]).bits
    roughly = roughly or bits.sum() > max(len(bits), SEARCHING_LIMIT)
    if roughly and array.size and not takes_estimate_error(method):
        noise, estimate_error = _with_error_as_noise(array, noise, estimate_error, power)
        roughly = False
    if not (isinstance(method, str) and method in USES_ML_TAPS and array.size):
        design = functools.partial(
            precode_streams,
            noise=noise,
            method=method,
            streams=streams,
            power=power,
            weights=weights,
            estimate_error=estimate_error,
            start=start,
            roughly=roughly,
        )
        return _around_gaps(array, design)
    stack, band = stacks.flattened(array)
    power = _checks.positive("power", power)
    noises = stack.per_user("noise", noise)
    variances = stack.per_user("estimate_error", estimate_error)
    priorities = stack.per_user("weights", 1.0 if weights is None else weights)
    U, taps = stack.starts(start)

    def check(part: slice) -> tuple[Any, ...]:
        channels, errors = stacks.whitened(band[part], noises[part], variances[part], power)
        starts = stacks.checked_starts(band[part], U[part], None if taps is None else taps[part])
        return channels, power, stacks.priorities(priorities[part]), errors, bits, USES_ML_TAPS[method], *starts

    fields: tuple[Any, ...] = solve_band(*stacks.checked(stack, check))
    return Precoding(*fields)
