"""FFTW's single-precision transforms, for compiled code. The library comes with GNU Radio, and loads on first use.

Python makes a `plan`, and passes it to a kernel, which calls `transform`. A plan holds addresses in this process, so it
must be an argument: a kernel that read it as a global could not be kept on disk.
"""

import ctypes
import ctypes.util
import functools
import threading

import llvmlite.binding
import numba
import numpy as np

from .._arrays import ComplexArray, IntArray
from .._jit import in_place

_FORWARD = -1
_BACKWARD = 1
_ESTIMATE = 1 << 6  # plans without timing anything, so every run rounds alike
_UNALIGNED = 1 << 1
_ALIGNMENT = 16  # bytes, which FFTW's vector code needs
_SIZE, _ALIGNED_PLAN, _UNALIGNED_PLAN = range(3)  # the places in a plan
# Kernels link to FFTW by this name, which is defined before there is any plan to call them with.
_SYMBOL = "gr_mpe_fftwf_execute_dft"
_execute = numba.types.ExternalFunction(_SYMBOL, numba.void(numba.intp, numba.intp, numba.intp))
_planning = threading.Lock()


@functools.cache
def _library() -> ctypes.PyDLL:
    """Return FFTW. Its planner is not thread-safe, so calls keep the GIL, as GNU Radio's constructors do."""
    try:
        library = ctypes.PyDLL(ctypes.util.find_library("fftw3f") or "libfftw3f.so.3")
    except OSError as error:
        raise ImportError(
            f"Frames need FFTW's single-precision library, which did not load: {error}. "
            "Install GNU Radio, or libfftw3-single3 with apt, or fftw with conda."
        ) from error
    library.fftwf_plan_dft_1d.restype = ctypes.c_void_p
    library.fftwf_plan_dft_1d.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_uint]
    llvmlite.binding.add_symbol(_SYMBOL, ctypes.cast(library.fftwf_execute_dft, ctypes.c_void_p).value)
    return library


@functools.cache
def plan(size: int, inverse: bool = False) -> IntArray:
    """Return what `transform` needs for rows of a size. Any number of threads may use it at once."""
    if size < 1:
        raise ValueError(f"size must be at least 1, but got {size}.")
    library = _library()
    sign = _BACKWARD if inverse else _FORWARD
    room = np.empty(_ALIGNMENT * (2 * size + 1), np.uint8)
    source = room.ctypes.data + -room.ctypes.data % _ALIGNMENT
    target = source + _ALIGNMENT * size
    made = np.empty(3, np.int64)
    made[_SIZE] = size
    with _planning:
        made[_ALIGNED_PLAN] = library.fftwf_plan_dft_1d(size, source, target, sign, _ESTIMATE)
        made[_UNALIGNED_PLAN] = library.fftwf_plan_dft_1d(size, source, target, sign, _ESTIMATE | _UNALIGNED)
    return made


@in_place
def _is_contiguous(rows: ComplexArray) -> bool:
    return rows.strides[-1] == 8 and (rows.size <= rows.shape[-1] or rows.strides[0] == 8 * rows.shape[-1])


@in_place
def transform(made: IntArray, source: ComplexArray, target: ComplexArray) -> None:
    """Write the unscaled DFT of each row of `source` to `target`, by a `plan`.

    Both are C-contiguous complex64 of one shape, (size,) or (rows, size), and must not overlap. `source` is kept.
    """
    size = made[_SIZE]
    if source.shape != target.shape or source.shape[-1] != size or source.itemsize != 8 or target.itemsize != 8:
        raise ValueError("source and target must be complex64 of one shape, with rows of the plan's size.")
    if not (_is_contiguous(source) and _is_contiguous(target)):
        raise ValueError("source and target must be C-contiguous.")
    for row in range(source.size // size):
        source_at = np.int64(source.ctypes.data) + 8 * size * row
        target_at = np.int64(target.ctypes.data) + 8 * size * row
        chosen = made[_UNALIGNED_PLAN] if (source_at | target_at) % _ALIGNMENT else made[_ALIGNED_PLAN]
        _execute(chosen, source_at, target_at)
