"""The decorators that compile this package's kernels, and every use of Numba's private parts.

Each private part is checked on import. Without it, or with GR_MPE_PUBLIC_ONLY=1, plain `numba.njit` does the work:
the results are the same, but calls cost more, or each process compiles afresh.
"""

import contextlib
import hashlib
import inspect
import logging
import os
import pickle
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ._fingerprint import Recipe, fingerprint, recipes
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
_log = logging.getLogger(__package__)
_said: set[str] = set()


def _say_once(message: str, *details: Any) -> None:
    if message not in _said:
        _said.add(message)
        _log.warning(message, *details)


def _private(name: str) -> Any:
    """Return `module:attribute` from under `numba.core`, or None if it is gone or not to be used."""
    try:
        return None if PUBLIC_ONLY else pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return None


_OPTIONS = {name for name in ("_nrt", "no_cfunc_wrapper") if _private(f"cpu:CPUTargetOptions.{name}")}
_dumps = _private("serialize:dumps")
_reduce = _private("compiler:CompileResult._reduce")
_rebuild = _private("compiler:CompileResult._rebuild")
_processor = _private("codegen:JITCPUCodegen.magic_tuple")


def _folder() -> Path:
    chosen = getattr(numba.config, "CACHE_DIR", None) or os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-mpe"


class _DiskCache:
    """Stands in for a dispatcher's own cache, which sees changes only to the kernel's file and raises on a bad disk.

    An entry is one file, named for all that its code depends on, that opens with a checksum: damaged machine code
    would crash the process. No fault here stops a kernel, since compiling it is always a way out.
    """

    cache_path = None  # read by the dispatcher's `stats`

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            stored = self._entry(signature, context.codegen()).read_bytes()
            checksum, content = stored[:32], stored[32:]
            if checksum == hashlib.sha256(content).digest():
                return _rebuild(context, *pickle.loads(content))
        except Exception as error:
            _log.debug("%s is not taken from the cache: %r", self._recipe.function.__name__, error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if result.library.has_dynamic_globals:
                raise TypeError("it holds an address in this process, such as that of a very large array")
            content = _dumps(_reduce(result))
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
            _say_once("gr-mpe: every run will compile %s again: %s.", self._recipe.function.__name__, error)

    def flush(self) -> None:
        """Do nothing: after a change, `recompile` looks under another name."""

    def _entry(self, signature: Any, codegen: Any) -> Path:
        # Taken on first call, not on import: that costs nothing, and sees the globals that the compiler sees.
        code = fingerprint(self._recipe)
        self._recipe.history.add(code)
        versions = [sys.version, numba.__version__, sys.modules["llvmlite"].__version__, np.__version__]
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        types = [getattr(signature, "args", signature), getattr(signature, "return_type", None)]
        key = fingerprint([code, types, versions, settings, _processor(codegen)])
        return _folder() / f"{self._recipe.function.__name__}-{key[:32]}.nbc"


def _can_cache() -> bool:
    """Check that a dispatcher holds a cache, and calls it as `_DiskCache` expects."""
    if not (_dumps and _reduce and _rebuild and _processor):
        return False
    cache = getattr(numba.njit(lambda: None), "_cache", None)
    methods = [getattr(cache, name, None) for name in ("load_overload", "save_overload")]
    return all(callable(method) and len(inspect.signature(method).parameters) == 2 for method in methods)


def _announce_compiling() -> None:
    """Say once why nothing seems to happen. Numba sends no event for a kernel that it finds on disk."""

    def on_start(_: Any, happening: Any) -> None:
        with contextlib.suppress(AttributeError, KeyError, TypeError):
            if happening.data["dispatcher"] in recipes:
                _say_once("gr-mpe: compiling on first use, which takes up to a minute.")

    listener, register = _private("event:Listener"), _private("event:register")
    if listener and register:
        with contextlib.suppress(TypeError, ValueError):
            register("numba:compile", type("Notice", (listener,), {"on_start": on_start, "on_end": lambda *_: None})())


_CACHING = _can_cache()
_announce_compiling()


def _compile(function: Kernel, nogil: bool = True, **private: bool) -> Kernel:
    options = {"nogil": nogil, "error_model": "numpy", "fastmath": _FAST_MATH}
    options |= {name: value for name, value in private.items() if name in _OPTIONS}
    kernel = cast(Any, numba.njit)(**options)(function)
    if numba.extending.is_jitted(kernel):  # not so under NUMBA_DISABLE_JIT
        recipes[kernel] = Recipe(function, options)
        if _CACHING:
            cast(Any, kernel)._cache = _DiskCache(recipes[kernel])
        elif not PUBLIC_ONLY:
            _say_once(
                "gr-mpe: cannot keep compiled code with Numba %s, so every run compiles again. "
                "Update gr-mpe, or install an earlier Numba.",
                numba.__version__,
            )
    return cast(Kernel, kernel)


def compiled(function: Kernel) -> Kernel:
    """Compile on first call, release the GIL while running, and keep the machine code on disk."""
    return _compile(function, no_cfunc_wrapper=True, _nrt=True)


def brief(function: Kernel) -> Kernel:
    """Like `compiled`, for a kernel of some microseconds. It keeps the GIL, which can take milliseconds to get back."""
    return _compile(function, nogil=False, no_cfunc_wrapper=True, _nrt=True)


def in_place(function: Kernel) -> Kernel:
    """Like `compiled`, for a kernel that neither allocates nor returns an array.

    It does without reference counts, which on small arrays cost more than the arithmetic.
    """
    return _compile(function, no_cfunc_wrapper=True, _nrt=False)
