"""The design for the modulation "adaptive": beams, and then each stream's power, bits and code.

At the error rates that a code works at, `mpe` is all but widely linear MMSE with searched taps, so that stands in.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from ..precoding.methods import method_for
from ..settings import PlanningSettings
from ..streams import MAX_BITS, Stream, streams_of
from .coupling import coupling_of, is_by_outage
from .csi import Selection
from .design import MPE_METHODS, USUAL_BITS, for_users
from .loading import load
from .modes import allowed_modes, in_modes, tables_for
from .quick_design import Design, quick_beams
from .shortcuts import Effort

_HOPELESS = 0.99  # a stream that loses this share of its packets is left out, unless all do
_EVENING = 0.7  # a beam is divided by this power of its size on each subcarrier. From 0.4 to 1, goodput moves by 1%.


class Loaded(NamedTuple):
    """A selection's design. The arrays have an entry for each of its streams, even those that are left out."""

    beams: Design  # before any power was shared, for the next design to continue from
    streams: tuple[Stream, ...]  # those that are sent
    places: IntArray  # of those in the selection
    U: ComplexArray
    taps: ComplexArray
    goodput: RealArray  # bits in a symbol


def _evened(U: ComplexArray, settings: PlanningSettings) -> ComplexArray:
    """Return beams of unit mean power. A formula's are evened over the band, since a deep fade is not worth filling.

    So are those of `wmmse`: a stream has one mode for the whole band, and its own shape gives less goodput.
    """
    sizes = np.sum(U.real**2 + U.imag**2, axis=1, keepdims=True) + 1e-300
    if method_for(settings.precoder).seconds is not None:
        U = U * sizes ** (-_EVENING / 2)
        sizes = sizes ** (1 - _EVENING)
    return U / np.sqrt(sizes.mean(axis=0))


def _receivers_taps(gains: ComplexArray) -> ComplexArray:
    """Return the MMSE taps, which receivers find for themselves, from (subcarriers, streams, beams) whitened gains."""
    own = np.diagonal(gains, axis1=1, axis2=2)
    variance = 2 + np.sum(np.abs(gains) ** 2, axis=2)
    pseudo_variance = np.sum(gains**2, axis=2)
    return np.exp(-1j * np.angle(variance * own - pseudo_variance * own.conj()))


def adaptive_design(
    selection: Selection, settings: PlanningSettings, effort: Effort, last: Design | None = None, turn: int = 0
) -> Loaded:
    """Return the design for some streams, whose own bits do not count. The other arguments are `quick_design`'s."""
    csi = selection.csi
    users = csi.users.tolist()
    if settings.precoder == "wl-mmse-joint":
        settings = dataclasses.replace(settings, precoder="mpe")
    weights = for_users(settings.weights, csi.users) * for_users(selection.priorities, csi.users)
    if settings.precoder not in MPE_METHODS and weights.any():  # so that it does not switch off a favoured user
        settings = dataclasses.replace(settings, weights=dict(zip(users, weights.tolist())))
    if not csi.is_band:  # one channel has no neighbours to take its taps from
        effort = effort._replace(fresh=1.0)
    band = csi if csi.is_band else csi._replace(H=csi.H[None])
    beams = quick_beams(Selection(band, streams_of(users)), settings, effort._replace(stepped=0), last, turn)
    U = math.sqrt(settings.power) * _evened(beams.U, settings)
    taps = beams.taps
    if csi.is_on_air and settings.precoder != "mpe":  # whose taps are these already
        taps = _receivers_taps(np.matmul(beams.channels, U) / math.sqrt(settings.power * len(users)))
    U, taps = (U, taps) if csi.is_band else (U[0], taps[0])

    tables = tables_for(selection.frame_bits or USUAL_BITS, csi.is_on_air, is_by_outage(csi.H, csi.is_on_air))
    offered = streams_of(users, MAX_BITS)
    powers, modes, failures = load(
        coupling_of(csi.H, U, taps, csi.noise, csi.estimate_error, csi.is_on_air),
        tables,
        allowed_modes(offered, selection.code or "none", adapts=True),
        weights / (weights.max() or 1),
        np.array([stream.axis == 0 for stream in offered]),
    )
    if np.any((powers > 0) & (failures < _HOPELESS)):
        powers[failures >= _HOPELESS] = 0
    powers /= powers.sum()
    places = np.flatnonzero(powers)
    streams = in_modes(streams_of(csi.users[places].tolist()), modes[places])
    goodput = np.where(powers > 0, tables.rates[modes] * (1 - failures), 0.0)
    return Loaded(beams, streams, places, U * np.sqrt(powers), taps, goodput)
