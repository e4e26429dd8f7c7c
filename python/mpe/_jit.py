"""The decorators that compile this package's kernels."""

import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_fingerprints: dict[str, str] = {}


class _Notice(event.Listener):
    """Says once why nothing seems to happen. Numba sends no event for a kernel that it finds on disk."""

    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].py_func.__module__ in _fingerprints:
            self.given = True
            logging.getLogger(__package__).warning("gr-mpe: compiling on first use, which takes up to half a minute.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash the function's source file together with those of the kernels that the file imports."""
    if function.__module__ not in _fingerprints:
        imported = {
            _fingerprints[value.py_func.__module__]
            for value in function.__globals__.values()
            if isinstance(value, numba.core.dispatcher.Dispatcher) and value.py_func.__module__ in _fingerprints
        }
        text = Path(function.__code__.co_filename).read_bytes() + repr(sorted(imported | _FAST_MATH)).encode()
        _fingerprints[function.__module__] = hashlib.sha256(text).hexdigest()[:16]
    return _fingerprints[function.__module__]


def _compile(function: Kernel, **options: Any) -> Kernel:
    """Compile with a cache on disk.

    Numba's own cache misses a change to a kernel that is called from another file, so after an
    upgrade it could run old code. A cache folder named for all the sources involved cannot.
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    root = Path(chosen or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    config.CACHE_DIR = str(root / "gr-mpe" / _fingerprint(function))
    try:
        jit = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath=_FAST_MATH, **options)
        return cast(Kernel, jit(function))
    finally:
        config.CACHE_DIR = chosen


def compiled(function: Kernel) -> Kernel:
    """Compile on first call, release the GIL while running, and keep the machine code on disk."""
    return _compile(function, no_cfunc_wrapper=True, _nrt=True)


def in_place(function: Kernel) -> Kernel:
    """Like `compiled`, for a kernel that neither allocates nor returns an array.

    It does without reference counts, which on small arrays cost more than the arithmetic.
    """
    return _compile(function, no_cfunc_wrapper=True, _nrt=False)
