"""The `gr-mpe` command. Each subcommand is a module with `add_arguments` and `run`, loaded only when called."""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from .. import __version__, _interrupts
from .._writing import Output
from ._leaving import INTERRUPTED, heeding_signals, leave_if_stuck
from ._wording import in_flags, use_flags_of

COMMANDS = {
    "simulate": "run the demo: the blocks in a flowgraph, measured against theory",
    "precode": "select users and design a precoder for a channel file",
    "sweep": "run a Monte Carlo study over SNR, sizes and methods",
    "figures": "reproduce the paper's figures",
    "link": "run the whole on-air link over a simulated radio",
    "tx": "run the transmitting end on a USRP",
    "rx": "run one user's receiver on a USRP, an RTL-SDR, a HackRF, a Pluto or a SigMF capture",
    "rehearse": "rehearse a lab day: tx and rx under the real drivers, on test devices",
    "network": "run ping and iperf3 to several users at once, in network namespaces, over a simulated radio",
    "report": "turn records into a web page and a PDF of plots",
    "export": "save records' channels for MATLAB, NumPy or HDF5",
    "bench": "measure speed, memory and solution quality against baselines",
    "install-blocks": "put the block definitions where GNU Radio Companion finds them",
    "examples": "copy the example flowgraphs to a folder",
    "doctor": "check the installation, and give the cure for each fault",
}


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """Return the parser, with the arguments of one subcommand filled in."""
    parser = argparse.ArgumentParser(prog="gr-mpe", description="Serve up to 2M users from M antennas.")
    parser.add_argument("--version", action="version", version=f"gr-mpe {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # An abbreviated flag would stop working on the day that a similar flag is added.
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name == command:
            module = importlib.import_module("." + name.replace("-", "_"), __name__)
            module.add_arguments(subparser)
            use_flags_of(subparser)
            subparser.set_defaults(run=module.run)
    return parser


@contextlib.contextmanager
def _results_alone_on_stdout() -> Iterator[None]:
    """Send what GNU Radio and UHD print to stderr, so that stdout can be piped."""
    sys.stdout.flush()
    file = Output(os.dup(1), "w", "standard output")
    results = io.TextIOWrapper(io.BufferedWriter(file), line_buffering=file.isatty())
    with results, contextlib.redirect_stdout(results):
        os.dup2(2, 1)
        yield


def _parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """Load a subcommand. Searching its libraries for garbage, now and on exit, would take a fifth of a short run."""
    gc.disable()
    try:
        options = build_parser(arguments[0] if arguments else None).parse_args(arguments)
        options.flags = [word.partition("=")[0] for word in arguments if word.startswith("--")]
        return options
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand as this process's program, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # BLAS threads fight the scheduler's, and a sweep's workers
    warnings.formatwarning = lambda message, *_: f"gr-mpe: warning: {in_flags(str(message))}\n"
    with heeding_signals():
        status = _run(arguments)
        leave_if_stuck(status)
    return status


def _run(arguments: Sequence[str]) -> int:
    try:
        with _interrupts.despite_errors():
            options = _parsed(arguments)
            with _results_alone_on_stdout():
                return options.run(options) or 0
    except KeyboardInterrupt:
        print("gr-mpe: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        print("gr-mpe: out of memory, or of shared memory for buffers. Use fewer users or draws.", file=sys.stderr)
        return 1
    except BrokenPipeError:
        return 141
    except (ValueError, ImportError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else None
        print(f"gr-mpe: {cause or in_flags(str(error))}", file=sys.stderr)
        return 1
