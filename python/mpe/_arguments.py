"""A method's arguments as text, as in `mmse(loading=0.5)`, and those that the built-in methods take.

A built-in method with arguments stays a string, in one spelling, so it is its own label and its own key.
"""

import ast
import difflib
import functools
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from . import _checks
from ._sources import PARSING

_LONGEST = 1000  # characters of arguments
_CALL = re.compile(r"([\w-]+|.*?:[^\W\d]\w*)\s*(\(.*)", re.DOTALL)
_LOADING = {"loading": functools.partial(_checks.number, low=1e-9, high=1e9)}
# Each parameter's check. The method's function has a keyword of that name.
BUILT_IN: dict[str, Mapping[str, Callable[[str, Any], Any]]] = {
    "mmse": _LOADING,
    "mslnr": _LOADING,
    "wl-mmse": _LOADING,
    "wmmse": {"rounds": functools.partial(_checks.integer, low=0, high=10_000)},
    "sus": {"threshold": functools.partial(_checks.number, low=0, high=1)},
}


def suggestion(name: Any, options: Collection[str]) -> str:
    """Return a sentence that names the nearest option, after a space, or nothing if none is near."""
    nearest = difflib.get_close_matches(name.lower(), options, 1, 0.5) if isinstance(name, str) else []
    return f" Did you mean {nearest[0]}?" if nearest else ""


def split(text: str) -> tuple[str, dict[str, Any]]:
    """Return a method's name and the arguments that follow it. They are parsed, and never run."""
    found = _CALL.fullmatch(text.strip())
    if not found:
        return text, {}
    name, call = found.groups()
    if len(call) > _LONGEST:
        raise ValueError(f"the arguments of {name} are past the limit of {_LONGEST:,} characters.")
    try:
        with PARSING:
            node = ast.parse(f"f{call}", mode="eval").body
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.args:
            arguments = {each.arg: ast.literal_eval(each.value) for each in node.keywords if each.arg}
            if len(arguments) == len(node.keywords):
                return name, arguments
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise ValueError(
        f"the arguments of {name} must be distinct names with literal values, as in "
        f'{name}(alpha=0.3, kind="soft"), but got {_checks.shown(call)}.'
    )


def is_literal(value: Any) -> bool:
    """Return whether a value's `repr` says all that there is to it."""
    if type(value) is dict:
        return is_literal(list(value.items()))
    if type(value) in (tuple, list):
        return all(map(is_literal, value))
    return type(value) in (bool, int, float, complex, str, bytes, type(None))


def _written(value: Any) -> str:
    if is_literal(value):
        return repr(value)
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", _checks.shown(value))


def label(name: str, arguments: Mapping[str, Any]) -> str:
    """Return a name with its arguments, in alphabetical order."""
    listed = ", ".join(f"{key}={_written(arguments[key])}" for key in sorted(arguments))
    return f"{name}({listed})" if listed else name


def check_names(method: str, names: Collection[str], parameters: Collection[str]) -> None:
    """Raise a ValueError for a name that is not among a method's parameters."""
    for name in names:
        if name not in parameters:
            cure = f"It takes: {', '.join(parameters)}." if parameters else "It takes none."
            raise ValueError(f"{method} has no parameter {_checks.shown(name)}.{suggestion(name, parameters)} {cure}")


def built_in(name: str, arguments: Mapping[str, Any]) -> str:
    """Check a built-in method's arguments, and return its label."""
    checks = BUILT_IN.get(name, {})
    check_names(name, arguments, checks)
    return label(name, {key: checks[key](f"{name}'s {key}", value) for key, value in arguments.items()})


def name_of(method: Any) -> Any:
    """Return a checked built-in method without its arguments. A user's own comes back as it is."""
    return method.partition("(")[0] if isinstance(method, str) else method


def split_list(text: str) -> list[str]:
    """Split text at the commas that are in no method's arguments."""
    parts = [""]
    depth = 0
    for token in re.findall(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|.""" if "(" in text else ".", text, re.DOTALL):
        depth += (token == "(") - (token == ")")
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts
