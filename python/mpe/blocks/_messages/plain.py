"""Serialised messages straight to Python's values. That is several times faster than through PMTs, and as safe."""

import struct
from typing import Any

import numpy as np

from .._pmt import MAX_KEYS, PlainFields, PlainPdu

_CONSTANTS = {0: True, 1: False, 6: None}  # by tag
_NUMBERS = {3: struct.Struct(">i"), 4: struct.Struct(">d"), 11: struct.Struct(">Q"), 13: struct.Struct(">q")}
_SYMBOL = 2
_COMPLEX = 5
_NULL = 6
_PAIRS = (7, 9)
_LISTS = (8, 12)
_UNIFORM = 10
_ITEMS = [np.dtype(">" + name) for name in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")]
_NATIVE = [item.newbyteorder("=") for item in _ITEMS]
_LENGTH = struct.Struct(">H")
_VECTOR_HEAD = struct.Struct(">BIB")  # type, length, and padding
_COUNT = struct.Struct(">I")
_PARTS = struct.Struct(">dd")
_MOST_IN_A_LIST = 4096


def _value(data: bytes, place: int, may_nest: bool = True) -> tuple[Any, int]:
    """Return a number, a name, or a flat vector, and the place after it."""
    tag = data[place]
    place += 1
    if tag == _UNIFORM:
        kind, count, padding = _VECTOR_HEAD.unpack_from(data, place)
        place += _VECTOR_HEAD.size + padding
        items = np.frombuffer(data, _ITEMS[kind], count, place)
        return items.astype(_NATIVE[kind]), place + items.nbytes
    if tag in _NUMBERS:
        return _NUMBERS[tag].unpack_from(data, place)[0], place + _NUMBERS[tag].size
    if tag == _SYMBOL:
        end = place + _LENGTH.size + _LENGTH.unpack_from(data, place)[0]
        return data[place + _LENGTH.size : end].decode(), end
    if tag in _CONSTANTS:
        return _CONSTANTS[tag], place
    if tag == _COMPLEX:
        return complex(*_PARTS.unpack_from(data, place)), place + _PARTS.size
    if tag not in _LISTS or not may_nest or _COUNT.unpack_from(data, place)[0] > _MOST_IN_A_LIST:
        raise ValueError("a value is neither a number nor a flat vector of numbers")
    values = []
    count = _COUNT.unpack_from(data, place)[0]
    place += _COUNT.size
    for _ in range(count):
        value, place = _value(data, place, may_nest=False)
        values.append(value)
    return values, place


def _dictionary(data: bytes, place: int) -> tuple[PlainFields, int]:
    values: dict[str, Any] = {}
    for _ in range(MAX_KEYS + 1):
        if data[place] == _NULL:
            return PlainFields(values), place + 1
        if not (data[place] in _PAIRS and data[place + 1] in _PAIRS and data[place + 2] == _SYMBOL):
            break
        key, place = _value(data, place + 2)
        value, place = _value(data, place)
        values.setdefault(key, value)
    raise ValueError(f"it is no dictionary of at most {MAX_KEYS} entries with symbols for keys")


def read(data: bytes) -> PlainPdu | PlainFields:
    """Return the PDU or the dictionary that some bytes hold, or raise a ValueError."""
    message: PlainPdu | PlainFields
    try:
        if data[2] == _SYMBOL:
            message, place = _dictionary(data, 0)
        else:
            fields, place = _dictionary(data, 1)
            if data[0] not in _PAIRS or data[place] != _UNIFORM:
                raise ValueError("it is no pair of a dictionary and a uniform vector")
            vector, place = _value(data, place)
            message = PlainPdu(fields, vector)
    except (IndexError, struct.error):
        raise ValueError(f"it is damaged, or cut short at {len(data):,} bytes.") from None
    except ValueError as error:
        raise ValueError(f"it is damaged: {error}.") from None
    if place != len(data):
        raise ValueError(f"it is damaged: it has {len(data):,} bytes, but its lengths add up to {place:,}.")
    return message
