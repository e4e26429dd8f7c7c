"""What every selector is given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._plugins import Plugin, PluginError
from ..precoding import precode
from ..precoding.band import precode_band
from ..precoding.modulation import by_stream


def strengths_of(band: ComplexArray) -> RealArray:
    """Return each user's squared norm, as a mean over the subcarriers."""
    return (np.einsum("nkm,nkm->k", band.real, band.real) + np.einsum("nkm,nkm->k", band.imag, band.imag)) / len(band)


def _is_singular(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, np.linalg.LinAlgError) or _is_singular(error.__cause__))


class Offer(NamedTuple):
    """The users to choose from. Those with no channel or no priority are already left out.

    A set of streams is given by their users' rows, with a QPSK user's twice and adjacent.
    """

    band: ComplexArray  # (subcarriers, users, M), whitened and at unit power: a row's norm is its margin when alone
    strengths: RealArray  # the rows' squared norms, as a mean over the band
    priorities: RealArray  # above 0, at most 1
    max_users: int
    frame_bits: int
    precoder: str | Plugin = "mpe"
    modulation: str = "bpsk"
    goodput: Callable[[IntArray], RealArray] | None = None  # of each stream, if not its error-free frames on `band`
    rate: float = 1.0  # the most goodput that a stream can have

    @property
    def channel(self) -> ComplexArray:
        """(users, M): a flat channel, or the middle of a band."""
        return self.band[len(self.band) // 2]

    def spaced(self, count: int) -> ComplexArray:
        """Return up to so many of the subcarriers, evenly spread."""
        count = min(count, len(self.band))
        return self.band[(2 * np.arange(count) + 1) * len(self.band) // (2 * count)]

    def on(self, channel: ComplexArray) -> "Offer":
        """Return the flat offer of one of the subcarriers."""
        return self if len(self.band) == 1 else self._replace(band=channel[None], strengths=strengths_of(channel[None]))

    def ceiling(self, streams: IntArray) -> float:
        """Return the most that some streams could be worth."""
        return self.rate * float(self.priorities[streams].sum())

    def errors(self, streams: IntArray) -> RealArray:
        """Return the error probability of each of some streams, as a mean over the band."""
        modulation = by_stream(self.modulation)
        if len(self.band) == 1:
            return precode(self.band[0, streams], 2.0, self.precoder, modulation=modulation).error_probability
        return precode_band(self.band[:, streams], 2.0, self.precoder, modulation=modulation).error_probability.mean(0)

    def worth(self, streams: IntArray) -> float:
        """Return the weighted goodput of some streams, or -1 if the precoder cannot serve them together."""
        try:
            if self.goodput is not None:
                return float(self.priorities[streams] @ self.goodput(streams))
            errors = self.errors(streams)
        except PluginError as error:
            if _is_singular(error):  # a user's zero forcing, say
                return -1.0
            raise
        except ValueError:  # such as zero forcing on dependent channels
            return -1.0
        return float(self.priorities[streams] @ (1 - errors) ** self.frame_bits)

    def twice(self) -> "Offer":
        """Return the offer with two rows for each user, as if each stream were a BPSK user of its own."""
        rows = np.arange(len(self.channel)).repeat(2)
        return self._replace(band=self.band[:, rows], strengths=self.strengths[rows], priorities=self.priorities[rows])
