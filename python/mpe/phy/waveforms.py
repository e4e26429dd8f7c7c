"""The table of waveforms."""

import functools
from collections.abc import Callable

import numpy as np

from .._arrays import ComplexArray
from ..settings import LinkSettings
from ..streams import Stream
from .header import Header
from .ofdm.waveform import Ofdm
from .single_carrier.waveform import SingleCarrier
from .waveform import Waveform

WAVEFORMS: dict[str, Callable[[LinkSettings], Waveform]] = {"single-carrier": SingleCarrier, "ofdm": Ofdm}


def make_waveform(link: LinkSettings = LinkSettings()) -> Waveform:
    """Return the waveform of a link."""
    return WAVEFORMS[link.waveform](link)


def frame_seconds(link: LinkSettings) -> float:
    """Return how long a frame is on air."""
    return make_waveform(link).samples / link.sample_rate


def symbol_rate(link: LinkSettings) -> float:
    """Return the channel uses a second."""
    return make_waveform(link).channel_uses / frame_seconds(link)


def _crowded_band(frame: ComplexArray) -> ComplexArray:
    """Return frames with a tone, a neighbour and bursts, which call on all of a receiver's defences."""
    samples = np.tile(frame, 3)
    n = np.arange(len(samples))
    level = np.abs(frame).max()
    samples += level * (np.exp(0.5j * n) + np.exp(3j * n + 20j * np.sin(n / 200)))
    samples[len(frame) * 7 // 4 :][:16] += 30 * level
    return samples


@functools.cache
def warm_up(name: str = "single-carrier", receiving: bool = True) -> None:
    """Send and receive one small frame, so that every kernel is compiled before samples flow."""
    fields = Header(0, 0, 0, (Stream(0),), (0.0,), test_pattern=True)
    for M in (1, 2):  # a slice of one row has another layout, and so other machine code
        waveform = make_waveform(LinkSettings(antennas=M, payload_bytes=128, waveform=name))
        frame = waveform.assembler().assemble(fields, np.eye(M, 1, dtype=complex), [bytes(128)])
        if receiving:
            list(waveform.receiver(0).push(np.tile(frame[0], 2)))
    if receiving:
        list(waveform.receiver(0).push(_crowded_band(frame[0])))
