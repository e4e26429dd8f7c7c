"""Channel state information (CSI), as receivers feed it back and as the planner takes it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from ..channels.band import tap_space
from ..streams import Stream, streams_of

UNKNOWN = -1  # a sequence number that was not given


def noise_in_error(margin: RealArray | float, noise: RealArray | float) -> RealArray:
    """Return the noise that the outer loop adds to a prediction's error, for designs that take no `margin`."""
    return np.maximum(margin - 1, 0) * noise


class Csi(NamedTuple):
    """Some users' channels, with a row for each."""

    users: IntArray
    H: ComplexArray  # (users, antennas). A band has subcarriers in front, or with `fft_size` taps.
    noise: RealArray
    estimate_error: RealArray
    sequence: IntArray  # the sounding or snapshot that each row comes from
    epoch: int | None = None
    air_time: float | None = None  # if H is a prediction: the radio's time that it is for
    fft_size: int | None = None  # from an OFDM receiver
    margin: RealArray | None = None  # the outer loop's factors, which a prediction's `estimate_error` includes

    @classmethod
    def of(cls, H: ComplexArray, noise: float | RealArray, estimate_error: float | RealArray = 0.0) -> "Csi":
        """Return the CSI of a matrix or a band, whose users are numbered by their rows."""
        K = H.shape[-2]
        return cls(np.arange(K), H, np.full(K, noise, float), np.full(K, estimate_error, float), np.full(K, UNKNOWN))

    @property
    def is_band(self) -> bool:
        return self.H.ndim == 3

    @property
    def is_on_air(self) -> bool:
        """Whether it comes from receivers, which take their gains from their own pilots."""
        return self.epoch is not None or self.air_time is not None

    def with_margin_as_noise(self) -> "Csi":
        """Return the CSI with the outer loop's factors on the noise and on the error, where each belongs."""
        if self.margin is None:
            return self
        if self.air_time is None:
            error = self.margin * self.estimate_error
        else:
            error = np.maximum(self.estimate_error - noise_in_error(self.margin, self.noise), 0)
        return self._replace(noise=self.margin * self.noise, estimate_error=error, margin=None)

    def by_subcarrier(self) -> "Csi":
        """Return the channels with any taps turned into their response on the data subcarriers."""
        if self.fft_size is None:
            return self
        return self._replace(H=tap_space(self.fft_size, len(self.H)).response(self.H), fft_size=None)

    def per_unit_noise(self) -> "Csi":
        """Take out each receiver's gain. Zero forcing and its kin would otherwise favour the one turned down lowest."""
        H = self.H / np.sqrt(self.noise)[:, None]
        return self._replace(H=H, noise=np.ones(len(self.noise)), estimate_error=self.estimate_error / self.noise)

    def take(self, rows: Any) -> "Csi":
        """Return some of the rows."""
        return self._replace(
            users=self.users[rows],
            H=self.H[..., rows, :],
            noise=self.noise[rows],
            estimate_error=self.estimate_error[rows],
            sequence=self.sequence[rows],
            margin=None if self.margin is None else self.margin[rows],
        )


class Outcome(NamedTuple):
    """How the last frame that brought some users packets fared. The arrays have an entry for each row of their CSI."""

    served: IntArray  # that frame
    packet_error_rate: RealArray  # as a mean over a user's streams
    frame_bits: int | None = None  # the length of the packets


class Feedback(NamedTuple):
    """What receivers report."""

    csi: Csi
    outcome: Outcome | None = None


class Selection(NamedTuple):
    """The streams to send together, and the packets that they were chosen for."""

    csi: Csi  # with a row for each stream
    streams: tuple[Stream, ...]
    code: str | None = None  # a rule of `rates`. With None, packets go uncoded and the plan names no codes.
    frame_bits: int | None = None
    adapts: bool = False  # whether the design picks each stream's bits and power, and may leave a stream out
    priorities: Mapping[int, float] | None = None  # by user id, which such a design goes by

    @classmethod
    def of(
        cls, csi: Csi, rows: Any, bits: int = 1, code: str | None = None, frame_bits: int | None = None
    ) -> "Selection":
        """Return the selection of some rows. A row that stands twice gets two streams."""
        chosen = csi.take(rows)
        return cls(chosen, streams_of(chosen.users.tolist(), bits), code, frame_bits)

    def take(self, places: IntArray) -> "Selection":
        """Return some of the streams."""
        return self._replace(csi=self.csi.take(places), streams=tuple(self.streams[place] for place in places))


def strays(users: IntArray, kept: IntArray) -> str:
    """Return a sentence on the users that were not kept, or an empty one."""
    if len(kept) == len(users):
        return ""
    return f"users {np.setdiff1d(users, kept).tolist()} cannot exist here. Find who reports under those ids."
