"""What made-up users report, in a room that people walk through."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray
from ...blocks._messages.values import BAND_VERSION, VERSION
from ...channels.fading import DopplerFading, complex_normal
from . import serialised

DOPPLER = 3.0  # Hz
SNR_DB = 25.0
_NOISE = 10 ** (-SNR_DB / 10)
_ESTIMATE_ERROR = _NOISE / 4
_SPARE_TAPS = 3  # that an OFDM receiver reports on each side of the prefix
_STEP = 0.02  # seconds between the room's states. A straight line between them errs by far less than an estimate.
_PATHS = 5  # a sample apart, each 1/e of the power of the one before


class Room(NamedTuple):
    """Who reports, and on what."""

    users: Sequence[int]
    antennas: int
    fft_size: int | None = None  # None for a single carrier, whose channel is flat
    prefix: int = 0
    seed: int = 0


class FrameOnAir(NamedTuple):
    """A frame to report on."""

    epoch: int
    sequence: int
    air_time: float  # on the monotonic clock, as is the next
    end_time: float
    outcomes: Mapping[int, float]  # the packet error rate of each user that was served
    frame_bits: int | None
    acknowledgements: Mapping[int, bytes]  # by user


class Reporter:
    """Makes every user's report on a frame, in the form that every release takes."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self._rng = np.random.default_rng(room.seed)
        paths = _PATHS if room.fft_size else 1
        powers = np.exp(-np.arange(paths))
        self._amplitudes = np.sqrt(powers / powers.sum())[:, None]
        self._taps = room.prefix + 2 * _SPARE_TAPS + 1 if room.fft_size else 1
        first = _SPARE_TAPS if room.fft_size else 0
        self._paths = slice(first, first + paths)
        start = complex_normal(self._rng, len(room.users), paths, room.antennas)
        fading = DopplerFading(start, DOPPLER, self._rng)
        self._state = functools.lru_cache(maxsize=2)(lambda step: self._amplitudes * fading.at(step * _STEP))
        self._first_time: float | None = None
        shape = (self._taps, 1, room.antennas) if room.fft_size else (1, room.antennas)
        constants = {"version": BAND_VERSION if room.fft_size else VERSION, "shape": shape}
        self._fft_size = serialised.entries({"fft_size": room.fft_size})
        variances = {"noise": [_NOISE], "estimate_error": [_ESTIMATE_ERROR]}
        self._constants = [serialised.entries({**constants, "users": [user], **variances}) for user in room.users]

    def _estimates(self, air_time: float) -> ComplexArray:
        """Return (users, taps, antennas), each user's at a phase of its own, as a free-running receiver's is."""
        if self._first_time is None:
            self._first_time = air_time
        count = len(self._room.users)
        estimates = complex_normal(self._rng, count, self._taps, self._room.antennas)
        estimates *= (_ESTIMATE_ERROR / self._taps) ** 0.5
        step, part = divmod((air_time - self._first_time) / _STEP, 1)
        estimates[:, self._paths] += (1 - part) * self._state(step) + part * self._state(step + 1)
        return estimates * np.exp(2j * np.pi * self._rng.random((count, 1, 1)))

    def reports(self, frame: FrameOnAir) -> list[bytes]:
        """Return a serialised report from each user."""
        shared = serialised.entries({"sequence": [frame.sequence], "epoch": frame.epoch})
        served = serialised.entries({"frame_bits": frame.frame_bits, "served": [frame.sequence]})
        estimates = self._estimates(frame.air_time).astype(">c8")
        reports = []
        for user, constants, estimate in zip(self._room.users, self._constants, estimates):
            metadata = constants + shared
            if user in frame.outcomes:
                metadata += served + serialised.entries({"packet_error_rate": [frame.outcomes[user]]})
            metadata += self._fft_size
            if user in frame.acknowledgements:
                metadata += serialised.entries({"ack": frame.acknowledgements[user]})
            reports.append(serialised.report(metadata, estimate))
        return reports
