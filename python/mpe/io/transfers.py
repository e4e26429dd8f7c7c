"""Files as the two ends of a byte stream."""

import errno
import os
import select
import stat
from collections.abc import Iterator
from pathlib import Path

from .._writing import Output, naming

_CHUNK = 1 << 20


def _at_once(path: str, flags: int) -> int:
    """Open a named pipe without waiting for its writer."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


class FileSource:
    """A file or a pipe to send. Reading raises an OSError once a file has been changed."""

    def __init__(self, path: Path) -> None:
        self._file = open(path, "rb", buffering=0, opener=_at_once)  # noqa: SIM115
        self._stamp = self._look()
        self.length = None if self._stamp is None else self._stamp[0]

    def _look(self) -> tuple[int, int] | None:
        status = os.fstat(self._file.fileno())
        return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None

    def read(self, count: int) -> bytes | None:
        if self._stamp is None and not select.select([self._file], [], [], 0)[0]:
            return None
        data = self._file.read(count)
        if self._look() != self._stamp:
            raise OSError("the file has changed.")
        return data

    def rewind(self) -> bool:
        return self._stamp is not None and self._file.seek(0) == 0

    def close(self) -> None:
        self._file.close()


class FileSink:
    """A file to append to, which no other receiver may have open. Each write goes straight to the system."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, Output(path, "a")
        self._regular = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        if self._regular and os.name == "posix":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):  # any other says that this file system has no locks
                    self._file.close()
                    raise ValueError(f"another receiver is writing {path}. Choose another --output.") from None

    def existing(self) -> Iterator[bytes]:
        """Yield what the file holds already."""
        if self._regular:
            with naming(self._path), self._path.open("rb") as file:
                yield from iter(lambda: file.read(_CHUNK), b"")

    def room(self) -> int:
        return 1 << 30

    def write(self, data: bytes) -> None:
        self._file.write_all(data)

    def secure(self, length: int) -> None:
        if self._regular:
            self._file.sync()
            if (
                not os.path.samestat(status := self._path.stat(), os.fstat(self._file.fileno()))
                or status.st_size != length
            ):
                raise OSError(None, "something else has changed it", str(self._path))

    def close(self) -> None:
        self._file.close()
