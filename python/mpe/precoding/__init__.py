"""Precoder design and the exact error probability, on plain arrays."""

from .api import error_probability, precode
from .methods import PRECODERS, capacity, check_capacity, precoder_named
from .modulation import MODULATIONS
from .peak import peak_amplitude
from .problem import Precoding, ml_taps

__all__ = [
    "MODULATIONS",
    "PRECODERS",
    "Precoding",
    "capacity",
    "check_capacity",
    "error_probability",
    "ml_taps",
    "peak_amplitude",
    "precode",
    "precoder_named",
]
