"""Counting bit and frame errors beside their prediction."""

import math

import numpy as np

from .._arrays import ByteArray


class ErrorCounter:
    """Running totals for one user. Bits that come with no prediction make the predicted values NaN."""

    def __init__(self, frame_bits: int) -> None:
        self._frame_bits = frame_bits
        self._last_bad_frame = -1
        self._bad_frames = 0
        self.bits = self.errors = 0
        self.expected_errors = self.variance = 0.0

    def add(self, sent: ByteArray, received: ByteArray, probability: float) -> None:
        """Compare the next bits, each of which is predicted to be wrong with the given probability."""
        frames = np.unique((self.bits + np.flatnonzero((sent ^ received) & 1)) // self._frame_bits, return_counts=True)
        if len(frames[0]):
            self._bad_frames += len(frames[0]) - int(frames[0][0] == self._last_bad_frame)
            self._last_bad_frame = int(frames[0][-1])
            self.errors += int(frames[1].sum())
        self.bits += len(sent)
        self.expected_errors += len(sent) * probability
        self.variance += len(sent) * probability * (1 - probability)

    def summary(self) -> dict[str, float]:
        """Return the totals and the rates. `ber_bound` is three standard deviations of `ber` about its prediction."""
        bits, frames = self.bits or math.nan, self.bits // self._frame_bits
        return {
            "bits": self.bits,
            "errors": self.errors,
            "ber": self.errors / bits,
            "predicted_ber": self.expected_errors / bits,
            "ber_bound": 3 * math.sqrt(self.variance) / bits,
            "frames": frames,
            "frame_errors": self._bad_frames - (self._last_bad_frame == frames),
        }
