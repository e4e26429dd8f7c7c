"""Four PAM streams through a real assembler and receiver, with the other users on the imaginary axis."""

import math

import numpy as np
from gnuradio.mpe.phy import mapping
from gnuradio.mpe.phy.header import Header
from gnuradio.mpe.phy.waveform import Payload
from gnuradio.mpe.phy.waveforms import make_waveform
from gnuradio.mpe.settings import LinkSettings
from gnuradio.mpe.streams import streams_of
from scipy.signal import lfilter
from support import gaussian

# The other three share an axis 20 degrees from the own gain's perpendicular, with 1.5 times its power.
LEAN = math.radians(20)
GAINS = np.array([1, *[1j * np.exp(1j * LEAN) / math.sqrt(2)] * 3])


def genie_variance(noise):
    """The error after the MMSE tap, for a variance of the noise on each axis."""
    pairs = np.array([GAINS.real, GAINS.imag])
    return 1 / np.linalg.inv(pairs[:, 1:] @ pairs[:, 1:].T + noise * np.eye(2))[0, 0]


def receive(name, bits, snr_db, rng, frames=6, spoil=lambda samples: samples):
    """Return user 0's LLRs, the bits that were sent, and the variance that a receiver which knew all would have."""
    waveform = make_waveform(LinkSettings(2, waveform=name))
    assembler = waveform.assembler(peak=3)
    U = np.array([GAINS, 0 * GAINS]) / 4
    parts = []
    sent = []
    for sequence in range(frames):
        payloads = [rng.bytes(1024 * bits) for _ in GAINS]
        fields = Header(0, sequence, 0, streams_of(range(4), bits), (0.0,) * 4, False, 3)
        parts.append(4 * assembler.assemble(fields, U, payloads)[0] / assembler.level)
        sent.append(np.unpackbits(np.frombuffer(payloads[0], np.uint8)))
    noise = 10 ** (-snr_db / 10)
    samples = spoil(np.pad(np.hstack(parts), 2048))
    samples = (samples + math.sqrt(2 * noise) * gaussian(rng, len(samples))).astype(np.complex64)
    llrs = [event.llrs for event in waveform.receiver(0).push(samples) if isinstance(event, Payload)]
    assert len(llrs) == frames
    return np.concatenate(llrs), np.concatenate(sent), genie_variance(noise)


def information(llrs, sent):
    """The share of each bit that a decoder which believes the LLRs can use."""
    return 1 - np.logaddexp(0, (1 - 2.0 * sent) * llrs).mean() / math.log(2)


def genie_information(bits, variance):
    """The same for a known level in Gaussian noise, by Gauss and Hermite's rule."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    data = np.packbits(np.tile(np.unpackbits(np.arange(2**bits, dtype=np.uint8)[:, None], axis=1)[:, -bits:], (8, 1)))
    levels = mapping.to_levels(data, bits)
    sent = np.unpackbits(data)
    variances = np.full(len(levels), variance)
    each = [information(mapping.demap(levels + math.sqrt(variance) * node, variances, bits), sent) for node in nodes]
    return np.average(each, weights=weights)


def loss_db(llrs, sent, bits, variance):
    """How much more noise the genie could bear, and still match the LLRs."""
    losses = np.arange(-1, 8, 0.5)
    curve = [-genie_information(bits, variance * 10 ** (loss / 10)) for loss in losses]
    return float(np.interp(-information(llrs, sent), curve, losses))


def errors_over_expected(llrs, sent):
    """The wrong bits, over the number that the LLRs predict."""
    return np.sum((llrs > 0) != sent) / np.sum(1 / (1 + np.exp(np.minimum(np.abs(llrs), 50))))


def jitter(rng, degrees, samples_held):
    """A phase that wanders about zero, and forgets itself over some samples."""

    def spoil(samples):
        pole = 1 - 1 / samples_held
        phases = lfilter([math.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(len(samples)))
        return samples * np.exp(1j * math.radians(degrees) * phases)

    return spoil


def swell(period):
    """An echo 20 dB down and 3 samples late, that turns once in some samples."""
    return lambda samples: samples + 0.1 * np.roll(samples, 3) * np.exp(2j * np.pi * np.arange(len(samples)) / period)
