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
    """Run a file as a module. As for a script, its imports find its own neighbours, whatever was loaded before."""
    module = types.ModuleType("_mpe_method_" + _sources.digest([bytes(path), source]))
    module.__file__, folder = str(path), str(path.parent)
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


def _module_of(file: str, source: bytes) -> types.ModuleType:
    path = Path(file)
    near = _sources.reached(_sources.imported_files(path, source, [path.parent]), [path.parent])
    return _run_file(path, source, tuple(sorted(item for item in near.items() if item[0].is_relative_to(path.parent))))


def _file_of(item: Any) -> Path | None:
    module = item if inspect.ismodule(item) else sys.modules.get(getattr(item, "__module__", None) or "")
    file = getattr(module, "__file__", None)
    return Path(file) if file and Path(file).is_file() else None


def _code_of(function: Any) -> list[bytes]:
    """Return the file of a function and all that it imports, other installed packages aside."""
    function = getattr(function, "func", function)  # of a functools.partial
    own = [file for file in [_file_of(function)] if file]
    near = filter(None, map(_file_of, getattr(function, "__globals__", {}).values()))  # a notebook has no file
    folders = [*(file.parent for file in own), *(Path(folder).resolve() for folder in sys.path)]
    files, folders = ([path for path in paths if not _sources.is_installed(path)] for paths in (near, folders))
    return list(_sources.reached([*own, *files], folders).values())


class Plugin:
    """A user's function, which can be pickled for a worker. Calling it turns any exception into a `PluginError`.

    Attributes:
        name: As the user gave it, for tables and errors.
    """

    def __init__(self, kind: str, name: str, function: Any = None, source: tuple[str, bytes] | None = None) -> None:
        self.kind, self.name, self._source = kind, name, source
        self._given = function is not None
        self._function: Callable[..., Any] = function if self._given else self._load()

    def _load(self) -> Callable[..., Any]:
        home, _, attribute = self.name.rpartition(":")
        try:
            module = _module_of(*self._source) if self._source else importlib.import_module(home)
        except (Exception, SystemExit) as error:
            raise self.refusal(f"could not be loaded: {_summary(error)}") from error
        if not callable(function := getattr(module, attribute, None)):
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
        import cloudpickle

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


def _unpickled(kind: str, name: str, pickled: bytes | None, source: tuple[str, bytes] | None) -> Plugin:
    import cloudpickle

    return Plugin(kind, name, pickled and cloudpickle.loads(pickled), source)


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
        return Plugin(kind, method, source=(str(path), path.read_bytes()))
    except OSError as error:
        raise PluginError(f"the {kind} {method} could not be loaded: {path}: {error.strerror}.") from None
