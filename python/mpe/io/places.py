"""The paths that a run reads and writes: which stand for a standard stream, and which are one file."""

import itertools
import os
import stat
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from .._writing import descriptor_behind

STANDARD = Path("-")  # standard input or standard output


def without_waiting(path: str, flags: int) -> int:
    """An opener that does not wait for the other end of a named pipe."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def output_descriptor(path: Path) -> int | None:
    """Return the open descriptor that `-`, or a name such as /dev/stdout, stands for."""
    if path == STANDARD:
        sys.stdout.flush()
        return sys.stdout.fileno()
    return descriptor_behind(path) if path.exists() else None


def file_behind(descriptor: int) -> Path | None:
    """Return the path of the regular file that a descriptor has open, where the system tells it."""
    path = Path(os.path.realpath(f"/dev/fd/{descriptor}"))
    is_named = path.is_file() and not path.is_relative_to("/dev/fd")
    return path if is_named and os.path.samestat(path.stat(), os.fstat(descriptor)) else None


def _status(place: Path | int) -> os.stat_result:
    return place.stat() if isinstance(place, Path) else os.fstat(place)


def is_written_to(path: Path, descriptor: int) -> bool:
    """Whether an output is the file or the pipe that a descriptor writes to. A terminal or a null device is neither."""
    own = output_descriptor(path)
    if own is None and not path.exists():
        return False
    status = _status(path if own is None else own)
    return os.path.samestat(status, os.fstat(descriptor)) and not stat.S_ISCHR(status.st_mode)


def _identity(place: Path | int) -> object:
    """Return what is equal for all names of one file, whether or not it exists yet."""
    if isinstance(place, Path) and not place.exists():
        return os.path.realpath(place)
    status = _status(place)
    return object() if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)


def check_apart(places: Mapping[str, Iterable[Path | int]]) -> None:
    """Refuse a file that two arguments name. Each argument has some paths or descriptors."""
    named = [(name, place) for name, group in places.items() for place in group]
    for (name, place), (other_name, other) in itertools.combinations(named, 2):
        if name != other_name and _identity(place) == _identity(other):
            shown = next((item for item in (place, other) if isinstance(item, Path)), "one stream")
            raise ValueError(f"`{name}` and `{other_name}` both use {shown}. Give each a file of its own.")


def check_named(name: str, path: Path | None) -> None:
    """Refuse a standard stream for an argument that needs a file."""
    descriptor = output_descriptor(path) if path else None
    if descriptor is not None and descriptor == output_descriptor(STANDARD):
        raise ValueError(
            f"`{name}` needs a file's name, but got {path}. Name a file, or for one called - give its folder too."
        )


def _can_be_read_twice(path: Path) -> bool:
    if path == STANDARD:
        return False
    if not path.is_char_device():
        return path.is_file() or path.is_block_device()
    with open(path, "rb", buffering=0, opener=without_waiting) as device:
        return device.seekable()  # as /dev/zero is, and a terminal is not


def check_unshared(inputs: Mapping[int, Path]) -> None:
    """Refuse one pipe, terminal or standard input for two users, since each would get only some of its bytes."""
    statuses = {user: _status(0 if path == STANDARD else path) for user, path in inputs.items()}
    for user, other in itertools.combinations(inputs, 2):
        is_shared = os.path.samestat(statuses[user], statuses[other])
        if is_shared and not (_can_be_read_twice(inputs[user]) or _can_be_read_twice(inputs[other])):
            raise ValueError(
                f"`send` gives users {user} and {other} the same stream, {inputs[user]}, which can be read only once. "
                "Save it to a file first, or give each user a pipe of its own."
            )
