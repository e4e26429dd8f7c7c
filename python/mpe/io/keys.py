"""The file with the secret that both ends of the feedback path share."""

import os
import stat
from pathlib import Path

_FEWEST_BYTES = 32
_MOST_BYTES = 4096


def read_key(path: str | os.PathLike[str]) -> bytes:
    """Return a key's bytes, or raise a ValueError that says how to make a good one."""
    making = "Make one with (umask 077; head -c 32 /dev/urandom > link.key), and copy it to every station."
    try:
        with Path(path).open("rb") as file:
            mode = os.fstat(file.fileno()).st_mode
            secret = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read the `key` {path}: {error.strerror}. {making}") from None
    if not _FEWEST_BYTES <= len(secret) <= _MOST_BYTES:
        size = f"{len(secret)}" if len(secret) < _FEWEST_BYTES else "too many"
        raise ValueError(f"the `key` {path} has {size} bytes, but needs {_FEWEST_BYTES} to {_MOST_BYTES:,}. {making}")
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise ValueError(f"the `key` {path} is open to other users of this computer. Run chmod 600 on it.")
    return secret
