"""The single-carrier frame as a `Waveform`."""

from ...settings import LinkSettings
from ..waveform import DEFAULT_PEAK
from .assembly import FrameAssembler
from .frame import GRID, FrameFormat
from .reception import FrameReceiver

_HEADER_MARGIN = 200  # symbols past a header's end by which every receiver has dealt with it


class SingleCarrier(FrameFormat):
    """One root-raised-cosine pulse for each symbol."""

    fft_size = None

    def __init__(self, link: LinkSettings) -> None:
        super().__init__(link)
        self.channel_uses = self.symbols
        self.grid = GRID * self.samples_per_symbol
        self.head_samples = (self.payload_start + _HEADER_MARGIN) * self.samples_per_symbol

    def assembler(self, peak: float = DEFAULT_PEAK, spectral_mask: bool = False) -> FrameAssembler:
        return FrameAssembler(self, peak)  # its pulse is within the mask already

    def receiver(self, user: int) -> FrameReceiver:
        return FrameReceiver(self, user)
