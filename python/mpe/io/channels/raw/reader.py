"""Samples with nothing around them, and SigMF recordings."""

import warnings
from pathlib import Path

import numpy as np

from ...._checks import shown
from ...captures import Capture
from ...sample_types import SampleType, radio_type, sample_type
from ..options import Options
from ..variables import check_size
from .guess import can_be_complex64, likely_type
from .meta_sink import detached_type

_COMPLEX64 = SampleType(np.dtype("<f4"), True)
_GIVE_SHAPE = "give the users and antennas in `shape`"
_PROBES = 64
_PROBE_BYTES = 4096
_CHUNK = 1 << 16


def _probe(path: Path, size: int) -> bytes:
    """Return a small file whole, or pieces from all over a large one."""
    with path.open("rb") as file:
        if size <= _PROBES * _PROBE_BYTES:
            return file.read()
        pieces = []
        for index in range(_PROBES):
            file.seek(size // _PROBES // 16 * 16 * index)
            pieces.append(file.read(_PROBE_BYTES))
        return b"".join(pieces)


def _check_complex64(path: Path, size: int, has_shape: bool) -> None:
    data = _probe(path, size)
    if can_be_complex64(data):
        return
    likely = likely_type(data)
    advice = (
        f'If it is raw samples, they look like {likely}: give `dtype="{likely}"`'
        if likely
        else "If it is raw samples, give their type with `dtype`, such as ci16_le or cu8"
    )
    if not has_shape:
        advice += ", and the users and antennas in `shape`"
    raise ValueError(
        f"it is no known format, and its values are not plausible as complex64. {advice}. "
        "Naming complex64 skips this check."
    )


def _samples(path: Path, sample: SampleType, count: int, is_centred: bool) -> np.ndarray:
    check_size((count,))
    parts = np.empty(2 * count if sample.is_complex else count)
    with path.open("rb") as file, np.errstate(invalid="ignore"):
        for first in range(0, len(parts), _CHUNK):
            piece = parts[first : first + _CHUNK]
            piece[:] = np.frombuffer(file.read(len(piece) * sample.part.itemsize), sample.part)
    if is_centred and sample.part.kind == "u":
        parts -= 2.0 ** (8 * sample.part.itemsize - 1)
    return parts.view(complex) if sample.is_complex else parts


def read_raw(path: Path, options: Options) -> np.ndarray:
    """Read samples of the type that `dtype`, a detached header or the suffix names, or else of complex64."""
    size = path.stat().st_size
    is_given = options.dtype is not None
    name = options.dtype if is_given else detached_type(path) or path.suffix[1:]
    sample = sample_type(name) if is_given else radio_type(str(name)) or _COMPLEX64
    if sample == _COMPLEX64 and not is_given:
        name = "complex64"
        _check_complex64(path, size, options.shape is not None)
    if options.shape is None:
        raise ValueError(f"it is no known format. If it is raw {name}, as from a File Sink, {_GIVE_SHAPE}.")
    if size % sample.size:
        raise ValueError(
            f"its {size:,} bytes are not a whole number of {sample.size}-byte {name} samples. "
            "It is cut short, or needs another `dtype`."
        )
    is_radio_name = radio_type(str(name)) is not None
    if not (sample.is_complex or "c" in (options.axes or "") or (is_given and is_radio_name)):
        order = "_be" if sample.part.byteorder == ">" else ""
        paired = f"c{sample.part.kind}{8 * sample.part.itemsize}{order}"
        warnings.warn(
            f'Read {path.name} as real numbers. If they are I and Q in turn, give `dtype="{paired}"`.',
            stacklevel=2,
        )
    return _samples(path, sample, size // sample.size, is_radio_name)


def read_sigmf(path: Path, options: Options) -> np.ndarray:
    """Read a recording's samples in the order stored, as its metadata describes them."""
    capture = Capture(path, any_kind=True)
    if options.dtype is not None and sample_type(options.dtype) != capture.sample:
        raise ValueError(f"its SigMF metadata says {capture.datatype}, not {shown(options.dtype)}. Leave `dtype` out.")
    if options.shape is None:
        raise ValueError(f"it is a SigMF recording, which has no axes. If its samples are channels, {_GIVE_SHAPE}.")
    check_size((capture.count,))
    samples = np.empty(capture.count, complex if capture.sample.is_complex else float)
    filled = 0
    for chunk in capture.chunks(raw=True):
        samples[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    block = abs(int(np.prod(options.shape)))
    torn = [gap for gap in capture.gaps if gap % block]
    if torn:
        warnings.warn(f"{path.name} has a gap at sample {torn[0]:,}, inside a block of {options.shape}.", stacklevel=2)
    return samples
