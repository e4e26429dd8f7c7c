"""Made-up frames, as a receiving radio would give them."""

import math
import time

import numpy as np
from scipy.signal import resample_poly

from ..._arrays import ComplexArray
from ...blocks._runtime.block import Block
from ...channels.fading import complex_normal
from ...mac import packets
from ...phy.coding.codes import CODES
from ...phy.header import Header, lowest_version
from ...phy.waveforms import make_waveform
from ...radios.soapy import Resampling
from ...settings import LinkSettings
from ...streams import Stream
from .reports import SNR_DB

_CODE = "3/4"
_MOST_FRAMES = 32
_MOST_SAMPLES = 1 << 21  # that are kept, unless two frames are longer
_TRANSFER_SECONDS = 0.002  # of samples, that a radio hands over at once
_LARGEST_TRANSFER = 1 << 17


def made_up_frames(link: LinkSettings, user: int, resampling: Resampling) -> ComplexArray:
    """Return noisy frames that each bring a user the test pattern, at the device's rate and tuning."""
    waveform = make_waveform(link)
    assembler = waveform.assembler()
    code = CODES[_CODE]
    payload = code.encode(packets.pattern(code.capacity(link.payload_bytes)), link.payload_bytes)
    streams = (Stream(user, code=_CODE),)
    beam = np.full((link.antennas, 1), link.antennas**-0.5, complex)
    count = min(max(_MOST_SAMPLES // (waveform.samples * resampling.decimation), 2), _MOST_FRAMES)
    frames = []
    for sequence in range(count):
        header = Header(0, sequence, 0, streams, (0.0,), test_pattern=True, version=lowest_version(streams))
        frames.append(assembler.assemble(header, beam, [payload]).sum(axis=0))
    samples = np.concatenate(frames)
    samples += assembler.level * 10 ** (-SNR_DB / 20) * complex_normal(np.random.default_rng(0), len(samples))
    if resampling.decimation > 1:
        samples = resample_poly(samples, resampling.decimation, 1)
        samples *= np.exp(-2j * np.pi * resampling.shift / resampling.device_rate * np.arange(len(samples)))
    return samples.astype(np.complex64)


class paced_source(Block):
    """Repeats some samples, and gives none before its time on the monotonic clock. It never drops any."""

    def __init__(self, samples: ComplexArray, sample_rate: float) -> None:
        super().__init__(None, [np.complex64])
        self._samples = samples
        self._rate = sample_rate
        self._transfer = min(math.ceil(_TRANSFER_SECONDS * sample_rate), _LARGEST_TRANSFER)
        self._began: float | None = None
        self._given = 0
        self._hold(4 * self._transfer)

    def seconds(self) -> float:
        """Return the time since the first sample."""
        return 0.0 if self._began is None else time.monotonic() - self._began

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        if self._began is None:
            self._began = time.monotonic()
        place = self._given % len(self._samples)
        count = min(self._transfer, len(output_items[0]), len(self._samples) - place)
        self._given += count
        wait = self._given / self._rate - self.seconds()
        if wait > 0:
            time.sleep(wait)
        output_items[0][:count] = self._samples[place : place + count]
        return count
