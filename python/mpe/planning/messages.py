"""What the parts of a link tell each other, as plain values. docs/blocks.md gives their keys."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from ..channels.band import tap_space
from ..precoding import error_probability
from ..precoding.error.on_air import error_rate_draws
from .band_design import band_rates
from .rates import choose_codes, packet_error_rates

UNKNOWN = -1  # a sequence number that was not given
_DRAWS = 256


class Csi(NamedTuple):
    """Some users' channels: one receiver's estimate, all that are known, or those selected."""

    users: IntArray
    H: ComplexArray  # (users, antennas). A band has subcarriers in front, or with `fft_size` taps.
    noise: RealArray
    estimate_error: RealArray
    sequence: IntArray  # for each user, the sounding or snapshot that its row comes from
    epoch: int | None = None
    air_time: float | None = None  # if H is a prediction: the radio's time that it is for
    frame_bits: int | None = None  # the length of the packets that the selector chose for, or that a receiver got
    served: IntArray | None = None  # from a receiver: the last frame that brought it packets
    packet_error_rate: RealArray | None = None  # in that frame
    code: str | None = None  # from the selector: one of `CODE_CHOICES`
    streams: IntArray | None = None  # from the selector: 2 for a QPSK user, and 1 for a BPSK user
    fft_size: int | None = None  # from an OFDM receiver

    def by_subcarrier(self) -> "Csi":
        """Return the channels with any taps turned into their response on the data subcarriers."""
        if self.fft_size is None:
            return self
        return self._replace(H=tap_space(self.fft_size, len(self.H)).response(self.H), fft_size=None)

    def take(self, rows: Any) -> "Csi":
        """Return some of the users."""
        return self._replace(**_rows_of(self, rows))

    def by_stream(self) -> "Csi":
        """Return the channels with a row for each stream."""
        return self if self.streams is None else self.take(np.arange(len(self.users)).repeat(self.streams))


class Plan(NamedTuple):
    """Whom to serve and how, with an entry for each stream. The optional fields say what it was designed from.

    For a band, `U`, `taps` and `H` have an axis of subcarriers in front.
    """

    plan_id: int
    users: IntArray
    U: ComplexArray
    taps: ComplexArray
    error_probability: RealArray | None = None
    sequence: int | None = None  # of the oldest estimate used
    epoch: int | None = None
    H: ComplexArray | None = None
    noise: RealArray | None = None
    estimate_error: RealArray | None = None
    air_time: float | None = None
    frame_bits: int | None = None
    packet_error_rate: RealArray | None = None  # predicted, for packets of `frame_bits`
    codes: IntArray | None = None  # places in `CODES`

    @classmethod
    def for_nobody(cls, antennas: int, plan_id: int = 0, epoch: int | None = None) -> "Plan":
        """Return a plan that sends silence."""
        return cls(plan_id, np.empty(0, np.int64), np.empty((antennas, 0), complex), np.empty(0, complex), epoch=epoch)

    def fitted(self, antennas: int, users: int) -> "Plan":
        """Return the plan for a block with this many antennas and user ids below `users`, or raise a ValueError.

        A plan that was designed from estimates loses the beams of users that cannot exist, which
        only helps the others. One stray estimate would otherwise stop everyone.
        """
        if (own := self.U.shape[-2]) != antennas:
            raise ValueError(f"plan {self.plan_id} is for {own} antennas, but this block has {antennas}.")
        known = self.users < users
        if known.all():
            return self
        if self.H is None:
            raise ValueError(f"plan {self.plan_id} serves user {self.users.max()}, but ids here end at {users - 1}.")
        if not known.any():
            return Plan.for_nobody(antennas, self.plan_id, self.epoch)
        return self._replace(**_rows_of(self, known), U=self.U[..., known]).predicted()

    def predicted(self, scale: float = 1.0, distortion: RealArray | float = 0.0) -> "Plan":
        """Return a plan that has `H` and `noise`, with the prediction for its precoder times `scale`."""
        return self.expecting(self.error_rates(scale, distortion))

    def error_rates(self, scale: float = 1.0, distortion: RealArray | float = 0.0) -> RealArray:
        """Return uncoded bit error rates, as `mac.rates` takes them. `distortion` adds to each stream's noise."""
        assert self.H is not None and self.noise is not None
        U, noise = scale * self.U, self.noise + distortion
        error = np.zeros(len(noise)) if self.estimate_error is None else self.estimate_error
        if self.air_time is None or self.H.ndim == 3:
            rates = error_probability(self.H, U, self.taps, noise, estimate_error=error)
            return band_rates(rates) if self.H.ndim == 3 else rates[:, None]
        return error_rate_draws(self.H / np.sqrt(noise)[:, None], U, self.taps, error / noise, _DRAWS, self.plan_id)

    def expecting(self, ber: RealArray, code: str | None = None) -> "Plan":
        """Return the plan with the predictions that follow from `error_rates`, and with new codes if given a choice."""
        codes, failures = self.codes, None
        if self.frame_bits:
            codes = choose_codes(ber, code, self.frame_bits)[0] if code else codes
            failures = packet_error_rates(ber, np.zeros(len(ber), int) if codes is None else codes, self.frame_bits)
        return self._replace(
            error_probability=ber.reshape(len(ber), -1).mean(axis=1), packet_error_rate=failures, codes=codes
        )


class Clock(NamedTuple):
    """What the collector reads in a transmitter's status."""

    epoch: int
    sequence: int
    frame_seconds: float
    waiting: IntArray | None = None  # users with something to send; None for all
    air_time: float | None = None
    users: IntArray | None = None
    packet_error_rate: RealArray | None = None
    plans_late: int | None = None  # given only if frames keep to the radio's clock
    frame_bits: int | None = None


def strays(whole: Csi | Plan, kept: Csi | Plan) -> str:
    """Return a sentence on the users that `kept` leaves out, or an empty one."""
    if len(kept.users) == len(whole.users):
        return ""
    return (
        f"users {np.setdiff1d(whole.users, kept.users).tolist()} cannot exist here. Find who reports under those ids."
    )


def _rows_of(message: Csi | Plan, rows: Any) -> dict[str, Any]:
    arrays = {name: value for name, value in message._asdict().items() if isinstance(value, np.ndarray)}
    arrays.pop("U", None)
    return {name: value[..., rows, :] if name == "H" else value[..., rows] for name, value in arrays.items()}
