"""`gr-mpe report`."""

import argparse
from pathlib import Path

from .._writing import write_together
from . import _options as opt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "records",
        type=Path,
        nargs="+",
        metavar="RECORD",
        help="a transmitter's and its receivers' are combined, and different runs are overlaid",
    )
    summary = "the page; the PDF goes beside it (default: the first record's name, with .html)"
    opt.add_value(parser, "--output", Path, None, summary, metavar="FILE.html")
    opt.add_value(parser, "--title", str, "gr-mpe report", "the page's heading")


def run(options: argparse.Namespace) -> None:
    from ..studies.report.page import make_report

    page = options.output or options.records[0].with_suffix(".html")
    if page.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--output must end in .html, but got {page}. The PDF takes the same name.")
    paths = page, page.with_suffix(".pdf")
    if {path.resolve() for path in paths} & {path.resolve() for path in options.records}:
        raise ValueError(f"the report {page} would overwrite a record. Give another --output.")
    write_together(dict(zip(paths, make_report(options.records, options.title))))
    print(f"Wrote {paths[0]} and {paths[1]}")
