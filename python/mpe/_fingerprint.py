"""A hash of everything that a kernel's machine code is made from.

Numba freezes into the code each global that a kernel reads, and links in each kernel that it calls. So the hash
follows those names to their values, in whatever file they stand. It covers no line that the kernel does not reach.
"""

import dis
import enum
import functools
import hashlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

# What these define is known by its name, because the cache's key holds their versions.
_VERSIONED = {"numba", "numpy", *sys.stdlib_module_names}
_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes)


@dataclass
class Recipe:
    """What a kernel is compiled from."""

    function: Any
    options: dict[str, Any]
    # The fingerprints that it has had in this process. Code compiled before a global changed stays in use, and is
    # linked into later callers, so they must not be stored as if they held the new value.
    history: set[str] = field(default_factory=set)


recipes: dict[Any, Recipe] = {}  # by the compiled kernel


def fingerprint(value: Any) -> str:
    """Hash a recipe, a Numba type or a constant. Raise TypeError if it reaches something that cannot be followed."""
    return _digest(_describe(value, (), {}))


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: dict[int, str]) -> Any:
    """Return nested lists of literals that differ whenever `value` does. `names` are the attributes that get read."""

    def each(*items: Any) -> list[Any]:
        return [_describe(item, names, seen) for item in items]

    if type(value) in _LITERALS:
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        content = hashlib.sha256(value.tobytes()).hexdigest()
        return [type(value).__name__, repr(value.dtype), value.shape, value.strides, content]
    if isinstance(value, np.dtype | slice | range):
        return repr(value)
    if isinstance(value, enum.Enum):
        return [value.name, *each(type(value))]
    if isinstance(value, tuple | list):
        return each(type(value), *value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(*value)))
    if isinstance(value, dict):
        return each(*value.items())
    if isinstance(value, CodeType):
        arguments = [value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames]
        handlers = getattr(value, "co_exceptiontable", b"")  # from Python 3.11
        return [value.co_code, handlers, value.co_names, arguments, each(*value.co_consts)]
    if isinstance(value, Recipe):
        return _describe_recipe(value, seen)
    if numba.extending.is_jitted(value) and value in recipes:
        now = _describe_recipe(recipes[value], seen)
        return [now, sorted(recipes[value].history - {_digest(now)})]
    if isinstance(value, numba.types.Type):
        # The name of a NamedTuple's type leaves out its fields, whose order the code depends on.
        members = getattr(value, "types", ())
        return [str(value), each(getattr(value, "instance_class", None), getattr(value, "dispatcher", None), *members)]
    if isinstance(value, ModuleType):
        if _is_versioned(value.__name__):
            return value.__name__
        return each({name: getattr(value, name) for name in names if hasattr(value, name)})
    if isinstance(value, type) and issubclass(value, enum.Enum):
        return [_name(value), each({name: member.value for name, member in value.__members__.items()})]
    if isinstance(value, type) and hasattr(value, "_fields"):
        return [_name(value), each(value._fields, getattr(value, "_field_defaults", None))]
    if isinstance(value, type) and issubclass(value, BaseException):
        return _name(value)
    if isinstance(value, np.ufunc) and value is getattr(np, value.__name__, None):
        return repr(value)
    if hasattr(value, "__qualname__") and _is_versioned(getattr(value, "__module__", None) or ""):
        return _name(value)
    raise TypeError(f"it reads {value!r}, in which a change would go unseen")


def _describe_recipe(recipe: Recipe, seen: dict[int, str]) -> str:
    if id(recipe) not in seen:
        function = recipe.function
        seen[id(recipe)] = _name(function)  # what a call to itself finds
        global_names, attributes = _names_read(function.__code__)
        parts = [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            [cell.cell_contents for cell in function.__closure__ or ()],
            {name: function.__globals__[name] for name in global_names if name in function.__globals__},
            recipe.options,
        ]
        seen[id(recipe)] = _digest([_name(function), _describe(parts, attributes, seen)])
    return seen[id(recipe)]


@functools.cache
def _names_read(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the globals and of the attributes that the code reads."""
    steps = list(_instructions(code))
    global_names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    return tuple(sorted(global_names)), tuple(sorted(attributes))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _is_versioned(module: str) -> bool:
    return module.partition(".")[0] in _VERSIONED


def _name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"
