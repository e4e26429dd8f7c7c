"""Hashes of source files with all that they import, so that a stored result cannot outlive its code."""

import ast
import hashlib
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_PACKAGE = Path(__file__).parent
_PARSING = threading.Lock()  # Python 3.11 raises a SystemError if two threads parse at once, as Dask's may


def is_installed(path: Path) -> bool:
    """Whether a path belongs to the interpreter or its packages."""
    return "site-packages" in path.parts or any(map(path.is_relative_to, (sys.prefix, sys.base_prefix)))


def imported_files(path: Path, source: bytes, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the files that a module's imports name: relative ones, and absolute ones that lie in `folders`."""
    with _PARSING:
        tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            homes, names = folders, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            homes = [path.parents[node.level - 1]] if node.level else folders
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (name.strip(".").split(".") for name in names):
            for target in (home.joinpath(*parts[:depth]) for home in homes for depth in range(len(parts) + 1)):
                if target != _PACKAGE and target not in folders:  # our table of public names leads everywhere
                    yield from filter(Path.is_file, (target.with_suffix(".py"), target / "__init__.py"))


def reached(paths: Iterable[Path], folders: Sequence[Path] = ()) -> dict[Path, bytes]:
    """Return some files and all that they import, at any depth, as they now stand on disk."""
    sources: dict[Path, bytes] = {}
    waiting = list(paths)
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = path.read_bytes()
            waiting += imported_files(path, sources[path], folders) if path.suffix == ".py" else ()
    return sources


def digest(parts: Iterable[bytes]) -> str:
    """Hash some contents, in any order."""
    return hashlib.sha256(b"\0".join(sorted(parts))).hexdigest()[:16]


def source_digest() -> str:
    """Hash what a sweep runs: its trials, and every precoder, since some are imported on demand."""
    return digest(reached([_PACKAGE / "studies/sweep/trials.py", *_PACKAGE.glob("precoding/**/*.py")]).values())
