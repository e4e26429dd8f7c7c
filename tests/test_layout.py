"""docs/architecture.md lists the folders in order, and imports point up that list only."""

import ast
import importlib.util
import re

import pytest
from gnuradio import mpe
from support import ROOT

PACKAGE = ROOT / "python/mpe"
ORDER = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path.stem != "__main__" and path != PACKAGE / "__init__.py")


def imports(path):
    """Yield every name that a file imports, anywhere in it, with the package itself called `mpe`."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".replace("gnuradio.mpe", "mpe") for alias in node.names)


def rank(folder):
    folder = mpe._HOMES.get(folder, folder or "cli").split(".")[0]  # a public name, or the whole package
    return ORDER.index(folder) if folder in ORDER else -1  # the modules at the top are under everything


@pytest.mark.parametrize("name", ["settings.py", "streams.py"])
def test_what_everything_is_given_needs_nothing_but_checks_and_limits(name):
    own = {found.split(".")[1] for found in imports(PACKAGE / name) if found.startswith("mpe.")}
    assert own <= {"_checks", "_fields", "_limits", "streams"}


def test_only_the_commands_speak_of_flags():
    """The library's messages name arguments. Other programs' commands stand in backticks."""
    speaking = set()
    for path in SOURCES:
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings]
        if any(re.search(r"\s--[a-z]", re.sub("`.*?`", "", text)) for text in texts if isinstance(text, str)):
            speaking.add(str(path.relative_to(PACKAGE)))
    assert {name for name in speaking if not name.startswith(("cli/", "bench/"))} == set()


def test_the_page_lists_every_folder():
    assert sorted(ORDER) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def test_every_folder_is_installed():
    listed = (ROOT / "pyproject.toml").read_text()
    folders = {".".join(path.relative_to(PACKAGE.parent).parts[:-1]) for path in SOURCES}
    assert [folder for folder in folders if f'"gnuradio.{folder}",' not in listed] == []


def test_imports_point_one_way_and_the_array_core_has_no_gnu_radio():
    wrong = []
    for path in SOURCES:
        own = rank(path.relative_to(PACKAGE).parts[0])
        for name in imports(path):
            top, second, *_ = (*name.split("."), "")
            downward = top == "mpe" and rank(second) > own
            if downward or (top in ("gnuradio", "pmt", "PyQt5") and own < rank("blocks")):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert wrong == []


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        (r"\._impl\b|\.gateway\b|handle_general_work|_unlocked|pythonapi|currentframe|pmt_to_python", "shortcuts.py"),
        (r"_nrt|CACHE_DIR|numba\.core", "_jit.py"),
    ],
)
def test_private_parts_are_used_in_one_place(pattern, home):
    assert [path.name for path in SOURCES if re.search(pattern, path.read_text())] == [home]
