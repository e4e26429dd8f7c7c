"""Reading a file back by its path, to see that it holds what it should."""

import hashlib
import stat
import threading
from collections.abc import Callable
from pathlib import Path

_CHUNK = 1 << 20


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Return what changes with a file's bytes, or None if the path leads to no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class DiskCheck:
    """Hashes a file in a thread of its own, and again whenever the file has been touched since.

    Args:
        path: The file.
        start: The number of bytes at its start that are left out.
        prepare: Called in that thread before each reading. `holds` raises any OSError of it.
    """

    def __init__(self, path: Path, start: int = 0, prepare: Callable[[], None] = lambda: None) -> None:
        self._path = path.absolute()
        self._start = start
        self._prepare = prepare
        self._reader: threading.Thread | None = None
        self._read_at: tuple[int, ...] | None = None  # the stamp before the latest reading
        self._found: tuple[int, bytes] | None = None  # its length and SHA-256
        self._wanted: tuple[int, bytes] | None = None  # and what they should have been
        self._error: OSError | None = None
        self._closed = False

    def holds(self, length: int, digest: bytes) -> bool | None:
        """Whether the file has this length and SHA-256, or None while it is being read. It never waits."""
        if self._reader and self._reader.is_alive():
            return None
        if self._error:
            raise self._error
        stamp = _stamp(self._path)
        was_read = self._wanted == (length, digest)
        if stamp is None or (was_read and self._found != self._wanted):
            return False
        if was_read and stamp == self._read_at:
            return True
        self._wanted = length, digest
        self._read_at = stamp
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        return None

    def _read(self) -> None:
        digest = hashlib.sha256()
        length = 0
        try:
            self._prepare()
            with self._path.open("rb") as file:
                file.seek(self._start)
                while not self._closed and (data := file.read(_CHUNK)):
                    digest.update(data)
                    length += len(data)
        except FileNotFoundError:
            pass  # its stamp says so
        except OSError as error:
            self._error = error
        except ValueError:
            if not self._closed:  # `prepare` may find its file closed
                raise
        self._found = length, digest.digest()

    def close(self) -> None:
        """Cut short any reading."""
        self._closed = True
