"""From the settings of one case to a checked point of a sweep. Flags and study files both come through here."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ... import _checks
from ..._arrays import ComplexArray
from ..._limits import MAX_BATCH_ENTRIES
from ...channels.standard import check_model
from ...planning.rates import CODE_CHOICES
from ...selection.schemes import Scheme
from ...settings import PlanningSettings, RoomSettings
from ..snapshots import refuse_peak
from ..tables import CAPACITY
from .batches import Effort
from .counting import MOST_FRAME_BITS
from .settings import BandSettings, SweepSettings
from .trials import Point

USUAL_ANTENNAS = 2
USUAL_USERS = 50
PLANNED = ("frame_bits", "code", "peak", "fair")  # the planner's settings that a point has, beside its scheme
BOUND = Scheme("all", CAPACITY)


class Task(NamedTuple):
    """One row to come."""

    tags: Mapping[str, Any]  # its columns beside the point's own
    point: Point
    effort: Effort
    snapshots: ComplexArray | None


def _band_fields(band: BandSettings, snapshots: ComplexArray | None) -> dict[str, Any]:
    """Return the fields of a point on a band, or none for a flat channel."""
    _checks.number("`delay_spread` (in seconds)", band.delay_spread, 0, band.subcarriers / 4 / band.sample_rate)
    if band.channel_model:
        check_model(band.channel_model, band.delay_spread)
    draws_bands = bool(band.delay_spread or band.channel_model)
    if snapshots is None:
        return band.as_dict() if draws_bands else {}
    if draws_bands:
        name = "channel_model" if band.channel_model else "delay_spread"
        raise ValueError(f"`{name}` draws channels, and `channels` gives them. For a file's band, put f in `axes`.")
    return {"subcarriers": snapshots.shape[1]} if snapshots.ndim == 4 else {}


def _check(point: Point, effort: Effort) -> None:
    if point.subcarriers:
        refuse_peak(point.peak)
        entries = point.subcarriers * point.antennas * point.users
        if entries > MAX_BATCH_ENTRIES:
            raise ValueError(
                f"a band of {entries:,} entries passes the limit of {MAX_BATCH_ENTRIES:,}. Offer fewer users."
            )
    if (effort.stop_errors or effort.stop_precision) and not point.symbols:
        raise ValueError("`stop_errors` and `stop_precision` go by counted errors, so give `symbols` too.")
    if point.counts_packets and point.frame_bits > MOST_FRAME_BITS:
        raise ValueError(
            f"with `symbols` and a `code`, a packet must fit a payload. Give `frame_bits` of up to {MOST_FRAME_BITS:,}."
        )


def task_of(settings: Mapping[str, Any], snapshots: ComplexArray | None, tags: Mapping[str, Any]) -> Task:
    """Check one value of each of `run_sweep`'s keywords, whose methods are loaded and whose sizes are checked."""
    own = SweepSettings.among(settings).as_dict()
    effort = Effort(*(own.pop(name) for name in Effort._fields))
    planning = PlanningSettings.among({name: settings[name] for name in PLANNED if name in settings})
    _checks.choice("code", planning.code, CODE_CHOICES)
    own |= {name: getattr(planning, name) for name in PLANNED}
    own |= {name: settings[name] for name in Scheme._fields}
    own |= _band_fields(BandSettings.among(settings), snapshots)
    users, antennas = settings.get("users", USUAL_USERS), settings.get("antennas", USUAL_ANTENNAS)
    if snapshots is not None:
        users, antennas = snapshots.shape[-2:]
        effort = effort._replace(draws=min(effort.draws, len(snapshots)))
    point = Point(antennas, users, RoomSettings(snr=settings["snr"]).snr, **own)
    _check(point, effort)
    if point.precoder == CAPACITY:
        return Task(tags, point._replace(symbols=0, code=PlanningSettings.code), Effort(effort.draws), snapshots)
    return Task(tags, point, effort, snapshots)
