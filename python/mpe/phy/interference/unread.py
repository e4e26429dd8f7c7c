"""What can be told about preambles that no header follows."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._arrays import ComplexArray
from ..preamble import LARGEST_CARRIER_OFFSET, PERIOD, Preamble
from ..waveform import Head, Receiver

CLEAR = 0.5  # the likeness of a preamble at 0 dB
_BEYOND_CHANCE = 1.25  # times the search's threshold: noise does that about once in 100 million samples
_GOOD_FIT = 0.8
_SHIFTS = tuple(2 * LARGEST_CARRIER_OFFSET * turns for turns in (1, -1, 2))  # cycles a sample: they cover the band
_FIRST_PROBES = 3
_PROBE_PERIOD = 500_000  # samples
_PADDING = 1024  # symbols of silence on each side, so that the search decides


def is_clear(preamble: Preamble) -> bool:
    """Whether a preamble is too good to be a false alarm."""
    return preamble.likeness > CLEAR and preamble.fit > _GOOD_FIT


def looks_ours(preamble: Preamble, step: int) -> bool:
    """Whether nothing but noise keeps a preamble's repeats from following the code."""
    scatter = preamble.likeness**2 * (1 / preamble.fit - 1)  # noise gives 1 / samples, and other signals more
    return preamble.fit > _GOOD_FIT or scatter < 2 / (PERIOD * step)


class UnreadFrames:
    """Counts such preambles. Now and then it tries a clear one again, with I and Q swapped or the carrier far off.

    Args:
        make_twin: Returns another receiver with the same settings, which makes no such tries.
        step: The samples in one symbol of the preamble.
        threshold: The least likeness that the search lets through.
    """

    def __init__(self, make_twin: Callable[[], Receiver], step: int, threshold: float) -> None:
        self._twin = functools.cache(make_twin)
        self._step = step
        self._threshold = threshold
        self._probes = 0
        self._probe_at = 0
        self._found: dict[str, float] = {}

    def findings(self) -> dict[str, float]:
        """Return what was found since the last header. Frequencies are in cycles a sample."""
        return dict(self._found)

    def forget(self) -> None:
        """Note that a header was read."""
        self._found = {}

    def note(self, preamble: Preamble, samples: ComplexArray, place: int) -> None:
        """Note a preamble at a place in the stream, with the samples from there to where its header should end."""
        if not (looks_ours(preamble, self._step) and preamble.likeness > _BEYOND_CHANCE * self._threshold):
            return
        likeness = min(preamble.likeness, 0.99)
        count = self._found.get("unread_preambles", 0) + 1
        mean = self._found.get("preamble_snr_db", 0.0)
        mean += (10 * math.log10(likeness / (1 - likeness)) - mean) / min(count, 8)
        self._found = {**self._found, "unread_preambles": count, "preamble_snr_db": mean}
        if is_clear(preamble) and (self._probes < _FIRST_PROBES or place >= self._probe_at):
            self._probes += 1
            self._probe_at = place + _PROBE_PERIOD
            self._found = {**self._found, **self._probe(np.pad(samples - samples.mean(), _PADDING * self._step))}

    def _probe(self, samples: ComplexArray) -> dict[str, float]:
        if self._head_in(samples.conj()):
            return {"swapped_iq": 1}
        for shift in _SHIFTS:
            head = self._head_in(samples * np.exp(-2j * np.pi * shift * np.arange(len(samples))))
            if head:
                return {"offset_past_limit": math.remainder(head.frequency + shift, 1)}
        return {}

    def _head_in(self, samples: ComplexArray) -> Head | None:
        twin = self._twin()
        twin.restart()
        return next((event for event in twin.push(samples.astype(np.complex64)) if isinstance(event, Head)), None)
