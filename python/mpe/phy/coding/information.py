"""What a mixture of good and bad bits is worth to a soft decoder.

An SNR here is the signal's power over the noise's variance on the real axis. A margin is the distance from a level of
PAM to the nearest threshold, over the noise's standard deviation. Equivocation is 1 - mutual information, for one bit.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._arrays import RealArray
from ..mapping import amplitudes

Penalties = tuple[float, float, float, float]  # in dB, for PAM of 1 to 4 bits

_FLOOR = 1e-300
_MARGINS = np.r_[
    np.linspace(33, 6, 100, endpoint=False), np.linspace(6, 0.5, 220, endpoint=False), np.linspace(0.5, 0, 101)
]
_APART = 4  # a margin from which only neighbouring levels are ever confused


def _labels(bits: int) -> RealArray:
    """Return the (levels, bits) Gray labels, from the lowest level up."""
    index = np.arange(2**bits)
    return (index ^ index >> 1)[:, None] >> np.arange(bits) & 1


@functools.cache
def _tail_weights(bits: int) -> RealArray:
    """Return the weights of Q(margin), Q(3 margin), Q(5 margin) and so on in the error rate."""
    labels = _labels(bits)
    wrong = (labels[:, None] != labels).sum(axis=2)
    added = np.diff(wrong, axis=1)  # by crossing each threshold upwards. Downwards is the mirror image.
    return np.array([2 * np.trace(added, offset) for offset in range(len(labels) - 1)]) / labels.size


def _ber(margin: RealArray, bits: int) -> RealArray:
    total = 0 * ndtr(-margin)
    for offset, weight in enumerate(_tail_weights(bits)):
        if weight:
            total += weight * ndtr(-(2 * offset + 1) * margin)
    return total


@functools.cache
def _log_equivocations(bits: int) -> RealArray:
    """Return the logarithm of the mean equivocation of a symbol's bits, at each of the margins. It rises."""
    margin = _MARGINS[:, None]
    if bits == 1:
        # Errors come from received values near 0, in a band that narrows as the margin grows.
        received, step = np.linspace(-8, 8, 641, retstep=True)
        squeeze = np.maximum(margin / 3, 1)
        received = received / squeeze
        density = np.exp(-((received - margin) ** 2) / 2) * step / squeeze / np.sqrt(2 * np.pi)
        return np.log(np.sum(density * np.logaddexp(0, -2 * margin * received), axis=1) / np.log(2))

    logs = _log_equivocations(1) + np.log(_tail_weights(bits)[0])
    close = _MARGINS < _APART
    labels = _labels(bits)
    levels = margin[close] * np.arange(1 - len(labels), len(labels), 2)
    step = (levels[:, -1:] + 8) / 256
    received = step * (np.arange(256) + 0.5)  # the negative half is the mirror image
    density = np.exp(-np.minimum((received[..., None] - levels[:, None]) ** 2 / 2, 600)) / np.sqrt(2 * np.pi)
    ones = density @ labels.astype(float)
    zeros = density @ (1.0 - labels)
    lost = ones * np.log1p(zeros / ones) + zeros * np.log1p(ones / zeros)
    logs[close] = np.log(2 * step[:, 0] * lost.sum(axis=(1, 2)) / labels.size / np.log(2))
    return logs


def gaussian_ber(snr: RealArray | float, bits: int) -> RealArray:
    """Return the exact bit error rate of Gray-labelled PAM in Gaussian noise."""
    return _ber(amplitudes(bits)[-1] * np.sqrt(snr), bits)


def bit_information(snr: RealArray | float, bits: int) -> RealArray:
    """Return the bits that a symbol of Gray-labelled PAM carries to a decoder that takes each bit's LLR apart."""
    snrs = (_MARGINS[::-1] / amplitudes(bits)[-1]) ** 2
    return -bits * np.expm1(np.minimum(np.interp(snr, snrs, _log_equivocations(bits)[::-1]), 0))


@functools.cache
def _log_bers(bits: int, backoff: float) -> RealArray:
    return np.log(np.maximum(_ber(_MARGINS * backoff**0.5, bits), np.finfo(float).tiny))


class Calibration(NamedTuple):
    """How a code values its bits: by their information at the SNR over `backoff`.

    Each size of PAM loses `penalties_db` of SNR besides. This holds for an interleaved code with true LLRs.
    """

    backoff: float
    penalties_db: Penalties = (0.0, 0.0, 0.0, 0.0)

    def equivocation(self, ber: RealArray, bits: int = 1) -> RealArray:
        """Return the equivocation of a bit of PAM, on the Gaussian channel that has each error rate."""
        amplitudes(bits)  # refuses a count that the mapper lacks
        rates = _log_bers(bits, self.backoff * 10 ** (self.penalties_db[bits - 1] / 10))
        return np.exp(np.interp(np.log(np.maximum(ber, _FLOOR, dtype=float)), rates, _log_equivocations(bits)))

    def equivalent_ber(self, ber: RealArray, bits: int = 1, axis: int | tuple[int, ...] = -1) -> RealArray:
        """Return the error rate of BPSK that has the mean equivocation of PAM's error rates along an axis."""
        lost = self.equivocation(ber, bits)
        total = lost.sum(axis=axis)
        mean = total / max(lost.size // max(total.size, 1), 1)
        return np.exp(np.interp(np.log(mean), _log_equivocations(1), _log_bers(1, self.backoff)))


# With a backoff of 1, both convolutional codes beat their predictions by 0.5 dB on multipath channels.
CONVOLUTIONAL = Calibration(1.25)


def equivalent_ber(ber: RealArray, axis: int | tuple[int, ...] = -1) -> RealArray:
    """Return the one error rate of BPSK that harms a convolutional code as much as those along an axis.

    Without a code, take the plain mean.
    """
    return CONVOLUTIONAL.equivalent_ber(ber, 1, axis)
