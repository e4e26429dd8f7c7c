"""What every selector is given."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._plugins import Plugin, takes_estimate_error
from ..precoding import CannotServe, precode_streams
from ..precoding.band import precode_band
from ..precoding.methods import method_for
from ..precoding.solver.search import USES_ML_TAPS
from ..streams import MODULATIONS, streams_of

NEAR_ENOUGH = 0.97  # of the most goodput: where rates adapt, a plan within it wins if it serves more users
_NOISE = 2.0  # of a whitened channel: 1 on the real axis
_BATCH_SECONDS = 5e-3  # of work in one call. Between calls, sets that cannot win are dropped.


def strengths_of(band: ComplexArray) -> RealArray:
    """Return each user's squared norm, as a mean over the subcarriers."""
    real = np.einsum("nkm,nkm->k", band.real, band.real)
    imaginary = np.einsum("nkm,nkm->k", band.imag, band.imag)
    return (real + imaginary) / len(band)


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
    rate: float = 1.0  # the most goodput that a stream can have, for each bit of its symbols
    rivals: int = 4  # sets one swap away from each proposal that `phase-aware` tries on a band
    excess: RealArray | None = None  # each user's estimate error times the power, over its noise. `band` allows for it.

    @property
    def channel(self) -> ComplexArray:
        """(users, M): a flat channel, or the middle of a band."""
        return self.band[len(self.band) // 2]

    @property
    def axes(self) -> tuple[int, ...]:
        """The numbers of streams that a served user may have."""
        return MODULATIONS[self.modulation].axes

    @property
    def bits(self) -> int:
        """The bits in a symbol of each stream."""
        return MODULATIONS[self.modulation].bits

    @property
    def adapts(self) -> bool:
        """Whether `goodput` picks each stream's bits, up to `bits`."""
        return MODULATIONS[self.modulation].adapts

    def spaced(self, count: int) -> ComplexArray:
        """Return up to so many of the subcarriers, evenly spread."""
        count = min(count, len(self.band))
        return self.band[(2 * np.arange(count) + 1) * len(self.band) // (2 * count)]

    def on(self, channel: ComplexArray) -> "Offer":
        """Return the flat offer of one of the subcarriers."""
        return self if len(self.band) == 1 else self._replace(band=channel[None], strengths=strengths_of(channel[None]))

    def ceiling(self, streams: IntArray) -> float:
        """Return the most that some streams could be worth."""
        return self.rate * self.bits * float(self.priorities[streams].sum())

    def _delivered(self, sets: IntArray, errors: RealArray) -> RealArray:
        """Return the weighted bits in error-free frames, for a set of streams or for each of many."""
        return self.bits * (self.priorities[sets] * (1 - errors) ** self.frame_bits).sum(axis=-1)

    def errors(self, streams: IntArray) -> RealArray:
        """Return the error probability of each of some streams, as a mean over the band."""
        listed = streams_of(streams.tolist(), self.bits)
        if self.excess is not None and takes_estimate_error(self.precoder):
            noise = _NOISE / (1 + self.excess[streams])
            error = noise * self.excess[streams]
            band = self.band[:, streams]
            design = precode_band(band, noise, self.precoder, estimate_error=error, streams=listed, roughly=True)
            return design.error_probability.mean(axis=0)
        if len(self.band) == 1:
            return precode_streams(self.band[0, streams], _NOISE, self.precoder, listed).error_probability
        return precode_band(self.band[:, streams], _NOISE, self.precoder, streams=listed).error_probability.mean(axis=0)

    def worth(self, streams: IntArray) -> float:
        """Return the weighted goodput of some streams, or -1 if the precoder cannot serve them together."""
        try:
            if self.goodput is not None:
                return float(self.priorities[streams] @ self.goodput(streams))
            return float(self._delivered(streams, self.errors(streams)))
        except CannotServe:
            return -1.0

    def _batch_size(self, streams: int) -> int:
        """Return how many sets of so many streams to judge in one call."""
        seconds = method_for(self.precoder).seconds
        has_band_solver = len(self.band) > 1 and self.precoder in USES_ML_TAPS
        if self.goodput is not None or seconds is None or has_band_solver:
            return 1
        return max(1, int(_BATCH_SECONDS / (len(self.band) * seconds(streams, self.band.shape[2]))))

    def _worths_alike(self, sets: IntArray) -> RealArray:
        """Return the `worth` of sets whose QPSK users stand in the same places, from one batch if all can be served."""
        if len(sets) > 1:
            with contextlib.suppress(CannotServe):
                listed = streams_of(sets[0].tolist(), self.bits)
                design = precode_streams(self.band[:, sets], _NOISE, self.precoder, listed)
                return self._delivered(sets, design.error_probability.mean(axis=0))
        return np.array([self.worth(streams) for streams in sets])

    def _worths(self, sets: IntArray) -> RealArray:
        is_second = sets[:, 1:] == sets[:, :-1]
        worths = np.empty(len(sets))
        left = np.ones(len(sets), bool)
        while left.any():
            alike = (is_second == is_second[left.argmax()]).all(axis=1)
            worths[alike] = self._worths_alike(sets[alike])
            left &= ~alike
        return worths

    def best_above(self, least: float, sets: IntArray) -> tuple[IntArray, float] | None:
        """Return the first of (sets, streams) with the highest `worth`, and that worth, if it is above `least`."""
        size = self._batch_size(sets.shape[1])
        ceilings = self.rate * self.bits * self.priorities[sets].sum(axis=1)
        waiting = np.flatnonzero(ceilings > least)
        found = None
        while len(waiting):
            worths = self._worths(sets[waiting[:size]])
            best = int(worths.argmax())
            if worths[best] > least:
                least = float(worths[best])
                found = sets[waiting[best]], least
            waiting = waiting[size:]
            waiting = waiting[ceilings[waiting] > least]
        return found

    def twice(self) -> "Offer":
        """Return the offer with two rows for each user, as if each stream were a BPSK user of its own."""
        rows = np.arange(len(self.channel)).repeat(2)
        return self._replace(
            band=self.band[:, rows],
            strengths=self.strengths[rows],
            priorities=self.priorities[rows],
            excess=None if self.excess is None else self.excess[rows],
        )
