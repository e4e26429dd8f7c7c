"""The header that GNU Radio's File Meta Sink writes: a serialised PMT dictionary."""

import re
from pathlib import Path

_HEADER_BYTES = 149
_ENTRY = b"\x07\x02\x00"  # a pair, then a symbol and the high byte of its length
_TYPES = ("i8", "i16", "i32", "i32", "i64", "f32", "f64")  # as gr_file_types counts them


def is_meta_header(head: bytes) -> bool:
    """Whether these bytes start with such a header."""
    return head[1:4] == _ENTRY and all(key in head[:_HEADER_BYTES] for key in (b"\x04strt", b"\x07rx_rate"))


def detached_type(path: Path) -> str | None:
    """Return the type of a file's samples, if a detached header beside it states one."""
    header = path.with_name(path.name + ".hdr")
    if not header.is_file():
        return None
    with header.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    kind = re.search(rb"\x04type\x03\0\0\0([\0-\x06])", head)
    is_real = re.search(rb"\x04cplx([\0\x01])", head)
    if not (is_meta_header(head) and kind and is_real):
        return None
    return "cr"[ord(is_real[1])] + _TYPES[ord(kind[1])]
