"""The mean of the soundings that one report stands for."""

import numpy as np

from ...phy.waveform import Head
from ...planning.csi import Csi

_NOISE_STEP = 1.6  # a ratio of two frames' noise that shows a change of gain
_LARGEST_MOVE = 0.1  # of a channel's power: a sounding that is further from the mean shows a new gain or timing
_CHANCE = 8.0  # the most that noise alone puts between two soundings, over its mean


class SoundingMean:
    """A running mean of consecutive frames' channels, at the phase of the newest.

    It is the channel at the middle frame. One that moves along a curve adds some error, which is not stated.
    """

    def begin(self, head: Head) -> None:
        """Forget all soundings before this one."""
        self._first = head.fields.sequence
        self._newest = head
        self._count = 1
        self._offsets = 0  # of the frames from the first, summed
        self._errors = head.estimate_error  # summed
        self._channel = head.channel
        self._taps = head.band.taps if head.band else None

    def add(self, head: Head) -> bool:
        """Take a later frame's sounding. Return False, and take nothing, if it is not of the same channel and gain."""
        if not 1 / _NOISE_STEP < head.noise / self._newest.noise < _NOISE_STEP:
            return False
        cross = complex(np.vdot(self._channel, head.channel))
        old = float(np.vdot(self._channel, self._channel).real)
        new = float(np.vdot(head.channel, head.channel).real)
        allowed = _LARGEST_MOVE * max(old, new) + _CHANCE * 2 * head.estimate_error * head.channel.size
        if not (cross and old + new - 2 * abs(cross) < allowed):
            return False
        if not self._count:
            self.begin(head)
            return True
        self._count += 1
        share = 1 / self._count
        kept = (1 - share) * cross / abs(cross)
        self._channel = kept * self._channel + share * head.channel
        if head.band and self._taps is not None:
            self._taps = kept * self._taps + share * head.band.taps
        self._offsets += (head.fields.sequence - self._first) % 2**32
        self._errors += head.estimate_error
        self._newest = head
        return True

    def _error(self) -> float:
        """Return the variance of each entry's error. Echoes that the taps miss are the same in every sounding."""
        head = self._newest
        error = self._errors / self._count
        if self._count == 1 or not head.band:
            return error / self._count
        heard = float(np.vdot(self._channel, self._channel).real) / self._channel.size + head.noise
        lasting = min(head.band.beyond_taps * heard, error)
        return lasting + (error - lasting) / self._count

    def take(self, user: int) -> Csi:
        """Return the mean as a user's CSI, under the sequence number of the middle frame, rounded up.

        The next sounding begins another mean.
        """
        head = self._newest
        middle = self._first - (-self._offsets // self._count)
        error = self._error()
        self._count = 0
        return Csi(
            users=np.array([user]),
            H=(self._channel if self._taps is None else self._taps)[..., None, :],
            noise=np.array([head.noise]),
            estimate_error=np.array([error]),
            sequence=np.array([middle % 2**32]),
            epoch=head.fields.epoch,
            fft_size=head.band.fft_size if head.band else None,
        )
