"""What every waveform's receiver does with its samples. How they are cut up changes nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray
from .._jit import in_place
from .header import Header
from .interference.bursts import Blanked, blank
from .interference.drops import DropCounter
from .interference.front_end import FrontEnd
from .interference.unread import UnreadFrames, looks_ours
from .preamble import HOP, PREAMBLE, Preamble, PreambleSearch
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


class Geometry(NamedTuple):
    """What a waveform tells the common part of its receiver. All but `edge` count samples."""

    frame: int
    head: int  # from a preamble's start to what its header needs
    step: int  # in one symbol of the preamble
    margin: int  # to keep before the place of the search
    jitter: float  # by which a frame's measured start may be off
    edge: float  # where the signal ends, in cycles a sample from its carrier


class BufferedReceiver:
    """Keeps the samples, cleans them, finds preambles in them, and follows their DC and their noise.

    A waveform reads a frame in two steps, each from samples whose bursts are blanked. `_read_head` calls `_expect`
    with where the payload ends, and once that has come, `_read_payload` is called. The search then goes on through
    the payload, since after a drop the next frame begins inside it.
    """

    def __init__(self, user: int, geometry: Geometry) -> None:
        self.user = user
        self.forwarded_tap = True
        self._geometry = geometry
        self._step = geometry.step
        self._front_end = FrontEnd(geometry.step, geometry.edge)
        self._search = PreambleSearch(geometry.step)
        self._drops = DropCounter(geometry.frame, geometry.jitter)
        self._unread: UnreadFrames | None = UnreadFrames(self._quiet_twin, geometry.step, self._search.threshold)
        self._bad_samples = 0
        self._bursts = 0
        self._buffer = np.zeros(4 * geometry.frame, np.complex64)
        self._size = self._discarded = self._pushed = self._read_to = 0
        self.restart()

    @property
    def bad_samples(self) -> int:
        """The samples that were NaN or absurd."""
        return self._bad_samples + self._front_end.bad_samples

    @property
    def samples_read(self) -> int:
        """The samples before the latest event's place in the stream, however they were cut up."""
        return self._read_to

    def findings(self) -> dict[str, float]:
        """Return the evidence about the band and the radio. Frequencies are in cycles a sample."""
        unread = self._unread.findings() if self._unread else {}
        return {**self._front_end.findings(), **unread, "bursts": self._bursts, "drops": self._drops.count}

    def restart(self) -> None:
        """Forget the frame in progress: samples were lost, or the radio was retuned."""
        self._discarded = self._read_to = self._pushed
        self._size = self._position = 0  # the search goes on from `_position`
        self._frame_end = 0
        self._pending: Header | None = None
        self._candidate: Preamble | None = None
        self._wanted = 0  # the buffer's size at which there is something to do
        self._dc = 0j
        self._dc_weight = 0
        self._noise = 0.0
        self._noise_weight = 0
        self._front_end.restart()
        self._drops.restart()

    def push(self, samples: ComplexArray) -> Iterator[Head | Payload | BadHeader]:
        """Take the next complex64 samples, and yield what they complete."""
        self._pushed += len(samples)
        for cleaned in self._front_end.clean(samples):
            while len(cleaned):
                if self._size == len(self._buffer):
                    self._compact()
                piece = cleaned[: len(self._buffer) - self._size]
                self._bad_samples += copy_finite(piece, self._buffer[self._size :])
                self._size += len(piece)
                cleaned = cleaned[len(piece) :]
                while self._size >= self._wanted:
                    if self._pending:
                        yield from self._payloads(self._pending)
                    elif not self._candidate:
                        self._look_for_preamble()
                    elif event := self._head(self._candidate):
                        yield event

    def _read_head(self, heard: Blanked, preamble: Preamble, dc: complex) -> Head | BadHeader | None:
        """Read what follows a preamble. For a `Head`, call `_expect`."""
        raise NotImplementedError

    def _read_payload(self, heard: Blanked, fields: Header) -> Iterator[Payload]:
        raise NotImplementedError

    def _move_back(self, shift: int) -> None:
        """Take `shift` off the places in the buffer that were kept from `_read_head`."""
        raise NotImplementedError

    def _twin(self) -> "BufferedReceiver":
        """Return a new receiver with the same settings."""
        raise NotImplementedError

    def _quiet_twin(self) -> "BufferedReceiver":
        twin = self._twin()
        twin._unread = None
        return twin

    def _expect(self, fields: Header, start: float, payload: int, end: int) -> None:
        """Note a header: where its frame was timed, where its payload begins, and where that ends at the latest."""
        self._drops.note(fields, self._discarded + start)
        self._pending = fields
        self._payload_start = payload
        self._wanted = end

    def _compact(self) -> None:
        shift = min(self._position, self._size) - self._geometry.margin
        self._buffer[: self._size - shift] = self._buffer[shift : self._size]
        self._size -= shift
        self._position -= shift
        self._wanted -= shift
        self._frame_end -= shift
        self._discarded += shift
        if self._pending:
            self._payload_start -= shift
            self._move_back(shift)

    def _look_for_preamble(self) -> None:
        found = self._search.find(self._buffer[: self._size], self._discarded, self._position, self._frame_end)
        self._position = found.position
        self._candidate = found if found.fit else None
        self._wanted = found.position + self._geometry.head if found.fit else self._size + 1

    def _head(self, preamble: Preamble) -> Head | BadHeader | None:
        first = self._position
        stop = first + self._geometry.head
        preamble = preamble._replace(position=first)
        self._candidate = None
        samples = self._buffer[:stop]
        heard = blank(samples, first, stop, self._dc if self._dc_weight else _moments(samples[first:])[0], self._step)
        dc, dc_weight = self._dc_with(heard.samples[first:])
        event = self._read_head(heard, preamble, dc)
        self._position = first + (PREAMBLE if event else HOP) * self._step
        self._read_to = self._discarded + self._position
        if not isinstance(event, Head):
            if not looks_ours(preamble, self._step):
                self._search.note_false_alarm(self._discarded + first)
            if self._unread:
                self._unread.note(preamble, heard.samples[first:], self._discarded + first)
            return event
        self._dc = dc
        self._dc_weight = dc_weight
        self._bursts += len(heard.spans)
        self._front_end.carrier = event.frequency
        self._search.note_frame()
        if self._unread:
            self._unread.forget()
        return event

    def _payloads(self, fields: Header) -> Iterator[Payload]:
        first = self._payload_start
        stop = self._wanted
        self._pending = None
        self._frame_end = stop - self._geometry.margin
        self._read_to = self._discarded + stop
        heard = blank(self._buffer[:stop], first, stop if fields.slots_of(self.user) else first, self._dc, self._step)
        self._bursts += len(heard.spans)
        self._dc, self._dc_weight = self._dc_with(heard.samples[first:])
        return self._read_payload(heard, fields)

    def _dc_with(self, samples: ComplexArray) -> tuple[complex, int]:
        """Return the running mean of the samples, and its weight, with one more stretch counted in."""
        mean, variance = _moments(samples)
        count = len(samples)
        if abs(mean - self._dc) ** 2 > variance:  # a spike has spoilt the mean, or a gain has changed
            return mean, count
        weight = self._dc_weight + count
        return self._dc + (mean - self._dc) * count / weight, min(weight, _DC_MEMORY)

    def _note_noise(self, noise: float, is_spoilt: bool) -> None:
        if is_spoilt and self._noise_weight:
            return
        steady = 0.5 * self._noise < noise < 2 * self._noise  # otherwise a gain has changed
        self._noise_weight = min(self._noise_weight + 1, _NOISE_MEMORY) if steady else 1
        self._noise += (noise - self._noise) / self._noise_weight
