"""The public functions of precoding: they check their arguments and call the kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import RealArray
from .._limits import MAX_USERS_SERVED
from .._plugins import Plugin
from ..streams import MODULATIONS, Stream
from .batches import error_probability_batch, precode_batch
from .error.probability import assess
from .methods import check_streams, precoder_named
from .problem import Precoding, whiten
from .single import precode_matrix, relative_errors
from .stacks import Stack
from .stream_arrays import axes_of_equal_rows, checked_streams, evenly, from_axes, streams_or_bpsk


def _repeated(name: str, value: ArrayLike, H: np.ndarray, each: int) -> RealArray:
    """Check an argument that has a number for each user, and repeat that for each of the user's streams."""
    if H.ndim == 2:
        return _checks.per_user(name, value, len(H), zero_ok=name != "noise").repeat(each)
    return Stack.of(H).per_user(name, value).reshape(H.shape[:-1]).repeat(each, axis=-1)


def _pairing_equal_rows(
    H: np.ndarray, noise: ArrayLike, method: str | Plugin, bits: int, keywords: dict[str, Any]
) -> Precoding:
    """Precode channels in which two equal adjacent rows are one user. The matrices of a batch may pair differently."""
    K = H.shape[-2]
    patterns = axes_of_equal_rows(H).reshape(-1, K).tolist()
    streams = [from_axes(tuple(axes), (bits,) * K) for axes in patterns]
    if H.ndim == 2:
        return precode_matrix(H, noise, method, streams[0], keywords)
    if any(axes != patterns[0] for axes in patterns):
        return precode_batch(H, noise, method, streams, **keywords)
    return precode_batch(H, noise, method, streams[0] if streams else evenly(K, 1, bits), **keywords)


def precode(
    H: ArrayLike,
    noise: ArrayLike,
    method: str | Callable[..., Any] = "mpe",
    *,
    power: float = 1.0,
    weights: ArrayLike | None = None,
    start: Precoding | ArrayLike | None = None,
    estimate_error: ArrayLike = 0.0,
    peak: float | None = None,
    seed: int = 0,
    modulation: str = "bpsk",
) -> Precoding:
    """Design a precoder for BPSK: x = U s, r = H x + z, and user j decides sign(Re(taps[j] r_j)).

    Past 2M users no precoder avoids an error floor. The result is then a best effort, with
    `error_floor` set.

    Args:
        H: (K, M), a row per user. It is not conjugated. With leading axes it is a batch, and so
            is every field of the result.
        noise: The variance of z, one number or one per user.
        method: One of `PRECODERS`, or your own: f(H, noise) -> U or (U, taps), given as the function,
            "module:function" or "file.py:function". Its U is scaled to the limits.
        power: The limit on sum |U|^2. With `peak`, it may be infinite.
        weights: Priorities in the mean error probability. The closed forms ignore them.
        start: An earlier result, or its U, for an iterative method to continue from.
        estimate_error: The variance of each entry of (true channel - H), one number or one per user.
        peak: The limit on every antenna's amplitude, for every symbol vector.
        seed: For the random start of the two alternating methods.
        modulation: "qpsk" gives each user two adjacent streams, and the result an entry for each. With
            "auto", H has a row for each stream, and two equal adjacent rows are one QPSK user.
    """
    method = precoder_named(method)
    H = _checks.numeric("H", H)
    axes, bits, _ = MODULATIONS[_checks.choice("modulation", modulation, MODULATIONS)]
    each = min(axes)
    if H.ndim > 2:
        users = Stack.of(H).K
    else:
        H = _checks.channel_matrix(H, MAX_USERS_SERVED // each)
        users = len(H)
    keywords: dict[str, Any] = {
        "power": power,
        "weights": weights,
        "start": start,
        "estimate_error": estimate_error,
        "peak": peak,
        "seed": seed,
    }
    if len(axes) > 1:
        return _pairing_equal_rows(H, noise, method, bits, keywords)
    if each > 1:
        noise = _repeated("noise", noise, H, each)
        keywords["estimate_error"] = _repeated("estimate_error", estimate_error, H, each)
        if weights is not None:
            keywords["weights"] = _repeated("weights", weights, H, each)
        H = H.repeat(each, axis=-2)
    if H.ndim > 2:
        return precode_batch(H, noise, method, evenly(users, each, bits), **keywords)
    return precode_matrix(H, noise, method, evenly(users, each, bits), keywords)


def precode_streams(
    H: ArrayLike, noise: ArrayLike, method: str | Callable[..., Any], streams: Sequence[Stream], **keywords: Any
) -> Precoding:
    """Design a precoder for a list of streams. Raise `CannotServe` if the method cannot take or separate them.

    Args:
        H: (K, M) or a batch of such, with a row for each stream. A user with two streams has its row twice.
        noise: The noise variance, one number or one per stream.
        method: As for `precode`.
        streams: One for each row, the same throughout a batch.
        **keywords: `precode`'s power, weights, start, estimate_error, peak and seed, with an entry for each stream.
    """
    method = precoder_named(method)
    H = _checks.numeric("H", H)
    if H.ndim < 2 or 0 in H.shape[-2:]:
        raise ValueError(f"H must have a row per stream and a column per antenna, but has shape {H.shape}.")
    arrays = checked_streams(streams, H.shape[-2])
    check_streams(method, arrays, H.shape[-1])
    if H.ndim > 2:
        return precode_batch(H, noise, method, arrays, **keywords)
    return precode_matrix(_checks.channel_matrix(H, MAX_USERS_SERVED), noise, method, arrays, keywords)


def error_probability(
    H: ArrayLike, U: ArrayLike, taps: ArrayLike, noise: ArrayLike, *, estimate_error: ArrayLike = 0.0
) -> RealArray:
    """Return each user's exact bit error probability, (K,), under the signal model of `precode`.

    H is (K, M), U is (M, K) and taps is (K,); only the taps' angles matter. With `estimate_error`
    the result is the mean over the unknown error. That is exact up to 16 users, and past them
    it treats the error as Gaussian noise of its mean power. All may have the same leading axes.
    """
    return bit_error_rates(H, U, taps, noise, estimate_error)


def bit_error_rates(
    H: ArrayLike,
    U: ArrayLike,
    taps: ArrayLike,
    noise: ArrayLike,
    estimate_error: ArrayLike = 0.0,
    streams: Sequence[Stream] | None = None,
) -> RealArray:
    """Return `error_probability` for some streams, one to a row of H. None stands for BPSK."""
    H = _checks.numeric("H", H)
    if H.ndim > 2:
        return error_probability_batch(H, U, taps, noise, estimate_error, streams)
    H = _checks.channel_matrix(H, MAX_USERS_SERVED)
    U = _checks.complex_array("U", U, H.shape[::-1])
    taps = _checks.complex_array("taps", taps, (len(H),))
    if not taps.all():
        raise ValueError(f"taps must not be 0, but taps[{np.argmin(np.abs(taps))}] is. A unit tap such as 1 will do.")
    noises = _checks.per_user("noise", noise, len(H))
    power = float(np.vdot(U, U).real)
    channel = whiten(H, noises, power)
    errors = relative_errors(estimate_error, noises, power)
    return assess(channel, U, np.exp(1j * np.angle(taps)), errors, streams_or_bpsk(streams, len(H)).bits)[0]
