"""Writing outputs, so that a failure spoils no earlier file and its error names the file."""

import contextlib
import errno
import io
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

_MOST_LINKS = 40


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


def _descriptor(path: Path) -> int | None:
    """Return the open descriptor that a name such as /dev/stdout leads to. A file behind it must not be replaced."""
    for _ in range(_MOST_LINKS):
        name = f"{os.path.realpath(path.parent)}/{path.name}"
        if match := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()})/fd/(\d+)", name):
            if match[1] == "1":  # the commands keep their standard output under another number
                with contextlib.suppress(AttributeError, io.UnsupportedOperation):
                    sys.stdout.flush()
                    return sys.stdout.fileno()
            return int(match[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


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


def _write_draft(path: Path, draft: Path, content: bytes) -> bool:
    """Write a draft with the permissions of the file at `path`. Return False if that file can only be overwritten."""
    earlier = path.stat() if path.exists() else None
    if earlier and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    try:
        file = Output(draft, "x")
    except OSError as error:
        if earlier and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):  # the folder is not ours to change
            return False
        raise
    with file:
        if earlier:
            for owner in (-1, earlier.st_gid), (earlier.st_uid, -1):
                with contextlib.suppress(AttributeError, OSError):  # only root can give a file away
                    os.chown(draft, *owner)
            with contextlib.suppress(OSError):  # FAT has no permissions
                draft.chmod(stat.S_IMODE(earlier.st_mode))
        file.write_all(content)
        file.sync()
    return True


def _put_in_place(draft: Path, path: Path, content: bytes) -> None:
    try:
        draft.replace(path)
    except OSError as error:
        if error.errno not in (errno.EBUSY, errno.EPERM):  # it is mounted there, or is another's in a shared folder
            raise
        _overwrite(path, content)


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its place, and rename them once all are on the disk. A failure leaves no draft.

    A symbolic link is followed, and an earlier file's permissions are kept. A device or a pipe is written to directly.
    """
    drafts: dict[Path, tuple[Path, Path]] = {}
    try:
        for path, content in contents.items():
            with naming(path):
                if (descriptor := _descriptor(path)) is not None or _is_special(path):
                    with Output(path if descriptor is None else os.dup(descriptor), "w") as file:
                        file.write_all(content)
                    continue
                target = Path(os.path.realpath(path))
                drafts[path] = (draft := target.with_name(f".gr-mpe-{uuid.uuid4().hex}.tmp")), target
                if not _write_draft(target, draft, content):
                    del drafts[path]
                    _overwrite(target, content)
        for path, (draft, target) in drafts.items():
            with naming(path):
                _put_in_place(draft, target, contents[path])
    finally:
        for draft, _ in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _is_special(path: Path) -> bool:
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except FileNotFoundError:
        return False


def write_whole(path: Path, content: bytes) -> None:
    """Write one file so that others see all of it or none, as `write_together` does."""
    write_together({path: content})
