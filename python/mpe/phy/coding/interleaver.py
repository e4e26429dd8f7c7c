"""Where each coded bit goes in a payload. docs/reference/coding.md is the specification."""

import numpy as np

from ..._arrays import IntArray

_SUBCARRIERS = (48, 49, 50, 51, 52)
_LAGS = np.arange(1, 9)  # between the coded bits that are kept apart
_CANDIDATES = 512


def positions(count: int) -> IntArray:
    """Return the place in the payload of each of `count` coded bits.

    Bit i goes to (i + 1) stride mod (count + 1), less 1. That modulus is odd, so no subcarrier stays with one phase
    of the puncturing. The stride is the one near the golden section that keeps close bits furthest apart, both along
    the payload and across the subcarriers.
    """
    modulus = count + 1
    strides = 382 * count // 1000 + np.arange(_CANDIDATES)
    strides = strides[np.gcd(strides, modulus) == 1]
    ahead = strides[:, None] * _LAGS % modulus
    gaps = np.array([ahead, modulus - ahead])
    spreads = [_LAGS * np.minimum(gaps % period, -gaps % period) / period for period in (modulus, *_SUBCARRIERS)]
    return np.arange(1, modulus) * strides[np.min(spreads, axis=(0, 1, 3)).argmax()] % modulus - 1
