"""The table of waveforms."""

import functools
from collections.abc import Callable

import numpy as np

from .. import _checks
from .header import Header
from .single_carrier.waveform import SingleCarrier
from .waveform import Waveform

WAVEFORMS: dict[str, Callable[[int, int, int], Waveform]] = {"single-carrier": SingleCarrier}


def make_waveform(
    antennas: int = 2, payload_bytes: int = 1024, samples_per_symbol: int = 2, name: str = "single-carrier"
) -> Waveform:
    """Return a waveform of the given sizes."""
    return WAVEFORMS[_checks.choice("waveform", name, WAVEFORMS)](antennas, payload_bytes, samples_per_symbol)


@functools.cache
def rehearse(name: str = "single-carrier", receiving: bool = True) -> None:
    """Send and receive one small frame, so that every kernel is compiled before samples flow."""
    waveform = make_waveform(1, 128, name=name)
    frame = waveform.assembler().assemble(Header(0, 0, 0, (0,), (0.0,), True), np.ones((1, 1), complex), [bytes(128)])
    if receiving:
        list(waveform.receiver(0).push(np.tile(frame[0], 2)))
