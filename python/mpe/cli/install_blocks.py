"""`gr-mpe install-blocks`."""

import argparse
import site
import sys
from pathlib import Path

from .._writing import write_together
from ._installation import PACKAGE, data_folder, find_companion

_IMPORT = "from gnuradio import mpe"
_ACTIVATE = '''"""Written by `gr-mpe install-blocks`: lets the Companion's Python import gr-mpe."""

import pkgutil
import site
import sys

import gnuradio

before = list(sys.path)
for folder in {folders!r}:
    if folder not in before:
        site.addsitedir(folder)
sys.path[:] = [folder for folder in sys.path if folder not in before] + before
gnuradio.__path__[:] = pkgutil.extend_path(gnuradio.__path__, "gnuradio")
'''


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="take the definitions out again")


def _literal(path: Path) -> str:
    """Return a path as a Python string that YAML and GRC's templates both leave alone."""
    plain = "".join(c if c.isascii() and (c.isalnum() or c in "/._- ") else f"\\U{ord(c):08x}" for c in str(path))
    return f"'{plain}'"


def _environment_folders() -> list[str]:
    """Return the folders that hold this package and its dependencies, and that the base Python lacks."""
    own = site.getsitepackages([sys.prefix]) if sys.prefix != sys.base_prefix else []
    holder = [str(PACKAGE.parents[1])] if PACKAGE.parent.name == "gnuradio" else []
    return list(dict.fromkeys(folder for folder in (*holder, *own) if Path(folder).is_dir()))


def _files(activate: Path, is_importable: bool) -> dict[Path, str]:
    """Return the text of each file to install."""
    texts = {}
    imports = _IMPORT
    if not is_importable:  # Run starts flowgraphs under the Companion's Python, not this one
        texts[activate] = _ACTIVATE.format(folders=_environment_folders())
        imports = f"|-\n    import runpy; runpy.run_path({_literal(activate)})\n    {_IMPORT}"
    for definition in sorted(data_folder("grc").glob("*.block.yml")):
        text = definition.read_text(encoding="utf-8")
        texts[activate.with_name(definition.name)] = text.replace(f"imports: {_IMPORT}", f"imports: {imports}")
    return texts


def run(options: argparse.Namespace) -> None:
    companion = find_companion()
    if companion is None:
        raise ValueError("GNU Radio Companion was not found. Install GNU Radio 3.10; `gr-mpe doctor` says how.")
    folder = companion.user_folder / "gr-mpe"
    activate = folder / "activate.py"
    texts = {} if options.remove else _files(activate, companion.imports_this_package)
    if texts:
        folder.mkdir(parents=True, exist_ok=True)
        for link in filter(Path.is_symlink, texts):  # it may lead to the very definition that is being installed
            link.unlink()
        write_together({path: text.encode() for path, text in texts.items()})
    for old in {*folder.glob("mpe_*.block.yml"), activate} - set(texts):
        old.unlink(missing_ok=True)
    if options.remove:
        print(f"Removed the block definitions from {folder}")
    else:
        count = len(set(texts) - {activate})
        print(f"Installed {count} block definitions in {folder}. In the Companion, reload the blocks.")
