"""A gzipped file, unpacked into a temporary folder so that any reader can take it."""

import contextlib
import gzip
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from ..sigmf.recordings import DATA, META, metadata_beside

_PIECE = 1 << 20


def is_gzip(head: bytes) -> bool:
    """Whether a file that starts with these bytes is gzipped."""
    return re.match(rb"\x1f\x8b\x08[\0-\x1f]", head) is not None


def _unpack(source: Path, target: Path, limit_for: Callable[[Path, bytes], int]) -> None:
    with source.open("rb") as stored, target.open("wb") as unpacked:
        file = gzip.GzipFile(fileobj=stored) if is_gzip(stored.peek(4)) else stored
        piece = file.read(_PIECE)
        if is_gzip(piece):
            raise ValueError("it is gzipped twice. Unpack it once with gunzip.")
        limit = limit_for(target, piece)
        while piece:
            if unpacked.tell() + len(piece) > limit:
                raise ValueError(f"unpacked, it is past the limit of {limit >> 20:,} MiB for its format. Split it.")
            unpacked.write(piece)
            piece = file.read(_PIECE)


def _companions(path: Path) -> set[str]:
    """Return the names of the files that can belong with this one: a detached header, or SigMF's other half."""
    name = path.name
    stem = path.stem
    if name.endswith(META):
        return {stem + DATA}
    meta = metadata_beside(path)
    return {f"{name}.hdr", name + META, stem + META, *([meta.name] if meta else ())}


@contextlib.contextmanager
def gunzipped(path: Path, limit_for: Callable[[Path, bytes], int]) -> Iterator[Path]:
    """Yield the unpacked file. `limit_for` gives the most bytes for a file, from its name and how it starts."""
    name = path.stem if path.suffix.lower() in (".gz", ".gzip", ".z", ".zip") and path.stem.strip(".") else path.name
    with tempfile.TemporaryDirectory(prefix="gr-mpe-") as folder:
        try:
            _unpack(path, Path(folder, name), limit_for)
            for other in _companions(path.with_name(name)):
                source = path.with_name(other)
                if not source.is_file():
                    source = path.with_name(f"{other}.gz")
                if source.is_file():
                    _unpack(source, Path(folder, other), limit_for)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"its gzip stream is damaged or cut short ({error}).") from None
        except OSError as error:
            raise ValueError(f"it could not be unpacked in {Path(folder).parent} ({error}). Set TMPDIR.") from None
        yield Path(folder, name)
