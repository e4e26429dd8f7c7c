"""The part of a file's channels that a user wants, without what holds no channel."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray
from ...channels.emptiness import empty_matrices

CHOOSABLE = ("snapshots", "subcarriers", "users", "antennas")  # in the order of a band's axes
Places = int | slice | Sequence[int] | np.ndarray | None  # along one axis, counted from 0


def _places(name: str, wanted: Places, count: int) -> np.ndarray:
    if wanted is None or isinstance(wanted, slice):
        try:
            places = np.arange(*(wanted or slice(None)).indices(count))
        except TypeError:
            raise ValueError(f"{name} must be a slice of whole numbers, but got {_checks.shown(wanted)}.") from None
    else:
        places = np.atleast_1d(_checks.numeric(name, wanted))
    if places.ndim != 1 or not places.size or places.dtype.kind not in "iu":
        raise ValueError(f"{name} must choose at least one of {count:,} by number, but got {_checks.shown(wanted)}.")
    if not 0 <= places.min() <= places.max() < count:
        stray = places.min() if places.min() < 0 else places.max()
        raise ValueError(f"its {name} are numbered from 0 to {count - 1:,}, so there is no {stray:,}.")
    if wanted is not None and len(np.unique(places)) < len(places):
        raise ValueError(f"{name} names one of them twice: {_checks.shown(wanted)}.")
    return places


def chosen(H: ComplexArray, wanted: Mapping[str, Places]) -> ComplexArray:
    """Return the wanted snapshots, subcarriers, users and antennas, in the order given."""
    if H.ndim == 3 and wanted["subcarriers"] is not None:
        raise ValueError(
            'to choose subcarriers, mark their axis with f, as in `axes="sfua"`. That keeps a band. '
            "Add `flat=True` to make each subcarrier a snapshot."
        )
    if all(places is None for places in wanted.values()):
        return H
    names = [name for name in CHOOSABLE if H.ndim == 4 or name != "subcarriers"]
    return H[np.ix_(*(_places(name, wanted[name], count) for name, count in zip(names, H.shape)))]


def without_empty(H: ComplexArray) -> ComplexArray:
    """Drop empty snapshots, and set a band's empty subcarriers to zero, which marks them unknown."""
    empty = empty_matrices(H)
    if empty.all():
        raise ValueError("every channel is zero.")
    H[empty] = 0
    kept = ~empty.reshape(len(H), -1).all(axis=1)
    return H if kept.all() else H[kept]


def without_nan(H: ComplexArray, name: str) -> ComplexArray:
    """Do the same for NaN and infinity, with a warning that names the file."""
    sound = np.isfinite(H).all(axis=(-2, -1))
    finite = sound.reshape(len(H), -1).any(axis=1)
    if not finite.any():
        *_, user, antenna = np.argwhere(~np.isfinite(H))[0]
        raise ValueError(f"every snapshot holds NaN or infinity, first at user {user}, antenna {antenna} (from 0).")
    gaps = (~sound[finite]).any(axis=0).sum()
    if H.ndim == 4 and gaps:
        H[~sound] = 0
        warnings.warn(
            f"Set {gaps:,} of {H.shape[1]:,} subcarriers of {name} to zero where they hold NaN or infinity.",
            stacklevel=3,
        )
    if finite.all():
        return H
    warnings.warn(
        f"Skipped {(~finite).sum():,} of {len(H):,} snapshots of {name}: they hold NaN or infinity.", stacklevel=3
    )
    return H[finite]
