"""Users' own functions as methods. Only a caller's own arguments come here, never a message or a file's data."""

import functools
import importlib
import inspect
import sys
import traceback
import types
import uuid
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import cloudpickle

from . import _sources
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


class Plugin:
    """A user's function, which can be pickled for a worker. Calling it turns any exception into a `PluginError`.

    Attributes:
        name: As the user gave it, for tables and errors.
    """

    def __init__(self, kind: str, name: str, function: Any = None, source: tuple[Path, bytes] | None = None) -> None:
        self.kind = kind
        self.name = name
        self._source = source
        self._given = function is not None
        self._function: Callable[..., Any] = function if self._given else self._load()

    def _load(self) -> Callable[..., Any]:
        home, _, attribute = self.name.rpartition(":")
        try:
            module = _module_of(*self._source) if self._source else importlib.import_module(home)
        except (Exception, SystemExit) as error:
            raise self.refusal(f"could not be loaded: {_summary(error)}") from error
        function = getattr(module, attribute, None)
        if not callable(function):
            raise self.refusal(f"was not found: {home} has no function named {attribute}.")
        return function

    def refusal(self, reason: str) -> PluginError:
        """Return an error that names this method."""
        return PluginError(f"the {self.kind} {self.name} {reason}")

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._function(*arguments)
        except (Exception, SystemExit) as error:
            raise self.refusal(f"raised {_summary(error)}") from error

    def renamed(self, name: str) -> "Plugin":
        """Return the same function under another name."""
        return Plugin(self.kind, name, self._function)

    def __str__(self) -> str:
        return self.name

    def _pickled(self) -> bytes | None:
        return cloudpickle.dumps(self._function) if self._given else None

    @functools.cached_property
    def digest(self) -> str:
        """A hash of its code. If that cannot be had, it is one that no earlier run can have used."""
        try:
            parts = [self._source[1] if self._source else b"", self._pickled() or b"", *_code_of(self._function)]
        except Exception:  # pickling can fail in any way
            return uuid.uuid4().hex[:16]
        return _sources.digest(parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.kind, self.name, self._pickled(), self._source)


def _unpickled(kind: str, name: str, pickled: bytes | None, source: tuple[Path, bytes] | None) -> Plugin:
    function = cloudpickle.loads(pickled) if pickled else None
    return Plugin(kind, name, function, source)


def resolve(kind: str, method: Any, known: Collection[str]) -> str | Plugin:
    """Return a built-in method's name, or a `Plugin` for a function, "module:function" or "file.py:function"."""
    if isinstance(method, Plugin) or (isinstance(method, str) and method in known):
        return method
    if callable(method):
        return Plugin(kind, getattr(method, "__name__", type(method).__name__), method)
    home, _, attribute = method.rpartition(":") if isinstance(method, str) else ("", "", "")
    if not (home and attribute.isidentifier()):
        raise ValueError(
            f"unknown {kind} {shown(method)}. Choose from: {', '.join(known)}. Or give your own, as file.py:function."
        )
    if not home.endswith(".py"):
        return Plugin(kind, method)
    path = Path(home).expanduser().resolve()
    try:
        return Plugin(kind, method, source=(path, path.read_bytes()))
    except OSError as error:
        raise PluginError(f"the {kind} {method} could not be loaded: {path}: {error.strerror}.") from None
