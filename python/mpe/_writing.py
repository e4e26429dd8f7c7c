"""Writing outputs, so that a failure spoils no earlier file and its error names the file."""

import contextlib
import errno
import io
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def naming(name: str | os.PathLike[str]) -> Iterator[None]:
    """Make any OSError name this file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(name)) from None


class Output(io.FileIO):
    """An unbuffered file whose errors name it, or the `name` that it stands in for.

    Attributes:
        error: That of the first write that failed.
    """

    def __init__(self, file: Path | int, mode: str, name: Path | str | None = None) -> None:
        self._name = str(name or file)
        self.error: OSError | None = None
        with naming(self._name):
            super().__init__(file, mode)

    def write(self, data: Any) -> int:
        try:
            with naming(self._name):
                return os.write(self.fileno(), data)
        except OSError as error:
            self.error = self.error or OSError(error.errno, error.strerror, error.filename)  # holds no stack frames
            raise

    def write_all(self, data: bytes | memoryview) -> None:
        """Write all of the bytes, or raise an OSError having written some first part of them."""
        rest = memoryview(data)
        while rest:
            rest = rest[self.write(rest) :]

    def sync(self) -> None:
        """Wait until the disk has what was written. Some file systems tell only now that they are full."""
        try:
            with naming(self._name):
                os.fsync(self.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # these say that the file cannot be synced at all
                raise


def descriptor_behind(path: Path) -> int | None:
    """Return the open descriptor that a name such as /dev/stdout leads to. A file behind it must not be replaced."""
    folder = os.path.realpath(path.parent)
    if folder not in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
        return descriptor_behind(path.parent / path.readlink()) if path.is_symlink() else None
    if path.name == "1":  # the commands keep their standard output under another number
        with contextlib.suppress(AttributeError, io.UnsupportedOperation):
            sys.stdout.flush()
            return sys.stdout.fileno()
    return int(path.name)


def _stream(path: Path) -> Path | int | None:
    """Return what to open if the path is a device, a pipe or a descriptor, and None if it is a file."""
    try:
        is_file = stat.S_ISREG(path.stat().st_mode)  # which also refuses a loop of links
    except FileNotFoundError:
        return None
    descriptor = descriptor_behind(path)
    if descriptor is not None:
        return os.dup(descriptor)
    return None if is_file else path


def _overwrite(path: Path, content: bytes) -> None:
    """Write in place a file that cannot be replaced. Its end goes first, so that lack of room changes nothing."""
    with Output(path, "r+") as file:
        size = file.seek(0, os.SEEK_END)
        split = file.seek(min(size, max(len(content) - 1, 0)))
        try:
            file.write_all(content[split:])
        except BaseException:
            file.truncate(size)
            raise
        file.seek(0)
        file.write_all(content[:split])
        file.truncate(len(content))
        file.sync()


def _write_draft(draft: Path, target: Path, content: bytes) -> None:
    """Write a draft with the owner and the permissions of its target, as far as they can be given."""
    with Output(draft, "x") as file:
        with contextlib.suppress(AttributeError, OSError):  # only root can give a file away, so the group goes first
            os.chown(draft, -1, target.stat().st_gid)
            os.chown(draft, target.stat().st_uid, -1)
        with contextlib.suppress(OSError):  # there is no earlier file, or as on FAT no permissions
            shutil.copymode(target, draft)
        file.write_all(content)
        file.sync()


def _discard(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()


@contextlib.contextmanager
def _or_overwrite(target: Path, content: bytes) -> Iterator[None]:
    """Fall back on writing in place if the folder is not ours to change, or the file is mounted there."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY) or not target.exists():
            raise
        _overwrite(target, content)


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its place, and rename them once all are on the disk. A failure leaves no draft.

    A symbolic link is followed, and an earlier file's permissions are kept. A device or a pipe is written to directly.
    """
    written = []
    with contextlib.ExitStack() as drafts:
        for path, content in contents.items():
            with naming(path):
                stream = _stream(path)
                if stream is not None:
                    with Output(stream, "w") as file:
                        file.write_all(content)
                    continue
                target = path.resolve()
                if target.exists() and not os.access(target, os.W_OK):
                    raise OSError(errno.EACCES, os.strerror(errno.EACCES))
                with _or_overwrite(target, content):
                    draft = target.with_name(f".gr-mpe-{uuid.uuid4().hex}.tmp")
                    drafts.callback(_discard, draft)
                    _write_draft(draft, target, content)
                    written.append((path, draft, target))
        for path, draft, target in written:
            with naming(path), _or_overwrite(target, contents[path]):
                draft.replace(target)


def write_whole(path: Path, content: bytes) -> None:
    """Write one file so that others see all of it or none, as `write_together` does."""
    write_together({path: content})
