"""A plan: the streams to send, their precoder, and what is expected of them."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from ..phy.coding.codes import CODES, NAMES_BY_PLACE
from ..phy.coding.information import gaussian_ber
from ..precoding import Precoding, bit_error_rates
from ..precoding.error.on_air import error_rate_draws
from ..streams import Stream, streams_of
from .coupling import coupling_of, is_by_outage, sinrs_of
from .loading import best_modes
from .modes import allowed_modes, in_modes, tables_for
from .rates import Rating, by_stream_and_case, choose_codes, packet_error_rates

_DRAWS = 256
_BY_STREAM = ("U", "taps", "noise", "estimate_error", "error_probability", "packet_error_rate")  # on their last axis
_SILENT = 1e-4  # of the power, under which a stream is switched off if it also errs more often than
_GUESSING = 0.4
_MOST_ENUMERATED = 8  # bits in all streams' symbols. Each one more doubles the cost of the exact mean over an error.


class Plan(NamedTuple):
    """Every array has an entry for each stream. For a band, `U`, `taps` and `H` have subcarriers in front."""

    plan_id: int
    streams: tuple[Stream, ...]
    U: ComplexArray
    taps: ComplexArray
    names_codes: bool = False  # whether the streams' codes were chosen, which frames of version 1 cannot say

    # What it was designed from. A plan that a user builds may leave it out.
    H: ComplexArray | None = None
    noise: RealArray | None = None
    estimate_error: RealArray | None = None
    sequence: int | None = None  # of the oldest estimate used
    epoch: int | None = None
    air_time: float | None = None

    # What is predicted.
    error_probability: RealArray | None = None
    packet_error_rate: RealArray | None = None
    frame_bits: int | None = None  # the length of those packets
    precoding: Precoding | None = None  # the precoder's whole result, which no message carries

    # What a transmitter may choose again, if it has to back off or clip.
    code_rule: str | None = None
    adapts: bool = False  # whether a stream's bits may fall

    @classmethod
    def for_nobody(cls, antennas: int, plan_id: int = 0, epoch: int | None = None) -> "Plan":
        """Return a plan that sends silence."""
        return cls(plan_id, (), np.empty((antennas, 0), complex), np.empty(0, complex), epoch=epoch)

    @property
    def users(self) -> IntArray:
        """Each stream's user."""
        return np.array([stream.user for stream in self.streams], np.int64)

    @property
    def bits(self) -> list[int]:
        """The bits in a symbol of each stream."""
        return [stream.bits for stream in self.streams]

    @property
    def is_on_air(self) -> bool:
        """Whether it was made from receivers' reports."""
        return self.epoch is not None or self.air_time is not None

    def code_places(self) -> IntArray:
        """Return the streams' codes as messages name them."""
        return np.array([NAMES_BY_PLACE.index(stream.code) for stream in self.streams], np.int64)

    def rates(self) -> RealArray:
        """Return the data bits in a symbol of each stream."""
        return np.array([stream.bits * CODES[stream.code].rate for stream in self.streams])

    def goodput(self) -> RealArray:
        """Return the bits for each symbol that each stream is expected to deliver in good packets."""
        assert self.packet_error_rate is not None
        return (1 - self.packet_error_rate) * self.rates()

    def fitted(self, antennas: int, users: int) -> "Plan":
        """Return the plan for a block with this many antennas and user ids below `users`, or raise a ValueError.

        A plan that was designed from estimates loses the beams of users that cannot exist, which
        only helps the others. One stray estimate would otherwise stop everyone.
        """
        if self.U.shape[-2] != antennas:
            raise ValueError(f"plan {self.plan_id} is for {self.U.shape[-2]} antennas, but this block has {antennas}.")
        known = [place for place, stream in enumerate(self.streams) if stream.user < users]
        if len(known) == len(self.streams):
            return self
        if self.H is None or self.noise is None:
            raise ValueError(f"plan {self.plan_id} serves user {self.users.max()}, but ids here end at {users - 1}.")
        if not known:
            return Plan.for_nobody(antennas, self.plan_id, self.epoch)
        return self._take(known).predicted()

    def _take(self, places: list[int]) -> "Plan":
        """Return some of the streams, with the predictions as they were."""
        by_stream: dict[str, Any] = {}
        for name in _BY_STREAM:
            array = getattr(self, name)
            by_stream[name] = None if array is None else array[..., places]
        kept = streams_of(self.users[places].tolist())
        return self._replace(
            streams=tuple(self.streams[place]._replace(axis=new.axis) for place, new in zip(places, kept)),
            H=None if self.H is None else self.H[..., places, :],
            **by_stream,
        )

    def without_silent_streams(self) -> "Plan":
        """Return the plan without the streams that its precoder has switched off, unless that is all of them."""
        powers = np.square(np.abs(self.U)).reshape(-1, len(self.streams)).sum(axis=0)
        is_silent = powers < _SILENT * powers.sum()
        if self.error_probability is not None:
            is_silent &= self.error_probability > _GUESSING
        return self._take(np.flatnonzero(~is_silent).tolist()) if is_silent.any() else self

    def predicted(self, scale: float = 1.0, distortion: RealArray | float = 0.0) -> "Plan":
        """Return a plan that has `H` and `noise`, with the prediction for its precoder times `scale`.

        `distortion` adds to each stream's noise. It is cheap enough for a thread that makes samples.
        The plan's `code_rule` picks the codes again.
        """
        if self.frame_bits and self.is_on_air and (self.adapts or max(self.bits) > 1):
            return self.by_sinr(scale, distortion)
        return self.expecting(self.error_rates(scale, distortion), self.code_rule)

    def by_sinr(self, scale: float = 1.0, distortion: RealArray | float = 0.0) -> "Plan":
        """Return what `predicted` does, with the other streams taken as Gaussian noise, as PAM receivers take them."""
        assert self.H is not None and self.noise is not None and self.frame_bits
        error = np.zeros(len(self.noise)) if self.estimate_error is None else self.estimate_error
        coupling = coupling_of(self.H, scale * self.U, self.taps, self.noise + distortion, error, self.is_on_air)
        tables = tables_for(self.frame_bits, self.is_on_air, is_by_outage(self.H, self.is_on_air))
        allowed = allowed_modes(self.streams, self.code_rule, self.adapts)
        modes, failures = best_modes(coupling, np.ones(len(error)), tables, allowed)
        streams = in_modes(self.streams, modes)
        ber = [gaussian_ber(sinrs, stream.bits).mean() for sinrs, stream in zip(sinrs_of(coupling), streams)]
        return self._replace(streams=streams, error_probability=np.array(ber), packet_error_rate=failures)

    def error_rates(self, scale: float = 1.0, distortion: RealArray | float = 0.0) -> RealArray:
        """Return uncoded bit error rates, as `rates` takes them."""
        assert self.H is not None and self.noise is not None
        U = scale * self.U
        noise = self.noise + distortion
        error = np.zeros(len(noise)) if self.estimate_error is None else self.estimate_error
        if self.air_time is not None and self.H.ndim == 2:
            whitened = self.H / np.sqrt(noise)[:, None]
            return error_rate_draws(whitened, U, self.taps, error / noise, _DRAWS, self.plan_id, self.bits)
        if sum(self.bits) > _MOST_ENUMERATED:
            power = np.square(np.abs(U)).sum(axis=(-2, -1))
            noise = noise + error * power[..., None]
            error = np.zeros(len(error))
        return by_stream_and_case(bit_error_rates(self.H, U, self.taps, noise, error, self.streams))

    def rated(self, ber: RealArray, rating: Rating) -> "Plan":
        """Return what `expecting` does for a rule, given the rating that this rule has already made of `ber`."""
        return self._replace(
            streams=tuple(stream._replace(code=code) for stream, code in zip(self.streams, rating.codes)),
            names_codes=True,
            error_probability=ber.reshape(len(ber), -1).mean(axis=1),
            packet_error_rate=rating.failures,
        )

    def expecting(self, ber: RealArray, rule: str | None = None) -> "Plan":
        """Return the plan with the predictions that follow from `error_rates`, and with new codes if given a rule."""
        plan = self._replace(error_probability=ber.reshape(len(ber), -1).mean(axis=1), packet_error_rate=None)
        if not self.frame_bits:
            return plan
        if rule:
            codes, _ = choose_codes(ber, rule, self.frame_bits, self.bits)
            streams = tuple(stream._replace(code=code) for stream, code in zip(plan.streams, codes))
            plan = plan._replace(streams=streams, names_codes=True)
        return plan._replace(packet_error_rate=packet_error_rates(ber, plan.streams, self.frame_bits))
