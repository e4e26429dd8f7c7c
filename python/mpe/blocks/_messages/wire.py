"""Serialised PMTs from a socket. GNU Radio's parser trusts every length in them, so one wrong bit can abort it."""

import pmt

from .._pmt import Pmt

MAX_BYTES = 1 << 24  # room for the largest message that a block takes
_MAX_VALUES = 1 << 15
_MAX_ENTRIES = 256  # pairs. The parser and the destructor both recurse into them.
_MAX_SEQUENCE = 4096  # items of a tuple, which the parser takes in quadratic time
_MAX_SYMBOL = 256  # bytes. A symbol is never freed.

_SYMBOL = 2
_PAIR = 7
_VECTOR = 8
_DICTIONARY = 9
_UNIFORM = 10
_TUPLE = 12
_SCALAR_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}  # by tag
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # of a uniform vector, by its type


def _number(data: bytes, start: int, size: int, most: int, what: str) -> int:
    if start + size > len(data):
        raise ValueError(f"it is cut short at {len(data):,} bytes.")
    number = int.from_bytes(data[start : start + size], "big")
    if number > most:
        raise ValueError(f"it is damaged: {what} is {number:,}, past the limit of {most:,}.")
    return number


def check_sizes(data: bytes) -> None:
    """Raise a ValueError unless the bytes are exactly one PMT, whose every length fits in them."""
    place = 0
    missing = 1  # values that are still to come
    containers = 0
    for _ in range(_MAX_VALUES):
        tag = _number(data, place, 1, 13, "a value's type")
        place += 1
        missing -= 1
        if tag in _SCALAR_BYTES:
            place += _SCALAR_BYTES[tag]
        elif tag == _SYMBOL:
            place += 2 + _number(data, place, 2, _MAX_SYMBOL, "a name's length")
        elif tag == _UNIFORM:
            item = _ITEM_BYTES[_number(data, place, 1, len(_ITEM_BYTES) - 1, "a vector's type")]
            count = _number(data, place + 1, 4, len(data), "a vector's length")
            padding = _number(data, place + 5, 1, 255, "a vector's padding")
            place += 6 + padding + item * count
        elif tag in (_PAIR, _DICTIONARY):
            missing += 2
            containers += 1
        elif tag in (_VECTOR, _TUPLE):
            missing += _number(data, place, 4, _MAX_SEQUENCE, "a list's length")
            place += 4
            containers += 1
        if not missing or containers > _MAX_ENTRIES:
            break
    if missing:
        raise ValueError("it holds more values than any message has.")
    if place != len(data):
        raise ValueError(
            f"it is damaged or cut short: it has {len(data):,} bytes, but its lengths add up to {place:,}."
        )


def parse(data: bytes) -> Pmt:
    """Return the message that some bytes hold, or raise a ValueError."""
    check_sizes(data)
    return pmt.deserialize_str(data)
