"""The types of a raw file's samples, by NumPy's names and by those of SigMF, UHD and SoapySDR."""

import contextlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._checks import shown

_SUFFIXES = {".c64", ".cfile", ".iq", ".raw", ".bin", ".dat", ".sigmf-data", ""}
_RADIO_NAME = re.compile(r"([cr](?:f(?:16|32|64)|[iu](?:8|16|32|64)))(?:_([lb]e))?")
_OTHER_SPELLINGS = {"sc": "ci", "cs": "ci", "fc": "cf", "uc": "cu"}


class SampleType(NamedTuple):
    """A real number, or a real part followed by an imaginary one."""

    part: np.dtype
    is_complex: bool

    @property
    def size(self) -> int:
        """The bytes of one sample."""
        return 2 * self.part.itemsize if self.is_complex else self.part.itemsize


def radio_type(name: str) -> SampleType | None:
    """Return the type with a name such as cf32_le, sc16 or cu8. With no byte order, it is little-endian."""
    name = name.lower()
    found = _RADIO_NAME.fullmatch(_OTHER_SPELLINGS.get(name[:2], name[:2]) + name[2:])
    if not found:
        return None
    order = ">" if found[2] == "be" else "<"
    kind = found[1][1]
    bits = int(found[1][2:])
    return SampleType(np.dtype(f"{order}{kind}{bits // 8}"), name[0] != "r")


def sample_type(name: Any) -> SampleType:
    """Check the option `dtype`."""
    found = radio_type(name) if isinstance(name, str) else None
    if found:
        return found
    if not isinstance(name, str) or re.fullmatch(r"[<>=]?(?:[cfiu]\d+|[a-z]{3,}\d*)", name):
        with contextlib.suppress(TypeError, ValueError):
            dtype = np.dtype(name)
            part = np.empty(0, dtype).real.dtype if dtype.kind in "cfiu" else None
            if part is not None and part.itemsize <= 8:
                return SampleType(part, dtype.kind == "c")
    raise ValueError(
        f"unknown dtype {shown(name)}. Give a NumPy name such as complex64 or complex128, "
        "or a radio's such as cf32_le, cf64_be, ci16_le, sc16 or cu8."
    )


def has_raw_suffix(path: Path) -> bool:
    """Whether a file is named as raw samples usually are."""
    return path.suffix.lower() in _SUFFIXES or radio_type(path.suffix[1:]) is not None
