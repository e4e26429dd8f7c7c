"""Users and a precoder for one snapshot of a channel file."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray
from ..channels.emptiness import FAINT_DB, empty_matrices
from ..channels.fading import unit_power
from ..io import designs
from ..planning.csi import Csi
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..precoding import Precoding, bit_error_rates
from ..precoding.api import bits_under
from ..precoding.quick_band import error_floors
from ..settings import PlanningSettings
from ..streams import Stream, modulation_of
from .choices import scheme_of
from .snapshots import known_part, refuse_peak, warn_of_empty

DEFAULT_SNR = 15.0


class SnapshotDesign(NamedTuple):
    """A design, with what it was made for."""

    snapshot: int
    offered: int  # users
    users: IntArray  # of each stream, as the file numbers them
    precoding: Precoding  # on a band, for the known subcarriers
    fields: dict[str, Any]  # as they are saved
    bits: IntArray  # in a symbol of each stream

    @property
    def is_band(self) -> bool:
        """Whether it has a precoder for each subcarrier."""
        return self.precoding.U.ndim == 3

    def rows(self) -> list[dict[str, Any]]:
        """Return each stream's figures: on a band, their means."""
        streams = len(self.users)
        powers = np.sum(np.abs(self.precoding.U.reshape(-1, streams)) ** 2, axis=0)
        columns: dict[str, Any] = {
            "user": self.users,
            **({"bits": self.bits} if self.bits.max() > 1 else {}),
            "error_probability": self.precoding.error_probability.reshape(-1, streams).mean(axis=0),
            "share": powers / powers.sum(),
        }
        if not self.is_band:
            columns["angle"] = np.round(np.angle(self.precoding.taps, deg=True), 1) + 0.0  # never -0.0
        return [dict(zip(columns, row)) for row in zip(*columns.values())]


def _place(snapshots: ComplexArray, asked: int | None) -> int:
    """Return which snapshot to design for, and warn if that may be a surprise."""
    empty = empty_matrices(snapshots).reshape(len(snapshots), -1).all(axis=1)
    place = int(np.argmin(empty)) if asked is None else _checks.integer("snapshot", asked, 0, len(snapshots) - 1)
    if not snapshots[place].any():
        raise ValueError(f"every channel of snapshot {place} is zero. Choose another with `snapshot`.")
    if empty[place]:
        warnings.warn(
            f"snapshot {place} looks empty: it is over {FAINT_DB} dB below the rest, as an unused "
            "subcarrier is. This design may be for noise. Choose another with `snapshot`.",
            stacklevel=3,
        )
    elif asked is None and place:
        warnings.warn(f"the first {place:,} snapshot(s) look empty, so using {place}. See `snapshot`.", stacklevel=3)
    warn_of_empty(snapshots[place : place + 1])
    return place


def _plan(planner: Planner, csi: Csi, users_bits: tuple[int, ...] | None) -> Plan:
    """Return the planner's own plan, or one for the streams that it selects with each user's bits as given."""
    if users_bits is None:
        return planner.plan(csi)
    selection = planner.select(csi)
    streams = tuple(stream._replace(bits=users_bits[stream.user]) for stream in selection.streams)
    return planner.design(selection._replace(streams=streams))


def _assessed(plan: Plan, H: ComplexArray, noise: float, estimate_error: float) -> Precoding:
    """Return the exact figures of a plan whose powers and bits the planner chose, on its streams' channels."""
    errors = bit_error_rates(H, plan.U, plan.taps, noise, estimate_error, plan.streams)
    band = [np.ascontiguousarray(part if H.ndim == 3 else part[None], complex) for part in (H, plan.U, plan.taps)]
    floors: Any = error_floors(band[0], band[1], band[2], plan.bits)
    steps: Any = np.zeros(len(floors), np.int64)
    if H.ndim == 3:
        return Precoding(plan.U, plan.taps, errors, steps, floors)
    return Precoding(plan.U, plan.taps, errors, 0, bool(floors[0]))


def design_for_snapshot(
    snapshots: ComplexArray,
    planning: PlanningSettings,
    *,
    snapshot: int | None = None,
    snr: float = DEFAULT_SNR,
    noise: float | None = None,
    estimate_error: float = 0.0,
    keep_users: IntArray | None = None,
    bits: Sequence[int] | None = None,
) -> SnapshotDesign:
    """Select and precode, as `gr-mpe precode` does.

    Args:
        snapshot: The default is the first that is not empty.
        snr: In dB, relative to the snapshot's mean entry power. `noise`, in the channels' own units, overrides it.
        keep_users: The file's number for each row, if only some were read.
        bits: In a symbol of each of a user's streams: one number, or one for each user on offer. Users with one stream
            are selected as if all had the mean.
    """
    place = _place(snapshots, snapshot)
    whole = snapshots[place].copy()
    H = known_part(whole)
    offered, antennas = H.shape[-2:]
    is_band = H.ndim == 3
    if is_band:
        refuse_peak(planning.peak)
    rms = np.abs(H).max() / np.abs(unit_power(H)).max()  # squares might overflow
    noise = noise or _checks.noise_at(snr) * planning.power * rms**2
    users_bits = None
    if bits is not None:
        users_bits = bits_under(planning.modulation, bits[0] if len(bits) == 1 else bits, offered, "user")
        if planning.modulation == "bpsk":
            planning = replace(planning, modulation=modulation_of([Stream(0, bits=round(sum(users_bits) / offered))]))
    scheme = scheme_of(planning)
    if scheme.warning():
        warnings.warn(scheme.warning(), stacklevel=2)
    planning = replace(planning, max_users=scheme.max_users(antennas, offered, planning.max_users))
    plan = _plan(Planner(planning, independent=True), Csi.of(H, noise, estimate_error), users_bits)
    if not plan.streams:
        raise ValueError(f"the selector {scheme.selector} chose nobody.")
    precoding = plan.precoding or _assessed(plan, H[..., plan.users, :], noise, estimate_error)
    saved = designs.with_gaps(precoding, whole.any(axis=(1, 2))) if is_band else precoding
    users = plan.users if keep_users is None else keep_users[plan.users]
    each_bits = np.array(plan.bits)
    fields = designs.design_fields(users, each_bits, saved, noise, str(scheme.selector), str(scheme.precoder))
    return SnapshotDesign(place, offered, users, precoding, fields, each_bits)
