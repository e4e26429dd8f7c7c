"""A list of streams, as the arrays that the precoders index with."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray
from ..streams import AXES, MAX_BITS, Stream


class StreamArrays(NamedTuple):
    """What a precoder needs to know of K streams. The arrays are shared between calls, so nothing may change them."""

    firsts: IntArray  # (users,), the row of each user's first stream
    owners: IntArray  # (K,), each stream's user, as an index of `firsts`
    turns: ComplexArray  # (K,), 1 for a stream in phase and i for one in quadrature
    bits: IntArray  # (K,), in a symbol


def each_streams_bits(bits: Any, count: int, of: str = "stream") -> tuple[int, ...]:
    """Check the bits in a symbol, which are one number or one for each of `count`, and return one for each."""
    given = np.asarray(bits, object)
    if given.shape not in ((), (count,)):
        raise ValueError(
            f"bits must be one number, or one for each of the {count} {of}s, but got {_checks.shown(bits)}."
        )
    try:
        return tuple(_checks.integer("bits", each, 1, MAX_BITS) for each in np.broadcast_to(given, count))
    except ValueError as error:
        raise ValueError(f"{error} They are bits on one real axis: QAM is two streams, each with half.") from None


@functools.lru_cache(maxsize=1024)
def from_axes(axes: tuple[int, ...], bits: tuple[int, ...]) -> StreamArrays:
    """Return the arrays of streams that lie on these axes. Each 0 begins another user."""
    bits = each_streams_bits(bits, len(axes))
    is_first = np.array(axes) == 0
    return StreamArrays(
        firsts=np.flatnonzero(is_first),
        owners=np.cumsum(is_first) - 1,
        turns=np.where(is_first, 1, 1j),
        bits=np.array(bits, np.int64),
    )


@functools.lru_cache(maxsize=1024)
def evenly(users: int) -> StreamArrays:
    """Return the arrays for users that each have one BPSK stream."""
    return from_axes((0,) * users, (1,) * users)


def checked_streams(streams: Sequence[Stream], rows: int) -> StreamArrays:
    """Check that there is a stream for each row of H and that a user's are adjacent, and return their arrays."""
    if len(streams) != rows:
        raise ValueError(
            f"streams must have an entry for each of H's {rows} rows, but has {len(streams)}. "
            "Repeat the row of a user that has two streams."
        )
    for row, stream in enumerate(streams):
        if not isinstance(stream, Stream):
            raise ValueError(f"streams must hold Stream objects, but got {_checks.shown(stream)}. Try streams_of.")
        follows_its_user = row > 0 and streams[row - 1][:2] == (stream.user, stream.axis - 1)
        if not (stream.axis == 0 or (follows_its_user and stream.axis < AXES)):
            raise ValueError(
                f"streams must give a user axis 0 and then, at most, axis 1 in the next row, but row {row} is {stream}."
            )
    return from_axes(tuple(stream.axis for stream in streams), tuple(stream.bits for stream in streams))


def axes_of_equal_rows(H: np.ndarray) -> IntArray:
    """Return each row's axis, (..., K), if two equal adjacent rows of H are one user's two streams."""
    is_repeat = (H[..., 1:, :] == H[..., :-1, :]).all(axis=-1)
    axes = np.zeros(H.shape[:-1], np.int64)
    for row in range(1, H.shape[-2]):
        axes[..., row] = is_repeat[..., row - 1] & (axes[..., row - 1] == 0)
    return axes


def streams_or_bpsk(streams: Sequence[Stream] | None, rows: int) -> StreamArrays:
    """Return the arrays of some streams, or for None those of a BPSK user in each row."""
    return evenly(rows) if streams is None else checked_streams(streams, rows)
