"""Recognising a channel file by its contents, and handing it to its reader."""

import re
from pathlib import Path

from ..._limits import MAX_FILE_BYTES, MAX_TEXT_BYTES, largest_array
from .. import records
from ..sample_types import has_raw_suffix, sample_type
from ..sigmf.recordings import is_sigmf
from .containers import lister_for, read_container
from .foreign import foreign_format
from .gzip_files import gunzipped, is_gzip
from .options import Found, Options
from .raw.reader import read_raw, read_sigmf
from .text.reader import read_text

_HEAD_BYTES = 1 << 16
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1b-\x1f]")
_WIDE_TEXT = re.compile(rb"(?:[\t\n\r -~]\0){8,}\Z|(?:\0[\t\n\r -~]){8,}\Z")  # UTF-16 without its mark


def _is_text(path: Path, head: bytes) -> bool:
    head = head[:4096]
    if (head.startswith((b"\xff\xfe", b"\xfe\xff")) and head.count(0) > len(head) // 3) or _WIDE_TEXT.match(head):
        return not has_raw_suffix(path) or re.search(rb"[0-9]\0[\s,;]", head) is not None
    if _CONTROL.search(head) or path.suffix.lower() == ".c64":
        return False
    is_noise = sum(byte > 127 for byte in head) > len(head) / 4 and "\ufffd" in head[:-3].decode(errors="replace")
    return not (is_noise and has_raw_suffix(path))


def _size_limit(path: Path, head: bytes) -> int:
    return MAX_TEXT_BYTES if _is_text(path, head) and not records.is_record(head) else largest_array()


def _read_record(path: Path, axes: str | None) -> Found:
    array = records.replay(path, band="f" in (axes or ""))
    if array.ndim < 4:
        return Found(array, axes or "sua")
    if str(axes).rjust(4, "s") != "sfua":
        raise ValueError('a record knows its own axes. Give `axes="sfua"` to keep its subcarriers.')
    return Found(array, "sfua")


def read_array(path: Path, options: Options) -> Found:
    """Read a file of any known format."""
    if options.dtype is not None:
        sample_type(options.dtype)
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    if not head.startswith((b"\x93NUMPY", b"MATLAB", b"\x89HDF")) and is_sigmf(path):  # which may search the folder
        return Found(read_sigmf(path, options), options.axes)
    size = path.stat().st_size
    suffix = path.suffix.lower()
    if not head:
        raise ValueError("it is empty." if path.is_file() else "it is not a regular file.")
    if is_gzip(head):
        with gunzipped(path, _size_limit) as unpacked:
            return read_array(unpacked, options)
    lister = lister_for(head)
    is_text = _is_text(path, head)
    is_record = records.is_record(head)
    foreign = None if lister else foreign_format(path, head)
    if foreign:
        raise ValueError(f"it is {foreign}")
    limit = MAX_FILE_BYTES if lister else largest_array()  # a container may hold much besides
    if size > limit:
        raise ValueError(f"its {size / 2**30:.1f} GiB are past the limit of {limit / 2**30:.2g} GiB. Split it.")
    if is_text and not is_record and size > MAX_TEXT_BYTES:
        raise ValueError(f"its {size >> 20:,} MiB are past the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Use .npy.")
    if lister:
        return read_container(lister, path, options)
    if is_record:
        return _read_record(path, options.axes)
    if suffix in (".npy", ".npz", ".h5", ".hdf5") or (not is_text and (suffix == ".mat" or head[:6] == b"MATLAB")):
        raise ValueError(f"it does not start as a {suffix} file does, so it is damaged or misnamed.")
    if not is_text and (options.shape or options.dtype is not None or has_raw_suffix(path)):
        return Found(read_raw(path, options), options.axes)
    if options.dtype is not None:
        if head.isascii() or head.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")):
            raise ValueError("it is text, and `dtype` is for raw files. Leave `dtype` out.")
        return Found(read_raw(path, options), options.axes)
    return read_text(path.read_bytes(), options)
