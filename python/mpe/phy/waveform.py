"""What the rest of the link asks of a waveform. Frequencies and delays here count samples."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import ComplexArray, RealArray
from .header import Header

DEFAULT_PEAK = 1.5  # few precoders of unit power pass it
FULL_SCALE = 0.98  # no sample's modulus passes it


class Band(NamedTuple):
    """What a sounding showed across an OFDM band."""

    fft_size: int
    taps: ComplexArray  # (taps, antennas), a sample apart
    delay_spread: float  # rms
    beyond_taps: float  # the share of the channel's power that the taps miss
    noisy_subcarriers: int


class Head(NamedTuple):
    """A frame's header and what its sounding showed."""

    fields: Header
    channel: ComplexArray  # (antennas,), or for a band (data subcarriers, antennas)
    noise: float
    estimate_error: float
    frequency: float  # cycles per sample
    clock_offset: float
    delays: RealArray  # of each antenna
    band: Band | None = None
    is_spoilt: bool = False  # whether a burst hit the sounding
    echoes: float = 0.0  # on a single carrier: the share of the channel's power that comes in other symbols


class Payload(NamedTuple):
    """One of this user's streams in the frame whose `Head` came last."""

    llrs: RealArray  # ln(P(1) / P(0)) for each bit, with the whitening undone
    symbols: ComplexArray  # after the tap, with the user's own gain at modulus 1
    frequency: float  # measured over the whole frame
    slot: int


class BadHeader:
    """A frame was there, but its header failed its CRC."""


class Clipping(NamedTuple):
    """What cutting a payload's samples to full scale is expected to do."""

    rate: float  # the share of all antennas' samples that are cut
    distortion: RealArray  # each antenna's, as a variance in the units of a symbol


class Assembler(Protocol):
    """From a header, a precoder and the users' bytes to samples. It keeps nothing from frame to frame."""

    level: float  # the amplitude of a symbol of unit power

    def back_off(self, U: ComplexArray) -> float:
        """Return the factor, at most 1, by which `assemble` scales a precoder to stay under full scale.

        U's columns are BPSK streams, or the layers that `mapping.layered` makes of others.
        """

    def clipping(self, U: ComplexArray) -> Clipping | None:
        """Return the clipping of a precoder after its back-off, or None if the waveform never clips."""

    def assemble(
        self,
        fields: Header,
        U: ComplexArray,
        payloads: Sequence[bytes],
        out: Sequence[ComplexArray] | None = None,
    ) -> ComplexArray:
        """Return the (antennas, samples) frame. Each stream of the header has a column of U and a payload.

        A payload has `payload_bytes` for each bit of its stream's symbols.
        On OFDM, U may have an axis of data subcarriers in front.
        With `out`, a contiguous complex64 array for each antenna, the frame goes to the start of those arrays, and the
        result has no samples.
        """


def frame_rows(
    antennas: int, samples: int, out: Sequence[ComplexArray] | None
) -> tuple[ComplexArray, tuple[ComplexArray, ...]]:
    """Return what `Assembler.assemble` is to return, and the row of `samples` that it is to fill for each antenna."""
    if out is None:
        frame = np.empty((antennas, samples), np.complex64)
        return frame, tuple(frame)
    rows = tuple([row[:samples] for row in out])
    if len(rows) != antennas:
        raise ValueError(f"out must have an array for each of {antennas} antennas, but has {len(rows)}.")
    for row in rows:
        if row.shape != (samples,) or row.dtype != np.complex64 or not row.flags.carray:
            raise ValueError(
                f"out must hold writable, contiguous complex64 vectors of at least {samples} samples, "
                f"but one is {row.dtype} of shape {row.shape} and strides {row.strides}."
            )
    return np.empty((antennas, 0), np.complex64), rows


class Receiver(Protocol):
    """From one user's samples to estimates and LLRs."""

    user: int
    forwarded_tap: bool

    @property
    def bad_samples(self) -> int:
        """The samples that were NaN or absurd."""

    @property
    def samples_read(self) -> int:
        """The samples before the latest event's place in the stream, however they were cut up."""

    def push(self, samples: ComplexArray) -> Iterator[Head | Payload | BadHeader]:
        """Take the next complex64 samples, and yield what they complete."""

    def findings(self) -> dict[str, float]:
        """Return the evidence about the band and the radio. Frequencies are in cycles a sample."""

    def restart(self) -> None:
        """Forget the frame in progress: samples were lost, or the radio was retuned."""


class Waveform(Protocol):
    """A frame's sizes, which both ends must agree on, and the makers of its two ends."""

    antennas: int
    payload_bytes: int  # of a stream with one bit in a symbol
    slots: int  # the most streams in a frame
    samples: int  # in a frame
    channel_uses: int  # in a frame: what goodput is counted against
    grid: int  # frames start a multiple of this many samples apart
    head_samples: int  # from a frame's start until every receiver has yielded its `Head`

    @property
    def fft_size(self) -> int | None:
        """None for a single carrier."""

    def assembler(self, peak: float = DEFAULT_PEAK, spectral_mask: bool = False) -> Assembler:
        """Return a transmitting end, with room for symbols of amplitude up to `peak`.

        With `spectral_mask`, the spectrum is 20 dB down from 0.45 of the sample rate. Receivers need not know.
        """

    def receiver(self, user: int) -> Receiver:
        """Return one user's receiving end."""
