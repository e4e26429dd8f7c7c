"""`gr-mpe examples`."""

import argparse
from pathlib import Path

from .._writing import write_whole
from ._installation import data_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="files that are already there are kept")


def run(options: argparse.Namespace) -> None:
    options.folder.mkdir(parents=True, exist_ok=True)
    for example in sorted(data_folder("examples").glob("*.grc")):
        target = options.folder / example.name
        if target.exists():
            print(f"{target} (already there, and kept)")
        else:
            write_whole(target, example.read_bytes())
            print(target)
