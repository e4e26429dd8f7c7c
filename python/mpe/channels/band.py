"""A channel across an OFDM band: which subcarriers are used, and the few taps that describe them all."""

import cmath
import functools
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from .._limits import FFT_SIZES

EDGE = 13 / 32  # cycles a sample: the outermost subcarrier in use


class Subcarriers(NamedTuple):
    """Those in use, as signed indices in order of frequency, and the places of each kind among them."""

    used: IntArray
    data: IntArray
    pilots: IntArray


@functools.cache
def subcarriers_of(fft_size: int) -> Subcarriers:
    """Return the layout for an FFT's size: 3/4 of its bins carry data, and 1/16 pilots."""
    size = _checks.integer("subcarriers", fft_size, *FFT_SIZES)
    if size % 32:
        raise ValueError(f"subcarriers must be a multiple of 32, but got {fft_size}.")
    half = round(EDGE * size)
    used = np.r_[-half:0, 1 : half + 1]
    is_pilot = np.abs(used) % 13 == 7
    return Subcarriers(used, np.flatnonzero(~is_pilot), np.flatnonzero(is_pilot))


def data_frequencies(fft_size: int) -> RealArray:
    """Return those of the data subcarriers, in cycles a sample."""
    layout = subcarriers_of(fft_size)
    return layout.used[layout.data] / fft_size


def delay_responses(frequencies: RealArray, delays: RealArray) -> ComplexArray:
    """Return the (frequencies, delays) response of each delay, in samples."""
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies, delays))


class TapSpace:
    """The responses on the data subcarriers that so many taps, a sample apart, can make.

    Some mixtures of taps fall almost wholly outside the band, so noise in them is not white. Coordinates on an
    orthonormal basis have no such fault, and are scaled to the response's own mean entry power.
    """

    def __init__(self, fft_size: int, taps: int) -> None:
        self._responses = delay_responses(data_frequencies(fft_size), np.arange(float(taps)))
        basis, sizes, mixtures = np.linalg.svd(self._responses, full_matrices=False)
        scale = (len(basis) / len(sizes)) ** 0.5
        self._basis = basis * scale
        self._projection = sizes[:, None] * mixtures / scale

    def response(self, taps: ComplexArray) -> ComplexArray:
        """Return (subcarriers, ...) for (taps, ...)."""
        return _along_first(self._responses, taps)

    def coordinates(self, taps: ComplexArray) -> ComplexArray:
        """Return (coordinates, ...) for (taps, ...)."""
        return _along_first(self._projection, taps)

    def from_coordinates(self, coordinates: ComplexArray) -> ComplexArray:
        """Return (subcarriers, ...) for (coordinates, ...)."""
        return _along_first(self._basis, coordinates)


tap_space = functools.lru_cache(maxsize=8)(TapSpace)


def _along_first(matrix: ComplexArray, array: ComplexArray) -> ComplexArray:
    return np.einsum("ij,j...->i...", matrix, array, order="C")  # BLAS's threads would fight the scheduler's


def mean_delay(neighbours: complex, spacing: float) -> float:
    """Return the delay in samples, given the sum of each response times the conjugate of the one `spacing` below."""
    return -cmath.phase(neighbours) / (2 * np.pi * spacing)
