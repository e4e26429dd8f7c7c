"""A hash of everything that a kernel's machine code is made from.

Numba freezes into the code each global that a kernel reads, and links in each kernel that it calls. So the hash
follows those names to their values, in whatever file they stand. It covers no line that the kernel does not reach.
"""

import collections
import dis
import functools
import hashlib
import sys
from collections.abc import Sequence
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

# What these define is known by its name, because the cache's key holds their versions.
_VERSIONED = {"numba", "numpy", *sys.stdlib_module_names}
_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range)

# Each kernel's hashes in this process. Code compiled before a global changed stays in use, and is linked into later
# callers, so they must not be stored as if they held the new value.
_history = collections.defaultdict[Any, set[str]](set)


def fingerprint(value: Any) -> str:
    """Hash kernels, Numba types and constants. Raise TypeError on reaching something that cannot be followed."""
    return _digest(_describe(value, (), {}))


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _describe(value: Any, names: Sequence[str], seen: dict[Any, Any]) -> Any:
    """Return nested lists of literals that differ whenever `value` does. `names` are those that the code reads."""

    def each(*items: Any) -> list[Any]:
        return [_describe(item, names, seen) for item in items]

    if type(value) in _LITERALS or isinstance(value, np.dtype):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return [value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, tuple | list):
        return each(type(value), *value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(*value)))
    if isinstance(value, dict):
        return each(*value.items())
    if isinstance(value, CodeType):
        handlers = getattr(value, "co_exceptiontable", b"")  # from Python 3.11
        return [value.co_code, handlers, value.co_names, value.co_varnames, value.co_argcount, each(*value.co_consts)]
    if numba.extending.is_jitted(value):
        return seen.get(value) or _describe_kernel(value, seen)
    if isinstance(value, numba.types.Type):  # the name of a NamedTuple's type leaves out the order of its fields
        members = getattr(value, "types", ())
        return [str(value), each(getattr(value, "instance_class", None), getattr(value, "dispatcher", None), *members)]
    if isinstance(value, type) and issubclass(value, tuple | BaseException):
        fields = each(getattr(value, "_fields", None), getattr(value, "_field_defaults", None))
        return [value.__module__, value.__qualname__, fields]
    if isinstance(value, ModuleType):
        if _is_versioned(value.__name__):
            return value.__name__
        return each({name: getattr(value, name) for name in names if hasattr(value, name)})
    if isinstance(value, np.ufunc) and value is getattr(np, value.__name__, None):
        return repr(value)
    if hasattr(value, "__qualname__") and _is_versioned(value.__module__):
        return [value.__module__, value.__qualname__]
    raise TypeError(f"it reads {value!r}, in which a change would go unseen")


def _is_versioned(module: str | None) -> bool:
    return str(module).partition(".")[0] in _VERSIONED


def _describe_kernel(kernel: Any, seen: dict[Any, Any]) -> Any:
    function = kernel.py_func
    seen[kernel] = f"{function.__module__}.{function.__qualname__}"  # what a call to itself finds
    global_names, names = _names_read(function.__code__)
    used = {name: function.__globals__[name] for name in sorted(global_names) if name in function.__globals__}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [seen[kernel], function.__code__, function.__defaults__, used, enclosed, kernel.targetoptions]
    now = _digest(_describe(parts, sorted(names), seen))
    _history[kernel].add(now)
    seen[kernel] = [now, sorted(_history[kernel])]
    return seen[kernel]


@functools.cache
def _names_read(code: CodeType) -> tuple[set[str], set[str]]:
    """Return the names of the globals that some code reads, and all its names, those of its inner functions too."""
    global_names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    names = set(code.co_names)
    for item in code.co_consts:
        if isinstance(item, CodeType):
            inner_globals, inner_names = _names_read(item)
            global_names |= inner_globals
            names |= inner_names
    return global_names, names
