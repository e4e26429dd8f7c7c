"""The table of waveforms."""

import functools
from collections.abc import Callable

import numpy as np

from .. import _checks
from .header import Header
from .ofdm.waveform import Ofdm
from .single_carrier.waveform import SingleCarrier
from .waveform import Waveform

# Each maker, and the sizes that it takes after the antennas and the payload's bytes.
WAVEFORMS: dict[str, tuple[Callable[..., Waveform], tuple[str, ...]]] = {
    "single-carrier": (SingleCarrier, ("samples_per_symbol",)),
    "ofdm": (Ofdm, ("subcarriers", "prefix")),
}


def foreign_sizes(waveform: str) -> dict[str, str]:
    """Return the sizes that a waveform ignores, each with the waveform that it belongs to."""
    return {size: owner for owner, (_, sizes) in WAVEFORMS.items() if owner != waveform for size in sizes}


def make_waveform(
    antennas: int = 2,
    payload_bytes: int = 1024,
    samples_per_symbol: int = 2,
    waveform: str = "single-carrier",
    subcarriers: int = 64,
    prefix: int = 16,
) -> Waveform:
    """Return a waveform of the given sizes. It ignores those of the other waveform."""
    sizes = {"samples_per_symbol": samples_per_symbol, "subcarriers": subcarriers, "prefix": prefix}
    make, own = WAVEFORMS[_checks.choice("waveform", waveform, WAVEFORMS)]
    return make(antennas, payload_bytes, *(sizes[name] for name in own))


@functools.cache
def warm_up(name: str = "single-carrier", receiving: bool = True) -> None:
    """Send and receive one small frame, so that every kernel is compiled before samples flow."""
    waveform = make_waveform(1, 128, waveform=name)
    frame = waveform.assembler().assemble(Header(0, 0, 0, (0,), (0.0,), True), np.ones((1, 1), complex), [bytes(128)])
    if receiving:
        list(waveform.receiver(0).push(np.tile(frame[0], 2)))
