"""A hash of the source that a sweep's results depend on."""

import ast
import hashlib
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def _imported(path: Path, text: str) -> Iterator[Path]:
    """Yield the files that a module's relative imports name."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.level:
            home = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in (home, *(home / alias.name for alias in node.names)):
                if target != _PACKAGE:  # its table of public names leads everywhere
                    yield from filter(Path.is_file, (target.with_suffix(".py"), target / "__init__.py"))


def source_digest() -> str:
    """Hash trials.py and all of this package that it imports, at any depth, as they now stand on disk."""
    texts: dict[Path, str] = {}
    waiting = [_PACKAGE / "studies" / "trials.py"]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path] = path.read_text(encoding="utf-8")
            waiting += _imported(path, texts[path])
    return hashlib.sha256("\0".join(sorted(texts.values())).encode()).hexdigest()[:16]
