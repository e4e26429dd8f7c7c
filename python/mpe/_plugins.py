"""Users' own functions as methods. Only a caller's own arguments come here, never a message or a file's data."""

import functools
import importlib
import inspect
import sys
import traceback
import types
import uuid
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from . import _arguments, _sources
from ._checks import shown


class PluginError(ValueError):
    """A user's method could not be loaded, raised, or returned something unusable."""


def _summary(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    where = f" at {Path(frames[0].filename).name}, line {frames[0].lineno}" if frames else ""
    return f"{type(error).__name__}{where}: {' '.join(str(error).split()).rstrip('.')}."


@functools.lru_cache(maxsize=32)
def _run_file(path: Path, source: bytes, neighbours: tuple[tuple[Path, bytes], ...]) -> types.ModuleType:
    """Run a file as a module. As for a script, its imports find its own neighbours, whatever was loaded before.

    `runpy` takes only a path, and a worker on another computer has only the source.
    """
    module = types.ModuleType("_mpe_method_" + _sources.digest([bytes(path), source]))
    module.__file__ = str(path)
    folder = str(path.parent)
    sys.modules[module.__name__] = module  # as dataclasses and pickle expect
    names = {file.relative_to(folder).parts[0].removesuffix(".py") for file, _ in neighbours}
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in names}
    sys.path.insert(0, folder)
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        sys.modules.update(hidden)
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)  # for imports inside its functions
    return module


def _module_of(path: Path, source: bytes) -> types.ModuleType:
    folders = [path.parent]
    reached = _sources.reached(_sources.imported_files(path, source, folders), folders)
    neighbours = sorted(item for item in reached.items() if item[0].is_relative_to(path.parent))
    return _run_file(path, source, tuple(neighbours))


def _files_of(*items: Any) -> list[Path]:
    """Return the files that some modules, functions or classes come from."""
    names = (getattr(inspect.getmodule(item), "__file__", None) for item in items)
    return [Path(name) for name in names if name and Path(name).is_file()]


def _code_of(function: Any) -> list[bytes]:
    """Return the file of a function and all that it imports, other installed packages aside."""
    function = getattr(function, "func", function)  # of a functools.partial
    own = _files_of(function)
    used = _files_of(*getattr(function, "__globals__", {}).values())  # a notebook has no file
    folders = [file.parent for file in own] + [Path(folder).resolve() for folder in sys.path]
    files = own + _sources.not_installed(used)
    return list(_sources.reached(files, _sources.not_installed(folders)).values())


def _keywords_of(function: Callable[..., Any]) -> tuple[tuple[str, ...], bool]:
    """Return the keywords that a function takes after H and noise, and whether it may take others too."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return (), True
    named = [
        each.name
        for place, each in enumerate(parameters)
        if each.kind is each.KEYWORD_ONLY or (each.kind is each.POSITIONAL_OR_KEYWORD and place >= 2)
    ]
    return tuple(named), any(each.kind is each.VAR_KEYWORD for each in parameters)


class Plugin:
    """A user's function, which can be pickled for a worker. Calling it turns any exception into a `PluginError`.

    Attributes:
        base: The function as the user named it.
        name: That with its arguments, for tables and errors.
        arguments: The keywords that the user has bound.
        parameters: The keywords that it names, after H and noise.
    """

    def __init__(
        self,
        kind: str,
        base: str,
        function: Any = None,
        source: tuple[Path, bytes] | None = None,
        arguments: Mapping[str, Any] | None = None,
    ) -> None:
        self.kind = kind
        self.base = base
        self.arguments = {
            key: value.item() if isinstance(value, np.generic) else value for key, value in (arguments or {}).items()
        }
        self.name = _arguments.label(base, self.arguments)
        self._source = source
        self._given = function is not None
        self._function: Callable[..., Any] = function if self._given else self._load()
        self.parameters, takes_any = _keywords_of(self._function)
        if not takes_any:
            _arguments.check_names(f"the {kind} {base}", self.arguments, self.parameters)

    def _load(self) -> Callable[..., Any]:
        home, _, attribute = self.base.rpartition(":")
        try:
            module = _module_of(*self._source) if self._source else importlib.import_module(home)
        except (Exception, SystemExit) as error:
            raise self.refusal(f"could not be loaded: {_summary(error)}") from error
        function = getattr(module, attribute, None)
        if not callable(function):
            nearest = _arguments.suggestion(attribute, [key for key, value in vars(module).items() if callable(value)])
            raise self.refusal(f"was not found: {home} has no function named {attribute}.{nearest}")
        return function

    def refusal(self, reason: str) -> PluginError:
        """Return an error that names this method."""
        return PluginError(f"the {self.kind} {self.name} {reason}")

    def __call__(self, H: Any, noise: Any, **offered: Any) -> Any:
        """Call it with its own arguments, and with those of the `offered` keywords that it names and leaves open."""
        keywords = {key: value for key, value in offered.items() if key in self.parameters}
        try:
            return self._function(H, noise, **(keywords | self.arguments))
        except (Exception, SystemExit) as error:
            raise self.refusal(f"raised {_summary(error)}") from error

    def renamed(self, base: str) -> "Plugin":
        """Return the same function and arguments under another name."""
        return Plugin(self.kind, base, self._function, arguments=self.arguments)

    def bound(self, arguments: Mapping[str, Any]) -> "Plugin":
        """Return the same function with more arguments, which override its own."""
        function = self._function if self._given else None
        return Plugin(self.kind, self.base, function, self._source, {**self.arguments, **arguments})

    def __str__(self) -> str:
        return self.name

    def _identity(self) -> tuple[Any, ...]:
        unwritten = (id(value) for value in self.arguments.values() if not _arguments.is_literal(value))
        return self.kind, self.name, id(self._function), *unwritten

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plugin) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.kind, self.name))

    def _pickled(self) -> bytes:
        return cloudpickle.dumps((self._function if self._given else None, sorted(self.arguments.items())))

    @functools.cached_property
    def digest(self) -> str:
        """A hash of its code and arguments. If that cannot be had, it is one that no earlier run can have used."""
        functions = [self._function, *filter(callable, self.arguments.values())]
        try:
            code = [part for function in functions for part in _code_of(function)]
            parts = [self._source[1] if self._source else b"", self._pickled(), *code]
        except Exception:  # pickling can fail in any way
            return uuid.uuid4().hex[:16]
        return _sources.digest(parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.kind, self.base, self._pickled(), self._source)


def _unpickled(kind: str, base: str, pickled: bytes, source: tuple[Path, bytes] | None) -> Plugin:
    function, arguments = cloudpickle.loads(pickled)
    return Plugin(kind, base, function, source, dict(arguments))


def _of_function(kind: str, function: Any) -> Plugin:
    """Return a function's `Plugin`. The keywords of a `functools.partial` become its arguments."""
    inner = function
    arguments = {}
    if isinstance(function, functools.partial):
        inner = function.func
        arguments = function.keywords
    name = getattr(function, "__name__", None) or getattr(inner, "__name__", type(inner).__name__)
    if inner is not function and function.args:
        inner = functools.partial(inner, *function.args)
    return Plugin(kind, name, inner, arguments=arguments)


def resolve(kind: str, method: Any, known: Collection[str], folder: str | Path | None = None) -> str | Plugin:
    """Return a built-in method's label, or a `Plugin` for a function, "module:function" or "file.py:function".

    A name may end in arguments, as in "mmse(loading=0.5)". A relative file is looked for in `folder`.
    """
    if isinstance(method, Plugin) or (isinstance(method, str) and method in known):
        return method
    if callable(method):
        return _of_function(kind, method)
    name, arguments = _arguments.split(method) if isinstance(method, str) else ("", {})
    if name in known:
        return _arguments.built_in(name, arguments)
    home, _, attribute = name.rpartition(":")
    if not (home and attribute.isidentifier()):
        raise ValueError(
            f"unknown {kind} {shown(name or method)}.{_arguments.suggestion(name, known)} "
            f"Choose from: {', '.join(known)}. Or give your own, as file.py:function."
        )
    if not home.endswith(".py"):
        return Plugin(kind, name, arguments=arguments)
    path = Path(folder or "", Path(home).expanduser()).resolve()
    try:
        return Plugin(kind, name, source=(path, path.read_bytes()), arguments=arguments)
    except OSError as error:
        raise PluginError(f"the {kind} {name} could not be loaded: {path}: {error.strerror}.") from None


def parameters_of(method: str | Plugin) -> tuple[str, ...]:
    """Return the names of the parameters that a resolved method lets a user set."""
    if isinstance(method, Plugin):
        return method.parameters
    return tuple(_arguments.BUILT_IN.get(_arguments.name_of(method), ()))


def with_arguments(method: str | Plugin, arguments: Mapping[str, Any]) -> str | Plugin:
    """Return a resolved method with more arguments, which override its own, under the label that goes with them."""
    if isinstance(method, Plugin):
        return method.bound(arguments)
    name, own = _arguments.split(method)
    return _arguments.built_in(name, {**own, **arguments})


def takes_estimate_error(method: Any) -> bool:
    """Return whether a resolved method is a user's function that wants the noise and an estimate's error apart."""
    return isinstance(method, Plugin) and "estimate_error" in method.parameters
