"""Files and pipes as the two ends of a byte stream. No method here waits for a pipe."""

import errno
import io
import os
import select
import stat
import threading
from collections.abc import Iterator
from pathlib import Path

from .._writing import Output, naming
from .disk_check import DiskCheck
from .places import STANDARD, file_behind, output_descriptor, without_waiting

_CHUNK = 1 << 20
_ENDLESS_ROOM = 1 << 30
_PIPE_ROOM = 1 << 20
_ATOMIC_BYTES = getattr(select, "PIPE_BUF", 512)  # what a pipe that is ready takes without waiting


class FileSource:
    """A file or a pipe to send, or `-` for standard input. Reading raises an OSError once a file has been changed."""

    def __init__(self, path: Path) -> None:
        self.name = "standard input" if path == STANDARD else str(path)
        if path == STANDARD:
            self._file = io.FileIO(os.dup(0))
            on_disk = file_behind(0)
        else:
            self._file = io.FileIO(os.fspath(path), opener=without_waiting)
            on_disk = path
        self._stamp = self._look()
        self._start = self._file.tell() if self._stamp else 0
        self._check = DiskCheck(on_disk, self._start) if self._stamp and on_disk else None
        self.length = self._stamp[0] - self._start if self._stamp else None

    def _look(self) -> tuple[int, int] | None:
        status = os.fstat(self._file.fileno())
        return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None

    def read(self, count: int) -> bytes | None:
        if self._stamp is None and not select.select([self._file], [], [], 0)[0]:
            return None
        data = self._file.read(count)
        if self._look() != self._stamp:
            raise OSError("it has been written to")
        return data

    def rewind(self) -> bool:
        return self._stamp is not None and self._file.seek(self._start) == self._start

    def holds(self, length: int, digest: bytes) -> bool | None:
        return self._check.holds(length, digest) if self._check else True

    def close(self) -> None:
        if self._check:
            self._check.close()
        self._file.close()


class FileSink:
    """A file to append to, which no other receiver may have open. Each write goes straight to the system.

    Given a descriptor that has the file open, it writes through that, and what the file holds already is not its own.

    Attributes:
        unwritten: The number of bytes that it has taken but not passed on, which for a file is 0.
    """

    unwritten = 0

    def __init__(self, path: Path, descriptor: int | None = None) -> None:
        self._path = path
        self._file = Output(path if descriptor is None else os.dup(descriptor), "a", path)
        self._start = 0 if descriptor is None else os.fstat(descriptor).st_size
        self._check = DiskCheck(path, self._start, self._file.sync)
        if os.name == "posix":
            self._lock()

    def _lock(self) -> None:
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # any other says that this file system has no locks
                self._file.close()
                raise ValueError(f"another receiver is writing {self._path}. Choose another `output`.") from None

    def existing(self) -> Iterator[bytes]:
        """Yield what the file holds already."""
        with naming(self._path), self._path.open("rb") as file:
            file.seek(self._start)
            yield from iter(lambda: file.read(_CHUNK), b"")

    def room(self) -> int:
        return _ENDLESS_ROOM

    def write(self, data: bytes) -> None:
        self._file.write_all(data)

    def holds(self, length: int, digest: bytes) -> bool | None:
        return self._check.holds(length, digest)

    def close(self) -> None:
        self._check.close()
        self._file.close()


class PipeSink:
    """A pipe or a device. Bytes wait here until it takes them, and every call passes on what it can."""

    def __init__(self, path: Path, descriptor: int | None, capacity: int) -> None:
        self._path = path
        self._capacity = capacity
        self._waiting = bytearray()
        self._lock = threading.Lock()
        self._file = None if descriptor is None else Output(os.dup(descriptor), "w", path)
        self._pass_on()

    @property
    def unwritten(self) -> int:
        return len(self._waiting)

    def _open(self) -> Output | None:
        """Open it, unless it is a named pipe that has no reader yet."""
        try:
            return Output(without_waiting(str(self._path), os.O_WRONLY), "w", self._path)
        except OSError as error:
            if error.errno == errno.ENXIO and self._path.is_fifo():
                return None
            raise

    def _pass_on(self, data: bytes = b"") -> None:
        with self._lock:
            self._waiting += data
            self._file = self._file or self._open()
            while self._file and self._waiting and select.select([], [self._file], [], 0)[1]:
                try:
                    written = self._file.write(self._waiting[:_ATOMIC_BYTES])
                except BlockingIOError:
                    return
                del self._waiting[:written]

    def existing(self) -> Iterator[bytes]:
        return iter(())

    def room(self) -> int:
        self._pass_on()
        return self._capacity - len(self._waiting)

    def write(self, data: bytes) -> None:
        self._pass_on(data)

    def holds(self, length: int, digest: bytes) -> bool | None:
        self._pass_on()
        return True if self._file and not self._waiting else None

    def close(self) -> None:
        if self._file:
            self._file.close()


def open_sink(path: Path, can_hold_back: bool = True) -> FileSink | PipeSink:
    """Open an output, or `-` for standard output. What cannot be held back waits for a pipe in memory."""
    descriptor = output_descriptor(path)
    if descriptor is None and (path.is_file() or not path.exists()):
        return FileSink(path)
    on_disk = None if descriptor is None else file_behind(descriptor)
    if on_disk:
        return FileSink(on_disk, descriptor)
    return PipeSink(path, descriptor, _PIPE_ROOM if can_hold_back else _ENDLESS_ROOM)
