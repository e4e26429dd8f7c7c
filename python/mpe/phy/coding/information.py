"""What a mixture of good and bad bits is worth to a soft decoder."""

import functools

import numpy as np
from scipy.special import ndtr

from ..._arrays import RealArray

_FLOOR = 1e-300
# Information is taken at the SNR over this. At 1, both codes beat their predictions by 0.5 dB on multipath channels.
_CALIBRATION = 1.25


@functools.cache
def _table() -> tuple[RealArray, RealArray]:
    """Return the logarithms of BPSK's error rate and of its equivocation, 1 - mutual information, both rising."""
    amplitude = np.r_[np.linspace(33, 6, 100, endpoint=False), np.linspace(6, 0.5, 220, endpoint=False)]
    amplitude = np.r_[amplitude, np.linspace(0.5, 0, 101)][:, None]  # over the noise's standard deviation
    # Errors come from received values near 0, in a band that narrows as the amplitude grows.
    received, step = np.linspace(-8, 8, 641, retstep=True)
    squeeze = np.maximum(amplitude / 3, 1)
    received = received / squeeze
    density = np.exp(-((received - amplitude) ** 2) / 2) * step / squeeze / np.sqrt(2 * np.pi)
    equivocation = np.sum(density * np.logaddexp(0, -2 * amplitude * received), axis=1) / np.log(2)
    return np.log(ndtr(-amplitude[:, 0] * _CALIBRATION**0.5)), np.log(equivocation)


def equivalent_ber(ber: RealArray, axis: int | tuple[int, ...] = -1) -> RealArray:
    """Return the one error rate whose Gaussian channel has the mean mutual information of those along an axis.

    It holds for an interleaved code whose soft values weigh each bit rightly. Without a code, take the plain mean.
    """
    rates, equivocations = _table()
    lost = np.exp(np.interp(np.log(np.maximum(ber, _FLOOR, dtype=float)), rates, equivocations))
    total = lost.sum(axis=axis)
    return np.exp(np.interp(np.log(total / (lost.size // max(total.size, 1))), equivocations, rates))
