"""Minimum-probability-of-error precoding and user selection, for GNU Radio and on plain arrays.

The functions need no GNU Radio. The blocks load, and GNU Radio with them, on first use.
"""

import importlib
from typing import Any

from .channels import load_channels
from .precoding import PRECODERS, Precoding, error_probability, precode
from .selection import SELECTORS, select_users, throughput

__version__ = "1.0.0"

__all__ = [
    "PRECODERS",
    "SELECTORS",
    "Precoding",
    "error_probability",
    "load_channels",
    "precode",
    "select_users",
    "throughput",
]

BLOCKS = (
    "ber_meter",
    "channel_collector",
    "channel_source",
    "dashboard",
    "miso_channel",
    "precoder",
    "precoder_design",
    "receive_filter",
    "receiver",
    "recorder",
    "simulated_radio",
    "transmitter",
    "user_selector",
)


def __getattr__(name: str) -> Any:
    if name not in BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".blocks.{name}", __name__), name)
