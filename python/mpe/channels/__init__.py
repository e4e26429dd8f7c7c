"""Channel models and channel files, on plain arrays."""

from .load import load_channels

__all__ = ["load_channels"]
