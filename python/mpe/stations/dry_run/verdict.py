"""From what a dry run measured to whether the computer keeps up, and what would."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ...phy.waveforms import frame_seconds
from ...settings import LinkSettings

LEAST_FILLED = 0.95  # of the air that the settings allow
MOST_LATE = 0.01
_USEFUL_AGE = 0.1  # seconds, after which a walking room has left a plan behind
_USEFUL_FRAMES = 6  # the loop takes a few frames, however long they are
_SAFE_LOAD = 0.6  # of a core, that advice aims for
_SHORT_FRAME = 0.004  # seconds, under which the work for each frame counts
_LONGEST_PAYLOAD = 16384
_ROUND_RATES = (1, 1.25, 2, 2.5, 4, 5, 8)  # times a power of ten

SAMPLES = "making samples"
PLANNING = "planning"
RECEIVING = "receiving"
RESAMPLING = "resampling"


class Measurement(NamedTuple):
    """What a station did on the wall clock."""

    air_share: float  # of the time, that frames filled or that was decoded
    allowed_share: float  # the most that the gap between bursts leaves
    late_share: float
    median_delay: float | None  # seconds: a plan's age on air, or a sample's when it is decoded
    users_served: float  # in a frame, on average
    loads: Mapping[str, float]  # the share of a core that each stage took
    median_users: float = 0.0


def _useful_age(link: LinkSettings) -> float:
    return max(_USEFUL_AGE, _USEFUL_FRAMES * frame_seconds(link))


def _sample_faults(measured: Measurement, transmits: bool) -> list[str]:
    faults = []
    if measured.air_share < LEAST_FILLED * measured.allowed_share:
        verb = "fills" if transmits else "decodes"
        faults.append(
            f"it {verb} {measured.air_share:.1%} of the air, where these settings allow {measured.allowed_share:.1%}"
        )
    if measured.late_share > MOST_LATE:
        faults.append(f"{measured.late_share:.1%} of the {'bursts' if transmits else 'samples'} are late")
    return faults


def _plan_faults(measured: Measurement, link: LinkSettings) -> list[str]:
    if not measured.users_served or measured.median_delay is None:
        return ["nobody is served"]
    if measured.median_delay > _useful_age(link):
        return [f"plans are {1e3 * measured.median_delay:.0f} ms old, past {1e3 * _useful_age(link):.0f} ms"]
    return []


def _round_down(rate: float) -> float:
    decade = 10 ** math.floor(math.log10(rate))
    return decade * max((step for step in _ROUND_RATES if step * decade <= rate), default=1)


def _lower_rate(measured: Measurement, link: LinkSettings, load: float) -> float:
    """Return a round rate at which a load that grows with the samples would leave room to spare."""
    kept_up = min(measured.air_share / measured.allowed_share, 1)
    factor = kept_up * min(_SAFE_LOAD / max(load, 1e-9), 0.8)
    return _round_down(max(factor * link.sample_rate, 1e3))


def _fewer_antennas(link: LinkSettings) -> list[str]:
    return [f"`antennas={link.antennas // 2}`"] if link.antennas > 1 else []


def _for_samples(measured: Measurement, link: LinkSettings, stage: str, transmits: bool) -> list[str]:
    rate = _lower_rate(measured, link, measured.loads[stage])
    advice = [f"`sample_rate={rate / 1e6:g}e6`"]
    seconds = link.sample_rate * frame_seconds(link) / rate
    payload = min(32 * int(link.payload_bytes * _SHORT_FRAME / seconds / 32), _LONGEST_PAYLOAD)
    if payload >= 2 * link.payload_bytes and stage != RESAMPLING:
        advice[0] += f" with `payload_bytes={payload}`"
    elif frame_seconds(link) < _SHORT_FRAME / 2 and stage != RESAMPLING:
        advice[0] += ", or a higher rate than that with a longer `payload_bytes`"
    return advice + _fewer_antennas(link) if transmits else advice


def failure(measured: Measurement, link: LinkSettings) -> str:
    """Return how a station fell behind, its slowest stage and settings to try, or "" if it kept up."""
    transmits = SAMPLES in measured.loads
    sample_faults = _sample_faults(measured, transmits)
    plan_faults = _plan_faults(measured, link) if transmits else []
    if sample_faults:
        stage = SAMPLES if transmits else max(measured.loads, key=measured.loads.__getitem__)
        advice = _for_samples(measured, link, stage, transmits)
    elif plan_faults:
        stage = PLANNING
        advice = [*_fewer_antennas(link), "a cheaper scheme, such as `selector=sus` with `precoder=mmse`"]
    else:
        return ""
    load = measured.loads[stage]
    cause = f"The slowest stage is {stage}, at {load:.0%} of a core"
    if load < _SAFE_LOAD:
        cause += ", so other programs may be in its way"
    faults = "; ".join(sample_faults + plan_faults)
    return f"this computer does not keep up: {faults}. {cause}. Try {', or '.join(advice)}."
