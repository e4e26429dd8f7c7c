"""Checked values from a message's fields, and the matrix that channels and plans carry."""

import math
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import ComplexArray, IntArray, RealArray
from ..._limits import MAX_ANTENNAS, MAX_MAGNITUDE, MAX_SNR_DB, MAX_SUBCARRIERS
from ...precoding.problem import whiten
from ...streams import MODULATIONS
from .._pmt import Fields, Pmt, split_pdu

VERSION = 1
STREAMS_VERSION = 2  # of a plan in which a user has two streams
BAND_VERSION = 3  # of channels or a plan with an axis of subcarriers or taps
_PLAINLY_SANE = 10 ** (MAX_SNR_DB / 10 - 1)
_MOST_BITS = max(modulation.bits for modulation in MODULATIONS.values())


def whole_numbers(name: str, value: Any, count: int | None, low: int, high: int = 2**63 - 1) -> IntArray:
    """Check one whole number or a list, of `count` entries unless that is None."""
    numbers = np.array(value, ndmin=1)
    listed = numbers.tolist()  # a link decodes thousands of short lists a second, and NumPy's reductions are slow
    if listed and (numbers.dtype.kind not in "iu" or min(listed) < low or max(listed) >= 2**63):
        raise ValueError(f"{name} must be whole numbers of at least {low}, but got {_checks.shown(value)}.")
    if listed and max(listed) > high:
        raise ValueError(f"each of {name} must be a whole number from {low} to {high}, but got {max(listed)}.")
    if count is not None and len(numbers) != count:
        raise ValueError(f"{name} has {len(numbers)} entries, but the shape needs {count}.")
    return numbers.astype(np.int64, copy=False)


def distinct_users(value: Any, count: int | None) -> IntArray:
    """Check a list of user ids."""
    users = whole_numbers("users", value, count, 0)
    if len(set(users.tolist())) < len(users):
        raise ValueError(f"users must be distinct, but got {_checks.shown(users.tolist())}.")
    return users


def optional_integer(fields: Fields, key: str) -> int | None:
    """Return a whole number, if the key is there."""
    return _checks.integer(key, fields[key]) if key in fields.raw else None


def optional_list(fields: Fields, key: str, count: int | None, low: int, high: int = 2**63 - 1) -> IntArray | None:
    """Return whole numbers, if the key is there."""
    return whole_numbers(key, fields[key], count, low, high) if key in fields.raw else None


def optional_seconds(fields: Fields, key: str) -> float | None:
    """Return a time on the radio's clock, if the key is there."""
    return _checks.number(key, fields[key], 0, 2**34) if key in fields.raw else None


def optional_rates(fields: Fields, key: str, count: int) -> RealArray | None:
    """Return a probability for each user, if the key is there."""
    if key not in fields.raw:
        return None
    rates = _checks.per_user(key, fields[key], count, zero_ok=True)
    _checks.number(key, max(rates.tolist(), default=0), 0, 1)
    return rates


def optional_symbol_bits(fields: Fields, count: int) -> IntArray | None:
    """Return the bits in each row's symbols, if they are stated. A message leaves them out when all are 1."""
    return optional_list(fields, "symbol_bits", count, 1, _MOST_BITS)


def complex_values(name: str, value: Any, shape: tuple[int, ...]) -> ComplexArray:
    """Check a flat list of finite numbers, and return it in a shape."""
    values = np.array(value, ndmin=1)
    if values.size != math.prod(shape):
        raise ValueError(f"{name} has {values.size} entries, but its shape is {shape}.")
    result = _checks.complex_array(name, values.reshape(shape), shape)
    if not np.vdot(result, result).real < MAX_MAGNITUDE and np.abs(result.view(float)).max() > MAX_MAGNITUDE:
        raise ValueError(f"{name} has entries past the limit of {MAX_MAGNITUDE:g}.")
    return result


def matrix(message: Pmt, name: str, max_users: int, band: bool) -> tuple[Fields, ComplexArray]:
    """Return a message's metadata and its H or U. Only with `band` may that have a third axis, in front."""
    fields, data = split_pdu(message)
    is_plan = name == "U"
    version = optional_integer(fields, "version")
    if version not in (None, VERSION, BAND_VERSION) and not (is_plan and version == STREAMS_VERSION):
        raise ValueError(f"its version is {version}, which this gr-mpe does not read. Upgrade it.")
    if version == BAND_VERSION and not band:
        raise ValueError(
            "it is for a band of subcarriers, but this block takes flat channels only. Use transmitter and receiver "
            'with waveform="ofdm".'
        )
    lone_user = "user" in fields.raw and "shape" not in fields.raw and not is_plan
    sizes = whole_numbers("shape", (1, len(data)) if lone_user else fields["shape"], None, 0).tolist()
    if len(sizes) != (3 if version == BAND_VERSION else 2):
        raise ValueError(f"shape has {len(sizes)} entries, but needs 2, or 3 in a message of version {BAND_VERSION}.")
    _checks.integer("the number of subcarriers", math.prod(sizes[:-2]), 1, MAX_SUBCARRIERS)
    _checks.integer("the number of users", sizes[-1 if is_plan else -2], 0, max_users)
    _checks.integer("the number of antennas", sizes[-2 if is_plan else -1], 1, MAX_ANTENNAS)
    if data.dtype.kind not in "cf":
        raise ValueError(f"the PDU's data must be complex, but is {data.dtype}.")
    return fields, complex_values(name, data, tuple(sizes))


def noise_and_error(fields: Fields, H: ComplexArray) -> tuple[RealArray, RealArray]:
    """Return each user's noise and estimate error."""
    count = H.shape[-2]
    if not count:
        return np.empty(0), np.empty(0)
    noise = _checks.per_user("noise", fields["noise"], count)
    error = _checks.per_user("estimate_error", fields.get("estimate_error", 0.0), count, zero_ok=True)
    taps = len(H) if "fft_size" in fields.raw else 1  # on a subcarrier they may all add up
    if not taps * np.vdot(H, H).real + max(error.tolist()) < _PLAINLY_SANE * min(noise.tolist()):
        # One absurd report must not make every later design fail.
        largest = taps * np.abs(H).reshape(-1, *H.shape[-2:]).max(axis=0)
        whiten(largest + np.sqrt(error + 0j)[:, None], noise, 1.0)
    return noise, error
