"""Telling whether raw bytes can be complex64, and if not, what they are likely to be.

Read as float32, other types have data in the exponent's bits. The two parts of a sample then differ by dozens of
powers of ten, as those of no channel do, whatever its scale.
"""

import numpy as np

_WIDEST_GAP = 62  # powers of 2 between a sample's parts. Rounding leaves 54 to 60, as in cos(pi / 2) + 1j.
_ODD_SHARE = 0.15
_INTEGERS = {"ci16_le": "<i2", "ci8": "i1", "cu8": "u1", "ci16_be": ">i2", "ci32_le": "<i4", "cu16_le": "<u2"}


def _as(data: bytes, dtype: str) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize).astype(float)


def _is_ordinary(values: np.ndarray) -> bool:
    """Whether nearly all numbers are of a size that is met in practice, or are rounding errors beside such."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return sizes.size > 0 and 1e-25 < sizes.max() < 1e25 and np.mean(sizes > 1e-60) > 0.9


def _holds_doubles(data: bytes) -> bool:
    """Whether the real parts are the low halves of doubles, in the cases that gaps between parts can miss."""
    real, imaginary = np.abs(np.nan_to_num(_as(data, "<f4"), posinf=0, neginf=0)).reshape(-1, 2).T
    doubles = _as(data, "<f8")
    if not _is_ordinary(doubles):
        return False
    if real.any():
        return bool(real.max() > 2**24 * imaginary.max() and real.max() > 2**40 * real[real > 0].min())
    doubles = doubles[np.isfinite(doubles)]  # short ones, such as 1, 2 and 3, read as 1.875j, 2j and 2.125j
    return bool(np.abs(doubles).max() < 2**20 and not (doubles * 256 % 1).any() and (imaginary * 2 % 1).any())


def can_be_complex64(data: bytes, order: str = "<") -> bool:
    """Whether bytes that start on a sample can be complex64 channels."""
    data = data[: len(data) // 8 * 8]
    words = np.frombuffer(data, order + "u4").reshape(-1, 2)
    exponents = (words >> 23 & 0xFF).astype(int)
    is_negative = words >> 31 == 1
    counted = (words << 1 != 0) & ((exponents < 255) | (words << 10 != 0))  # not 0, infinity or the usual NaN
    if not counted.any():
        return True
    gaps = np.abs(np.diff(exponents[counted.all(axis=1)]))
    if (gaps > _WIDEST_GAP).sum() > _ODD_SHARE * max(gaps.size, counted.sum() / 8):
        return False
    many = _ODD_SHARE * counted.sum()
    if min((counted & (exponents < 27)).sum(), (counted & (exponents > 227)).sum()) > many:
        return False  # numbers at both ends of the range
    # Small integers read as subnormal numbers that are all positive, and as NaN with the sign set.
    subnormal = counted & (exponents == 0)
    odd = (counted & (exponents == 255) & is_negative).sum()
    if not is_negative[subnormal].any():
        odd += subnormal.sum()
    return odd <= many and not (order == "<" and _holds_doubles(data))


def _information(data: bytes, dtype: str) -> float:
    """Return the share of their bits that Gaussian numbers of this spread would need. The right type needs fewest."""
    values = _as(data, dtype)
    bits = 8 * np.dtype(dtype).itemsize
    centred = values - 2.0 ** (bits - 1) if "u" in dtype else values
    return float(np.log2(1 + np.sqrt(2 * np.pi * np.e * np.mean(centred**2)))) / bits if values.size else 1


def likely_type(data: bytes) -> str | None:
    """Name the type of bytes that are not complex64, if one stands out."""
    if _is_ordinary(_as(data, "<f8")):
        return "complex128"
    if _is_ordinary(_as(data, ">f4")) and can_be_complex64(data, ">"):
        doubles = _as(data, ">f8")
        return "cf32_be" if _as(data, ">u4")[1::2].any() or not _is_ordinary(doubles) else "cf64_be"
    if _is_ordinary(_as(data, ">f8")):
        return "cf64_be"
    share, name = min((_information(data, dtype), name) for name, dtype in _INTEGERS.items())
    return name if share < 1 else None
