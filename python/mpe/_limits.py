"""The sizes past which input is refused. docs/reference/limits.md lists them for users."""

import contextlib
import os
import sys
from pathlib import Path

MAX_ANTENNAS = 64
MAX_ANTENNAS_ON_AIR = 8
MAX_USERS_SERVED = 128
MAX_USERS_OFFERED = 1_000_000
MAX_SUBCARRIERS = 4096  # of a band of channels
FFT_SIZES = 32, 1024  # the least and the most, on air
MAX_SNR_DB = 200
MAX_STREAMS = 256  # users that have a stream of their own in one flowgraph

MAX_FILE_BYTES = 4 << 30  # of a binary channel file, and of the array that it unpacks to
MAX_TEXT_BYTES = 64 << 20
MAX_BATCH_ENTRIES = MAX_FILE_BYTES // 16  # the largest channel file is one batch

MAX_MESSAGE_ITEMS = 1 << 20
MAX_MESSAGE_USERS = 16_384
MAX_BACKLOG = 4096  # messages waiting at one port
MAX_SAMPLE_RATE = 250e6
MAX_MAGNITUDE = 1e18  # of a message's entry or a sample: the product of two still fits a float32

_COPIES = 4  # of a channel file's array that must fit the memory, with the program itself


def memory() -> int:
    """Return the bytes that this process may use, as far as the system tells."""
    sizes = [sys.maxsize]
    with contextlib.suppress(AttributeError, ImportError, OSError, ValueError):  # Windows has neither
        import resource

        sizes += [resource.getrlimit(resource.RLIMIT_AS)[0], os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError, ValueError):  # a container's limit
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(size for size in sizes if size > 0)


def largest_array() -> int:
    """Return the most bytes of a file's channels, as complex128."""
    return min(MAX_FILE_BYTES, memory() // _COPIES)
