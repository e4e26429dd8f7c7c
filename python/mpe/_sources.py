"""Hashes of source files with all that they import, so that a stored result cannot outlive its code."""

import ast
import functools
import hashlib
import itertools
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_PACKAGE = Path(__file__).parent
PARSING = threading.Lock()  # Python 3.11 raises a SystemError if two threads parse at once, as Dask's may


def not_installed(paths: Iterable[Path]) -> list[Path]:
    """Return the paths that belong neither to the interpreter nor to its packages."""
    return [
        path
        for path in paths
        if not (
            "site-packages" in path.parts or path.is_relative_to(sys.prefix) or path.is_relative_to(sys.base_prefix)
        )
    ]


@functools.lru_cache(maxsize=512)
def _imports(source: bytes) -> list[tuple[int, str]]:
    """Return each imported name, after its number of leading dots. `modulefinder` fails on a namespace package."""
    with PARSING:
        tree = ast.parse(source)
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [(node.level, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names]
    return found


def imported_files(path: Path, source: bytes, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the files that a module's imports name: relative ones, and absolute ones that lie in `folders`."""
    for level, name in _imports(source):
        for home in [path.parents[level - 1]] if level else folders:
            for target in itertools.accumulate(name.split("."), Path.joinpath, initial=home):
                if target != _PACKAGE and target not in folders:  # our table of public names leads everywhere
                    yield from filter(Path.is_file, (target.with_suffix(".py"), target / "__init__.py"))


def reached(paths: Iterable[Path], folders: Sequence[Path] = ()) -> dict[Path, bytes]:
    """Return some files and all that they import, at any depth, as they now stand on disk."""
    sources: dict[Path, bytes] = {}
    waiting = list(paths)
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            waiting += imported_files(path, sources[path], folders) if path.suffix == ".py" else ()
    return sources


def digest(parts: Iterable[bytes]) -> str:
    """Hash some contents, in any order."""
    return hashlib.sha256(b"\0".join(sorted(parts))).hexdigest()[:16]


def source_digest() -> str:
    """Hash what a sweep runs: its trials, and every precoder, since some are imported on demand."""
    return digest(reached([_PACKAGE / "studies/sweep/trials.py", *_PACKAGE.glob("precoding/**/*.py")]).values())
