"""The plan in force on air, and its expiry."""

import numpy as np

from ...channels.band import subcarriers_of
from ...phy import header, mapping
from ...phy.waveform import Assembler, Waveform
from ...planning.air_times import AirTimes
from ...planning.plan import Plan
from ...precoding import ml_taps

_NEGLIGIBLE = 0.005  # of the noise


def _check_band(subcarriers: int, fft_size: int | None) -> None:
    if fft_size is None:
        raise ValueError('the plan is for a band of subcarriers, but the frame has one carrier. Set waveform="ofdm".')
    carried = len(subcarriers_of(fft_size).data)
    if subcarriers != carried:
        raise ValueError(
            f"the plan is for {subcarriers} subcarriers, but a frame with {fft_size} has data on {carried}."
        )


def _version_for(plan: Plan) -> int:
    return header.lowest_version(plan.streams, in_pieces=plan.names_codes or plan.adapts)


class PlanOnAir:
    """A plan that fits the frame, as the header states it. The constructor raises a ValueError for any other.

    Attributes:
        plan: With its prediction corrected for any back-off and clipping, and its rates too where it allows that.
        clipping_rate: The expected share of samples that are cut, on a waveform that cuts any.
        tap_offsets: Radians from each stream's ML tap.
        version: The lowest version of the header that can state it.
    """

    def __init__(self, plan: Plan, waveform: Waveform, assembler: Assembler) -> None:
        plan = plan.fitted(waveform.antennas, header.MAX_USER + 1)
        count = len(plan.streams)
        self.plan = plan
        self.version = _version_for(plan)
        self.tap_offsets: tuple[float, ...] = (0.0,) * count
        self.clipping_rate: float | None = None
        if plan.U.ndim == 3:
            _check_band(len(plan.U), waveform.fft_size)
        trial = header.Header(0, 0, plan.plan_id, plan.streams, self.tap_offsets, False, self.version)
        header.pack(trial, waveform.slots, waveform.payload_bytes)  # so that no frame finds out, with packets taken
        if not count:
            return
        if plan.H is None or plan.noise is None:
            raise ValueError("a plan needs H on air, since each tap is sent as an offset from the user's ML tap.")
        if plan.U.ndim == 2:
            self.tap_offsets = tuple(np.angle(plan.taps / ml_taps(plan.H, plan.U)).tolist())
        self._allow_for_peaks(assembler)
        if self.plan.bits != plan.bits:  # fewer bits have lower peaks, and so need less back-off
            self._allow_for_peaks(assembler, always=True)
        self.version = _version_for(self.plan)

    def _allow_for_peaks(self, assembler: Assembler, always: bool = False) -> None:
        plan = self.plan
        assert plan.H is not None and plan.noise is not None
        beams = mapping.layered(plan.U, plan.bits)
        scale = assembler.back_off(beams)
        clipping = assembler.clipping(beams)
        distortion = np.zeros(len(plan.streams))
        if clipping:
            self.clipping_rate = clipping.rate
            heard = np.square(np.abs(plan.H)).reshape(-1, *plan.H.shape[-2:]).mean(axis=0)
            distortion = heard @ clipping.distortion
        if always or scale < 1 or np.any(distortion > _NEGLIGIBLE * plan.noise):
            self.plan = plan.predicted(scale, distortion)

    def age(self, sequence: int, air_times: AirTimes) -> float | None:
        """Return the seconds from the plan's oldest sounding to a frame, or None if the plan names no sounding."""
        if self.plan.sequence is None or self.plan.epoch is None:
            return None
        return air_times.of(sequence) - air_times.of(sequence - (sequence - self.plan.sequence) % 2**32)
