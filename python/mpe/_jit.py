"""The decorators that compile this package's kernels, and every use of Numba's private parts.

Without one of those parts, or with GR_MPE_PUBLIC_ONLY=1, the results are the same, but calls cost more, or each
process compiles afresh.
"""

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ._fingerprint import fingerprint
from ._switches import PUBLIC_ONLY
from ._writing import write_whole

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# Those of Numba's settings that change the machine code. The processor's name and features are asked for apart.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_CORE = cast(Any, numba.core)
_log = logging.getLogger(__package__)
_said: set[str] = set()


def _say_once(message: str, *details: Any) -> None:
    if message not in _said:
        _said.add(message)
        _log.warning(message, *details)


class _DiskCache:
    """Stands in for `cache=True`, which sees changes only to the kernel's own file, and raises on a bad disk.

    An entry is one file, named for all that its code depends on, that opens with a checksum: damaged machine code
    would crash the process. No fault here stops a kernel, since compiling it is always a way out.
    """

    cache_path = None  # read by the dispatcher's `stats`

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            stored = self._entry(signature, context.codegen()).read_bytes()
            content = stored[32:]
            if stored[:32] == hashlib.sha256(content).digest():
                return _CORE.compiler.CompileResult._rebuild(context, *pickle.loads(content))
        except Exception as error:
            _log.debug("%s is not taken from the cache: %r", self._kernel.__name__, error)
        _say_once("gr-mpe: compiling on first use, which takes up to a minute.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if result.library.has_dynamic_globals:
                raise TypeError("it holds an address in this process, such as that of a very large array")
            content = _CORE.serialize.dumps(result._reduce())
            entry = self._entry(signature, result.codegen)
            entry.parent.mkdir(parents=True, exist_ok=True)
            write_whole(entry, hashlib.sha256(content).digest() + content)
        except (OSError, RuntimeError) as error:  # the second is how Path.home() says that there is none
            _say_once(
                "gr-mpe: cannot keep compiled code (%s), so the next run compiles again. "
                "Set NUMBA_CACHE_DIR to a writable folder with free space.",
                error,
            )
        except Exception as error:
            _say_once("gr-mpe: every run will compile %s again: %s.", self._kernel.__name__, error)

    def flush(self) -> None:
        """Do nothing: after a change, `recompile` looks under another name."""

    def _entry(self, signature: Any, codegen: Any) -> Path:
        # Taken on first call, not on import: that costs nothing, and sees the globals that the compiler sees.
        versions = [sys.version, numba.__version__, sys.modules["llvmlite"].__version__, np.__version__]
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        types = [getattr(signature, "args", signature), getattr(signature, "return_type", None)]
        key = fingerprint([self._kernel, types, versions, settings, codegen.magic_tuple()])
        home = getattr(numba.config, "CACHE_DIR", None) or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return Path(home, "gr-mpe", f"{self._kernel.__name__}-{key[:32]}.nbc")


def _compile(function: Kernel, *, nogil: bool, counts_references: bool) -> Kernel:
    options = {"nogil": nogil, "error_model": "numpy", "fastmath": _FAST_MATH}
    for name, value in {"no_cfunc_wrapper": True, "_nrt": counts_references}.items():
        if not PUBLIC_ONLY and hasattr(_CORE.cpu.CPUTargetOptions, name):
            options[name] = value
    kernel = cast(Any, numba.njit)(**options)(function)
    if not PUBLIC_ONLY:
        kernel._cache = _DiskCache(kernel)
    return cast(Kernel, kernel)


def compiled(function: Kernel) -> Kernel:
    """Compile on first call, release the GIL while running, and keep the machine code on disk."""
    return _compile(function, nogil=True, counts_references=True)


def brief(function: Kernel) -> Kernel:
    """Like `compiled`, for a kernel of some microseconds. It keeps the GIL, which can take milliseconds to get back."""
    return _compile(function, nogil=False, counts_references=True)


def in_place(function: Kernel) -> Kernel:
    """Like `compiled`, for a kernel that neither allocates nor returns an array.

    It does without reference counts, which on small arrays cost more than the arithmetic.
    """
    return _compile(function, nogil=True, counts_references=False)
