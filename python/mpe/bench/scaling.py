"""How time and memory grow with users served, users offered and file size."""

import functools
import math
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..io.channels import load_channels
from ..precoding import precode
from ..selection import select_users
from .measuring import Result, race, rayleigh
from .peak_memory import peak_megabytes

_LINEAR = 1.15  # an exponent of 1, with room for the processor's caches
_LARGE_SOLVE = """
import numpy as np
from gnuradio import mpe
mpe.precode(np.random.default_rng(0).normal(size=(64, 32, 2)).view(complex)[..., 0], 2 * 10**-2.2)
"""


def _users_served(effort: float) -> Iterator[Result]:
    def solve(K: int) -> None:
        for H in rayleigh(5 * effort, K, K // 2):
            precode(H, 0.4 / K)  # the same power for each user

    small, large = race(lambda: solve(16), lambda: solve(64), rounds=2)
    detail = f"{large / math.ceil(5 * effort):.2f} s at (32, 64)"
    yield Result("exponent of time in K, 16 to 64", math.log(large / small, 4), detail, at_most=4)
    yield Result("megabytes for a solve at (32, 64)", peak_megabytes(_LARGE_SOLVE), "the whole process", at_most=500)


def _users_offered() -> Iterator[Result]:
    H = rayleigh(1, 100_000, 4)[0]
    for method in ("gus", "sus", "phase-aware"):
        small, large = race(*(functools.partial(select_users, H[:n], method, 0.05) for n in (1000, 100_000)))
        detail = f"{1e3 * large:.0f} ms at 100,000"
        yield Result(
            f"exponent of {method}'s time in users offered", math.log(large / small, 100), detail, at_most=_LINEAR
        )


def _allocated(path: Path) -> int:
    tracemalloc.start()
    load_channels(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _file_size(effort: float) -> Iterator[Result]:
    import scipy.io

    writers = {
        "npy": (np.save, 400_000),
        "mat": (lambda path, H: scipy.io.savemat(path, {"H": H}, do_compression=True), 40_000),
        "csv": (lambda path, H: np.savetxt(path, H, delimiter=","), 2000),
    }
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (write, users) in writers.items():
            paths = [Path(folder) / f"{factor}.{suffix}" for factor in (1, 10)]
            for path, factor in zip(paths, (1, 10)):
                write(path, rayleigh(1, math.ceil(users * effort) * factor // 4, 16)[0])
            small, large = race(*(functools.partial(load_channels, path) for path in paths))
            detail = f"{paths[1].stat().st_size / 1e6:.0f} MB in {large:.2f} s"
            yield Result(f"exponent of time in .{suffix} size", math.log10(large / small), detail, at_most=_LINEAR)
            growth = math.log10(_allocated(paths[1]) / _allocated(paths[0]))
            yield Result(f"exponent of memory in .{suffix} size", growth, at_most=_LINEAR)


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    yield from _users_served(effort)
    yield from _users_offered()
    yield from _file_size(effort)
