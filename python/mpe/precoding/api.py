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
from .stream_arrays import axes_of_equal_rows, checked_streams, each_streams_bits, from_axes, streams_or_bpsk


def _repeated(name: str, value: ArrayLike, H: np.ndarray, each: int) -> RealArray:
    """Check an argument that has a number for each user, and repeat that for each of the user's streams."""
    if H.ndim == 2:
        return _checks.per_user(name, value, len(H), zero_ok=name != "noise").repeat(each)
    return Stack.of(H).per_user(name, value).reshape(H.shape[:-1]).repeat(each, axis=-1)


def bits_under(modulation: str, bits: ArrayLike | None, count: int, of: str = "stream") -> tuple[int, ...]:
    """Return the bits of `count` streams. Under "bpsk", which is the default, and "auto", `bits` may be any."""
    named = MODULATIONS[modulation]
    if named.adapts:
        raise ValueError(
            f'modulation "{modulation}" leaves the bits to a planner, but this call needs them fixed. '
            'Give `bits` with modulation "bpsk" or "auto", or name a fixed one such as "4pam" or "16qam".'
        )
    if bits is None:
        return (named.bits,) * count
    each = each_streams_bits(bits, count, of)
    if modulation not in ("bpsk", "auto") and set(each) - {named.bits}:
        raise ValueError(
            f'modulation "{modulation}" has {named.bits} bit(s) on each stream, but bits is {_checks.shown(bits)}. '
            'Leave out one of the two. Under "auto", a user with two streams may have any bits.'
        )
    return each


def _pairing_equal_rows(
    H: np.ndarray, noise: ArrayLike, method: str | Plugin, bits: tuple[int, ...], keywords: dict[str, Any]
) -> Precoding:
    """Precode channels in which two equal adjacent rows are one user. The matrices of a batch may pair differently."""
    K = H.shape[-2]
    patterns = axes_of_equal_rows(H).reshape(-1, K).tolist()
    streams = [from_axes(tuple(axes), bits) for axes in patterns]
    if H.ndim == 2:
        return precode_matrix(H, noise, method, streams[0], keywords)
    if any(axes != patterns[0] for axes in patterns):
        return precode_batch(H, noise, method, streams, **keywords)
    return precode_batch(H, noise, method, streams[0] if streams else from_axes((0,) * K, bits), **keywords)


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
    bits: ArrayLike | None = None,
) -> Precoding:
    """Design a precoder: x = U s, r = H x + z, and user j decides on Re(taps[j] r_j), for BPSK by its sign.

    Past 2M users no precoder avoids an error floor. The result is then a best effort, with
    `error_floor` set.

    Args:
        H: (K, M), a row per user. It is not conjugated. With leading axes it is a batch, and so
            is every field of the result.
        noise: The variance of z, one number or one per user.
        method: One of `PRECODERS`, or your own: f(H, noise) -> U or (U, taps), given as the function,
            "module:function" or "file.py:function". Its U is scaled to the limits. A name may end in
            arguments, as in "mmse(loading=0.5)".
        power: The limit on sum |U|^2. With `peak`, it may be infinite.
        weights: Priorities in the mean error probability, or in `wmmse`'s sum rate. The closed forms ignore them.
        start: An earlier result, or its U, for an iterative method to continue from.
        estimate_error: The variance of each entry of (true channel - H), one number or one per user.
        peak: The limit on every antenna's amplitude, for every symbol vector.
        seed: For the random start of the two alternating methods.
        modulation: "qpsk" gives each user two adjacent streams, and the result an entry for each. With
            "auto", H has a row for each stream, and two equal adjacent rows are one QPSK user. "4pam" to "16pam" give
            each user one stream of 2 to 4 bits, and "16qam" to "256qam" two.
        bits: In a symbol of each real stream, from 1 to 4: one number, or one per stream. Symbols are Gray-labelled
            PAM of unit mean energy. A modulation other than "bpsk" and "auto" must agree.
    """
    method = precoder_named(method)
    H = _checks.numeric("H", H)
    axes = MODULATIONS[_checks.choice("modulation", modulation, MODULATIONS)].axes
    each = min(axes)
    if H.ndim > 2:
        users = Stack.of(H).K
    else:
        H = _checks.channel_matrix(H, MAX_USERS_SERVED // each)
        users = len(H)
    each_bits = bits_under(modulation, bits, each * users)
    keywords: dict[str, Any] = {
        "power": power,
        "weights": weights,
        "start": start,
        "estimate_error": estimate_error,
        "peak": peak,
        "seed": seed,
    }
    if len(axes) > 1:
        return _pairing_equal_rows(H, noise, method, each_bits, keywords)
    if each > 1:
        noise = _repeated("noise", noise, H, each)
        keywords["estimate_error"] = _repeated("estimate_error", estimate_error, H, each)
        if weights is not None:
            keywords["weights"] = _repeated("weights", weights, H, each)
        H = H.repeat(each, axis=-2)
    streams = from_axes(tuple(range(each)) * users, each_bits)
    if H.ndim > 2:
        return precode_batch(H, noise, method, streams, **keywords)
    return precode_matrix(H, noise, method, streams, keywords)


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
    H: ArrayLike,
    U: ArrayLike,
    taps: ArrayLike,
    noise: ArrayLike,
    *,
    estimate_error: ArrayLike = 0.0,
    bits: ArrayLike = 1,
) -> RealArray:
    """Return each user's exact bit error probability, (K,), under the signal model of `precode`.

    H is (K, M), U is (M, K) and taps is (K,); only the taps' angles matter. With `estimate_error`
    the result is the mean over the unknown error. That is exact up to 16 bits in all, and past them
    it treats the error as Gaussian noise of its mean power. All may have the same leading axes.

    `bits` are those in a symbol of each stream, as for `precode`. A stream's thresholds lie midway between its own
    levels, as H says that they arrive.
    """
    H = _checks.numeric("H", H)
    if isinstance(bits, int) and bits == 1:
        return bit_error_rates(H, U, taps, noise, estimate_error)
    rows = Stack.of(H).K if H.ndim > 2 else len(_checks.channel_matrix(H, MAX_USERS_SERVED))
    streams = [Stream(row, bits=count) for row, count in enumerate(each_streams_bits(bits, rows))]
    return bit_error_rates(H, U, taps, noise, estimate_error, streams)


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
