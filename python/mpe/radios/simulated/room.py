"""From the transmitting radio's samples to every receiving radio's: the state behind the kernels."""

import functools
import math
import threading
from typing import Any

import numpy as np

from ..._arrays import ComplexArray, RealArray
from ...channels.band import delay_responses
from ...channels.multipath import MeasuredPaths, Multipath
from ...channels.standard import StandardPaths
from .kernels import INTERPOLATOR_TAPS, propagate, receive

_MOST_SAMPLES = 1 << 15  # at a time, so that a call is short
_MOST_KNOTS = 64  # likewise
LONGEST_DELAY = 12.0  # samples, of a user
_HALF_LENGTH = 10  # of an antenna's fractional-delay filter
_PADDING = 3  # zeros after that filter, which let the kernel take all its taps in groups
_EARLIEST = 2.0  # samples by which that filter can be early and stay accurate
_PHASES = 4096
_KEPT = 2 * INTERPOLATOR_TAPS + int(LONGEST_DELAY)
_KNOTS_PER_CYCLE = 64  # of the Doppler shift. The lines between them are within -60 dB of the true channel.

# One receiving radio. `ratio` is the air's samples for each of its own.
# `carrier`, `walk` and `jitter` are in turns.
USER = np.dtype(
    [
        *((name, np.float64) for name in ("ratio", "delay", "carrier", "walk", "walk_step")),
        *((name, np.float64) for name in ("jitter", "jitter_step", "jitter_memory")),
        *((name, np.uint64) for name in ("noise_key", "walk_key", "jitter_key")),
        *((name, np.int64) for name in ("first", "count")),
        *((name, np.complex64) for name in ("image", "dc")),
        ("gain", np.float32),
    ],
    align=True,
)


def _delay_taps(delays: RealArray) -> RealArray:
    """Return windowed sincs, on a new last axis, that delay by `_HALF_LENGTH + delays` samples."""
    offsets = np.arange(2 * _HALF_LENGTH + 2 + _PADDING + int(max(delays.max(), 0))) - _HALF_LENGTH - delays[..., None]
    window = np.cos(np.pi / 2 * offsets / (_HALF_LENGTH + 1)) ** 2 * (np.abs(offsets) < _HALF_LENGTH + 1)
    taps = np.round(np.sinc(offsets) * window, 12)  # the kernel skips exact zeros
    return (taps / taps.sum(axis=-1, keepdims=True)).astype(np.float32)


@functools.cache
def _interpolator() -> RealArray:
    """Return a Kaiser-windowed sinc for each fraction of a sample."""
    half = INTERPOLATOR_TAPS // 2
    offsets = np.arange(1 - half, half + 1) - np.arange(_PHASES)[:, None] / _PHASES
    taps = np.sinc(offsets) * np.i0(5.5 * np.sqrt(1 - (offsets / half) ** 2))
    return (taps / taps.sum(axis=-1, keepdims=True)).astype(np.float32)


class Room:
    """The antennas' front ends, the paths, and the users' front ends.

    Args:
        paths: The fading, which `scale` multiplies by each user's loss and each antenna's response.
        skews: In samples.
        images, leaks, saturation: Of the antennas, as `radiate` takes them.
        users: An array of `USER`.
        moving: Only so many users, from the first on, fade. None is all.

    Attributes:
        noise: Its variance at each user.
    """

    def __init__(
        self,
        sample_rate: float,
        paths: Multipath | MeasuredPaths | StandardPaths,
        scale: ComplexArray,
        skews: RealArray,
        images: ComplexArray,
        leaks: ComplexArray,
        saturation: float,
        users: np.ndarray,
        moving: int | None = None,
    ) -> None:
        self._rate = sample_rate
        self._paths = paths
        self._scale = scale
        self._moving = len(users) if moving is None else moving
        self._users = users.copy()
        self._users["delay"] += INTERPOLATOR_TAPS // 2 - 1
        self._front_ends = images.astype(np.complex64), leaks.astype(np.complex64), float(saturation)
        lead = max(math.ceil(-skews.min() - _EARLIEST), 0)
        self._delays = np.add.outer(skews, paths.delays)
        self._taps = _delay_taps(self._delays + lead)
        self._past = np.zeros((len(skews), 2, self._taps.shape[-1]), np.float32)
        self._lines = np.zeros((len(users), 2, _KEPT + _MOST_SAMPLES), np.float32)
        self._out = np.empty((len(users), 2 * _MOST_SAMPLES), np.complex64)
        self._knots: dict[int, ComplexArray] = {}
        self._lock = threading.Lock()
        self._reached = 0
        self.noise = 0.0
        self.compile()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()

    def compile(self) -> None:
        """Have the kernels ready in this process, before the first sample."""
        self.carry(0, np.zeros((len(self._taps), 0), np.complex64))

    def set_doppler(self, doppler: float) -> None:
        """Change the Doppler shift from the next sample on."""
        with self._lock:
            self._paths.fading.set_doppler(doppler, self._reached / self._rate)

    def channel_at(self, seconds: float, frequencies: RealArray) -> ComplexArray:
        """Return the (frequencies, users, antennas) response, for frequencies in cycles a sample."""
        with self._lock:
            gains = self._after(self._paths.fading.cycles(seconds))
        return np.einsum("fmp,kmp->fkm", delay_responses(frequencies, self._delays), gains)

    def most_samples(self) -> int:
        """Return how many samples `carry` can take at once."""
        with self._lock:
            knots = _KNOTS_PER_CYCLE * self._paths.fading.pace(math.inf)[2] * _MOST_SAMPLES / self._rate
        return int(_MOST_SAMPLES / max(knots / _MOST_KNOTS, 1))

    def _after(self, cycles: float) -> ComplexArray:
        """Return the (users, antennas, paths) gains after so many cycles of the Doppler shift."""
        gains = self._paths.after(cycles)
        if self._moving < len(gains):
            gains[self._moving :] = self._paths.after(0)[self._moving :]
        return self._scale[..., None] * gains

    def _knot(self, number: int) -> ComplexArray:
        if number in self._knots:
            return self._knots[number]
        gains = self._after(number / _KNOTS_PER_CYCLE)
        return gains.reshape(len(gains), -1).astype(np.complex64)

    def _gains(self, start: int, stop: int) -> tuple[ComplexArray, RealArray]:
        """Return the knots around some samples, and each sample's place among them."""
        with self._lock:
            since, cycles, doppler = self._paths.fading.pace(start / self._rate)
            slope = _KNOTS_PER_CYCLE * doppler / self._rate
            base = _KNOTS_PER_CYCLE * cycles
            since = round(since * self._rate)
            places = base + slope * np.arange(start - since, stop - since + 1.0)
            low = int(places[0])
            self._knots = {number: self._knot(number) for number in range(low, int(places[-1]) + 2)}
            self._reached = stop
            return np.array(list(self._knots.values())), places[:-1] - low

    def carry(self, start: int, samples: ComplexArray) -> list[tuple[int, ComplexArray]]:
        """Take (antennas, count) samples that go out from sample `start` on.

        Return for each user the number of its first sample, and its samples, which last until the next call.
        """
        stop = start + samples.shape[1]
        propagate(samples, self._front_ends, self._taps, self._past, *self._gains(start, stop), self._lines, _KEPT)
        receive(self._lines, _KEPT, start, stop, self._users, _interpolator(), self.noise, self._out)
        spans = zip(self._users["first"].tolist(), self._users["count"].tolist())
        return [(first, row[:count]) for (first, count), row in zip(spans, self._out)]
