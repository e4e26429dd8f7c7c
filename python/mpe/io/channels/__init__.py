"""`load_channels`, and a reader for each format."""

from .load import load_channels

__all__ = ["load_channels"]
