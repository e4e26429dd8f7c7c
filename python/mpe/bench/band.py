"""What a receiver spends on a band full of other people's signals, over what it spends on decoding its own."""

import functools
from collections import deque
from collections.abc import Iterator

import numpy as np

from .._arrays import ComplexArray
from ..channels.fading import complex_normal
from ..phy.coding.codes import CODES
from ..phy.header import Header
from ..phy.waveform import Payload, Waveform
from ..phy.waveforms import WAVEFORMS, make_waveform, warm_up
from ..settings import LinkSettings
from ..streams import Stream
from .measuring import Result, race

_SAMPLES = 2_000_000
_PIECE = 8192  # samples in a call
_NOISE = 0.1  # rms


def _ours(waveform: Waveform, count: int) -> ComplexArray:
    fields = Header(0, 0, 0, (Stream(0),), (0.0,), test_pattern=True)
    frame = waveform.assembler().assemble(fields, np.eye(2, 1, dtype=complex), [bytes(waveform.payload_bytes)])[0]
    return np.resize(frame / frame.std(), count)


def _others(rng: np.random.Generator, count: int) -> Iterator[tuple[str, ComplexArray]]:
    n = np.arange(count)
    yield "noise", complex_normal(rng, count)
    for length in 128, 1024, 4096:
        yield f"chirps of {length} samples", np.exp(1j * np.pi * (n % length) ** 2 / length)
    yield "a tone", np.exp(0.7j * n)
    yield "FSK", np.exp(0.1j * np.cumsum(np.repeat(rng.choice([-1, 1], count // 16 + 1), 16)[:count]))
    yield "BPSK", np.repeat(rng.choice([-1.0, 1.0], count // 32 + 1), 32)[:count] * np.exp(0.3j * n)
    training = np.tile(complex_normal(rng, 16), 10)
    yield "Wi-Fi's short training", np.resize(np.r_[training, complex_normal(rng, 1200), np.zeros(640)], count)


def _listen(waveform: Waveform, samples: ComplexArray) -> None:
    receiver = waveform.receiver(0)
    for first in range(0, len(samples), _PIECE):
        events = receiver.push(samples[first : first + _PIECE])
        deque((CODES["3/4"].decode(event.llrs) for event in events if isinstance(event, Payload)), maxlen=0)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    rng = np.random.default_rng(0)
    count = int(effort * _SAMPLES)
    noise = _NOISE * complex_normal(rng, count)
    others = dict(_others(rng, count))
    for name in WAVEFORMS:
        warm_up(name)
        waveform = make_waveform(LinkSettings(waveform=name))
        bands = [(samples + noise).astype(np.complex64) for samples in (_ours(waveform, count), *others.values())]
        decoding, *searching = race(*(functools.partial(_listen, waveform, band) for band in bands))
        ratios = dict(zip(others, np.divide(searching, decoding)))
        detail = ", ".join(f"{kind} {ratio:.1f}" for kind, ratio in ratios.items())
        yield Result(f"time to search the worst band over decoding, {name}", max(ratios.values()), detail, at_most=3)
