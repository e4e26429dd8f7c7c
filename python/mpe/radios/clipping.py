"""Seeing a converter clip. Rotating or filtering its samples removes the plateau, so it is looked for before that."""

import numpy as np
from gnuradio import blocks, gr

from ..phy.interference.front_end import clipped_share

_LOOK = 2048  # samples
_FADING = 0.9  # what one look leaves of the clipping that earlier ones saw


class ClippingProbe:
    """Keeps a stream's latest samples in stock blocks, so Python runs only when it is asked.

    Attributes:
        blocks: What to connect after the device's source, in order.
    """

    def __init__(self) -> None:
        self._probe = blocks.probe_signal_vc(_LOOK)
        self.blocks = blocks.stream_to_vector(gr.sizeof_gr_complex, _LOOK), self._probe
        self._share = 0.0

    def look(self) -> float:
        """Return the share of I and Q values at full scale in the recent looks. Some fall between frames."""
        latest = np.array(self._probe.level(), np.complex64)
        self._share = max(clipped_share(latest.view(np.float32)), _FADING * self._share)
        return self._share
