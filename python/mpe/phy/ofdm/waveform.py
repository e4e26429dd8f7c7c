"""The OFDM frame as a `Waveform`."""

from ...settings import LinkSettings
from ..waveform import DEFAULT_PEAK
from .assembly import OfdmAssembler
from .frame import PREAMBLE_SAMPLES, OfdmFormat
from .reception import OfdmReceiver

_SEARCHED = 1600  # samples from a preamble's start that the search for it may need
_HEADER_MARGIN = 400  # samples past a header's end by which every receiver has dealt with it


class Ofdm(OfdmFormat):
    """A precoder and a tap of its own for every subcarrier."""

    grid = 1

    def __init__(self, link: LinkSettings) -> None:
        super().__init__(link)
        self.channel_uses = round(self.samples * len(self.data) / self.period)
        self.head_samples = max(PREAMBLE_SAMPLES + self.pilots_start * self.period, _SEARCHED) + _HEADER_MARGIN

    def assembler(self, peak: float = DEFAULT_PEAK, spectral_mask: bool = False) -> OfdmAssembler:
        return OfdmAssembler(self, peak, spectral_mask)

    def receiver(self, user: int) -> OfdmReceiver:
        return OfdmReceiver(self, user)
