"""Reading and writing files: channels, records, captures, checkpoints and designs."""

from .load import load_channels

__all__ = ["load_channels"]
