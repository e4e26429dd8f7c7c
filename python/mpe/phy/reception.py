"""What every waveform's receiver does with its samples. How they are cut up changes nothing."""

from collections.abc import Iterator

import numpy as np

from .._arrays import ComplexArray
from .._jit import in_place
from .header import Header
from .preamble import HOP, WINDOW, find_preamble
from .samples import copy_finite
from .waveform import BadHeader, Head, Payload

_NOISE_MEMORY = 8  # frames
_DC_MEMORY = 100_000  # samples


@in_place
def _moments(samples: ComplexArray) -> tuple[complex, float]:
    """Return the mean and the variance."""
    real = imag = energy = np.float64(0)
    for n in range(len(samples)):
        x = np.float64(samples[n].real)
        y = np.float64(samples[n].imag)
        real += x
        imag += y
        energy = energy + x * x + y * y
    share = 1 / max(len(samples), 1)
    return complex(real * share, imag * share), float((energy - (real * real + imag * imag) * share) * share)


class BufferedReceiver:
    """Keeps the samples, finds preambles in them, and follows their DC and their noise.

    A waveform reads a frame in two steps. `_read_head` sets `_pending` to the header, and `_wanted` to where the
    payload ends. Once that has come, `_read_payload` is called. Each moves `_position` on.

    Args:
        step: The samples in one symbol of the preamble.
        margin: The samples to keep before `_position`.
    """

    def __init__(self, user: int, frame_samples: int, step: int, margin: int) -> None:
        self.user = user
        self.forwarded_tap = True
        self.bad_samples = 0
        self._step = step
        self._margin = margin
        self._buffer = np.zeros(4 * frame_samples, np.complex64)
        self._size = self._discarded = 0
        self.restart()

    @property
    def samples_read(self) -> int:
        """The samples before the latest event's place in the stream, however they were cut up."""
        return self._discarded + self._position

    def restart(self) -> None:
        """Forget the frame in progress: samples were lost, or the radio was retuned."""
        self._discarded += self._size
        self._size = self._position = 0  # the search goes on from `_position`
        self._pending: Header | None = None
        self._wanted = 0  # the buffer's size at which there is something to do
        self._dc = 0j
        self._dc_weight = 0
        self._noise = 0.0
        self._noise_weight = 0

    def push(self, samples: ComplexArray) -> Iterator[Head | Payload | BadHeader]:
        """Take the next complex64 samples, and yield what they complete."""
        while len(samples):
            if self._size == len(self._buffer):
                self._compact()
            piece = samples[: len(self._buffer) - self._size]
            self.bad_samples += copy_finite(piece, self._buffer[self._size :])
            self._size += len(piece)
            samples = samples[len(piece) :]
            while self._size >= self._wanted:
                if self._pending:
                    fields = self._pending
                    self._pending = None
                    self._dc, self._dc_weight = self._dc_with(self._position, self._wanted)
                    yield from self._read_payload(fields)
                    continue
                event = self._read_head()
                if event is not None:
                    yield event

    def _read_head(self) -> Head | BadHeader | None:
        raise NotImplementedError

    def _read_payload(self, fields: Header) -> Iterator[Payload]:
        raise NotImplementedError

    def _move_back(self, shift: int) -> None:
        """Take `shift` off the places in the buffer that were kept from `_read_head`."""
        raise NotImplementedError

    def _compact(self) -> None:
        shift = min(self._position, self._size) - self._margin
        self._buffer[: self._size - shift] = self._buffer[shift : self._size]
        self._size -= shift
        self._position -= shift
        self._wanted -= shift
        self._discarded += shift
        if self._pending:
            self._move_back(shift)

    def _next_preamble(self, length: int) -> tuple[int, float] | None:
        """Return where a preamble is, and `find_preamble`'s offset, once `length` samples from there have come."""
        found, position, frequency = find_preamble(self._buffer[: self._size], self._position, self._step)
        if not found:
            self._position = position
            self._wanted = self._size + 1
            return None
        if position + length > self._size:
            self._wanted = position + length
            window = WINDOW * HOP * self._step
            self._position += (position - self._position) // window * window
            return None
        self._position = position + HOP * self._step
        return position, frequency

    def _dc_with(self, first: int, last: int) -> tuple[complex, int]:
        """Return the running mean of the samples, and its weight, with one more stretch counted in."""
        mean, variance = _moments(self._buffer[first:last])
        count = last - first
        if abs(mean - self._dc) ** 2 > variance:  # a spike has spoilt the mean, or a gain has changed
            return mean, count
        weight = self._dc_weight + count
        return self._dc + (mean - self._dc) * count / weight, min(weight, _DC_MEMORY)

    def _note_noise(self, noise: float) -> None:
        steady = 0.5 * self._noise < noise < 2 * self._noise  # otherwise a gain has changed
        self._noise_weight = min(self._noise_weight + 1, _NOISE_MEMORY) if steady else 1
        self._noise += (noise - self._noise) / self._noise_weight
