"""The single-carrier frame as a `Waveform`."""

from ..waveform import DEFAULT_PEAK
from .assembly import FrameAssembler
from .frame import GRID, FrameFormat
from .reception import FrameReceiver

_HEADER_MARGIN = 200  # symbols past a header's end by which every receiver has dealt with it


class SingleCarrier(FrameFormat):
    """One root-raised-cosine pulse for each symbol."""

    fft_size = None

    def __init__(self, antennas: int = 2, payload_bytes: int = 1024, samples_per_symbol: int = 2) -> None:
        super().__init__(antennas, payload_bytes, samples_per_symbol)
        self.channel_uses = self.symbols
        self.grid = GRID * self.samples_per_symbol
        self.head_samples = (self.payload_start + _HEADER_MARGIN) * self.samples_per_symbol

    def assembler(self, peak: float = DEFAULT_PEAK) -> FrameAssembler:
        return FrameAssembler(self, peak)

    def receiver(self, user: int) -> FrameReceiver:
        return FrameReceiver(self, user)
