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
        self.bits = 0
        self.errors = 0
        self.expected_errors = 0.0
        self.variance = 0.0

    def add(self, sent: ByteArray, received: ByteArray, probability: float) -> None:
        """Compare the next bits, each of which is predicted to be wrong with the given probability."""
        wrong = np.flatnonzero((sent ^ received) & 1)
        if len(wrong):
            bad_frames = np.unique((self.bits + wrong) // self._frame_bits)
            self._bad_frames += int(np.count_nonzero(bad_frames != self._last_bad_frame))
            self._last_bad_frame = int(bad_frames[-1])
            self.errors += len(wrong)
        self.bits += len(sent)
        self.expected_errors += len(sent) * probability
        self.variance += len(sent) * probability * (1 - probability)

    def summary(self) -> dict[str, float]:
        """Return the totals and the rates. `ber_bound` is three standard deviations of `ber` about its prediction."""
        bits = self.bits or math.nan
        frames = self.bits // self._frame_bits
        last_is_unfinished = self._last_bad_frame == frames
        return {
            "bits": self.bits,
            "errors": self.errors,
            "ber": self.errors / bits,
            "predicted_ber": self.expected_errors / bits,
            "ber_bound": 3 * math.sqrt(self.variance) / bits,
            "frames": frames,
            "frame_errors": self._bad_frames - 1 if last_is_unfinished else self._bad_frames,
        }
