"""Precoder design and the exact error probability, on plain arrays."""

from .api import bit_error_rates, error_probability, precode, precode_streams
from .methods import PRECODERS, capacity, check_capacity, precoder_named
from .peak import peak_amplitude
from .problem import CannotServe, Precoding, ml_taps

__all__ = [
    "PRECODERS",
    "CannotServe",
    "Precoding",
    "bit_error_rates",
    "capacity",
    "check_capacity",
    "error_probability",
    "ml_taps",
    "peak_amplitude",
    "precode",
    "precode_streams",
    "precoder_named",
]
