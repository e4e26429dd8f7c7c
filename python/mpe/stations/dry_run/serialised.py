"""A report's bytes, as `pmt.serialize_str` gives them, at a small part of the cost of making the PMT."""

import functools
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import ComplexArray

_NULL = b"\x06"
_PAIR = b"\x07"
_DICTIONARY = b"\x09"
_SYMBOL = struct.Struct(">BH")
_INT32 = struct.Struct(">Bi")
_INT64 = struct.Struct(">Bq")
_TUPLE = struct.Struct(">BI")
_UNIFORM = struct.Struct(">BBIBx")  # its tag, the items' type, their count, and one byte of padding
_ONE_S64 = struct.Struct(">BBIBxq")
_ONE_F64 = struct.Struct(">BBIBxd")


@functools.cache
def _entry(key: str) -> bytes:
    return _DICTIONARY + _PAIR + _SYMBOL.pack(2, len(key)) + key.encode()


def _value(value: Any) -> bytes:
    """Return an integer, a tuple of them, bytes, or a list of one number, which stands for a vector."""
    if isinstance(value, list):
        (item,) = value
        return _ONE_F64.pack(10, 9, 1, 1, item) if isinstance(item, float) else _ONE_S64.pack(10, 7, 1, 1, item)
    if isinstance(value, int):
        return _INT32.pack(3, value) if value < 2**31 else _INT64.pack(13, value)
    if isinstance(value, bytes):
        return _UNIFORM.pack(10, 0, len(value), 1) + value
    return _TUPLE.pack(12, len(value)) + b"".join(map(_value, value))


def entries(fields: Mapping[str, Any]) -> bytes:
    """Return some of a dictionary's entries. Those that are None are left out."""
    return b"".join([_entry(key) + _value(value) for key, value in fields.items() if value is not None])


def report(metadata: bytes, H: ComplexArray) -> bytes:
    """Return the PDU of a channel, given all the entries of its dictionary."""
    return _PAIR + metadata + _NULL + _UNIFORM.pack(10, 10, H.size, 1) + np.asarray(H, ">c8").tobytes()
