"""Channels from a text table."""

from .options import Found, Options
from .text_layout import LAYOUTS, channels_from
from .text_table import read_table

__all__ = ["LAYOUTS", "read_text"]


def read_text(data: bytes, options: Options) -> Found:
    """Read a text file's contents."""
    table = read_table(data, options.decimal, options.skip_rows)
    array = channels_from(table, options.layout, options.shape is not None)
    return Found(array, options.axes.rjust(3, "s") if array.ndim == 3 and options.axes else options.axes)
