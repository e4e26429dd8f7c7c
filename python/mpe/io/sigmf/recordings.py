"""Finding a SigMF recording's metadata and dataset, in a folder or in an archive."""

import contextlib
import errno
import lzma
import posixpath
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

from ..sample_types import has_raw_suffix
from .metadata import Metadata

META = ".sigmf-meta"
DATA = ".sigmf-data"
_COLLECTION = ".sigmf-collection"
_ARCHIVES = tuple(".sigmf" + packing for packing in ("", ".gz", ".xz", ".bz2", ".zip", ".tar", ".tar.gz"))
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


class Shelf(NamedTuple):
    """Files by name: a folder's, or an archive's."""

    size: Callable[[str], int | None]  # None if there is no such file
    open: Callable[[str], IO[bytes]]
    names: tuple[str, ...] = ()  # of an archive's files


class Location(NamedTuple):
    """Where a recording is."""

    home: Path  # a folder or an archive
    metadata: Metadata
    dataset: str
    size: int


def base_name(path: Path) -> str:
    """Return the name that a recording's two files share, given either of them or that name."""
    return str(path).removesuffix(META).removesuffix(DATA)


def _is_archive(path: Path) -> bool:
    return path.name.lower().endswith(_ARCHIVES) and path.is_file()


@contextlib.contextmanager
def shelf(home: Path) -> Iterator[Shelf]:
    """Open a folder or an archive. Nothing is unpacked to disk, and an archive's links are not followed."""
    if not _is_archive(home):
        yield Shelf(
            lambda name: (home / name).stat().st_size if (home / name).is_file() else None,
            lambda name: (home / name).open("rb"),
        )
        return
    with home.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
        file.seek(0)
        try:
            with _zip_shelf(file) if is_zip else _tar_shelf(file) as files:
                yield files
        except _DAMAGE as error:
            cause = str(error).partition("\n")[0].rstrip(":")
            raise ValueError(f"it is no tar or zip archive, or is damaged or cut short ({cause}).") from None


@contextlib.contextmanager
def _zip_shelf(file: IO[bytes]) -> Iterator[Shelf]:
    with zipfile.ZipFile(file) as archive:
        members = {posixpath.normpath(info.filename): info for info in archive.infolist() if not info.is_dir()}
        sizes = {name: info.file_size for name, info in members.items()}
        yield Shelf(sizes.get, lambda name: archive.open(members[name]), tuple(members))


@contextlib.contextmanager
def _tar_shelf(file: IO[bytes]) -> Iterator[Shelf]:
    with tarfile.open(fileobj=file) as archive:
        members = {posixpath.normpath(info.name): info for info in archive if info.isfile()}
        while cast(IO[bytes], archive.fileobj).read(1 << 20):  # a compressed stream's checksum is at its end
            pass
        sizes = {name: info.size for name, info in members.items()}
        yield Shelf(sizes.get, lambda name: cast(IO[bytes], archive.extractfile(members[name])), tuple(members))


def _describes(meta: Path, data: Path) -> bool:
    """Return whether a metadata file is that of a data file beside it."""
    base = base_name(meta)
    is_namesake = base == str(data) or (base == str(data.with_suffix("")) and has_raw_suffix(data))
    try:
        if not meta.is_file():
            return False
        with meta.open("rb") as file:
            named = Metadata(file).dataset()
        if named and (named == data.name or (meta.parent / named).is_file()):
            return named == data.name
    except (OSError, ValueError) as error:  # if it is the namesake's, reading the recording will say what is wrong
        if getattr(error, "errno", None) == errno.ENAMETOOLONG:
            return False
        named = None
    return is_namesake and (data.suffix == DATA or not (named or Path(base + DATA).exists()))


def metadata_beside(data: Path) -> Path | None:
    """Return the metadata file that describes a data file, if there is one."""
    namesakes = [Path(f"{data}{META}"), data.with_suffix(META)]
    found = next((meta for meta in namesakes if _describes(meta, data)), None)
    return found or next((meta for meta in sorted(data.parent.glob("*" + META)) if _describes(meta, data)), None)


def is_sigmf(path: Path) -> bool:
    """Return whether a path names SigMF metadata, an archive, a recording in one, or data with metadata beside it."""
    if path.name.endswith((META, _COLLECTION)) or any(map(_is_archive, (path, *path.parents))):
        return True
    if path.is_file():
        return metadata_beside(path) is not None
    return not path.exists() and Path(f"{path}{META}").exists()


def _choose(archive: Path, names: tuple[str, ...], wanted: str | None) -> str:
    """Return the metadata file of an archive's only recording, or of the one wanted."""
    bases = sorted(name.removesuffix(META) for name in names if name.endswith(META) and "/._" not in f"/{name}")
    if not bases:
        raise ValueError(f"the archive holds no {META} file.")
    chosen = [base for base in bases if base == wanted]
    if not chosen:
        chosen = [base for base in bases if wanted in (None, *posixpath.split(base))]
    if len(chosen) != 1:
        listed = ", ".join(bases if len(bases) <= 10 else [*bases[:10], "..."])
        raise ValueError(f"the archive holds {len(bases)} recording(s): {listed}. Name one, as {archive / bases[0]}")
    return chosen[0] + META


def _locate(home: Path, files: Shelf, meta: str, data: str | None = None) -> Location:
    with files.open(meta) as file:
        metadata = Metadata(file)
    usual = meta.removesuffix(META) + DATA
    named = metadata.dataset()
    named = named and posixpath.join(posixpath.dirname(meta), named)
    for name in [data] if data else [named, usual]:
        size = files.size(name) if name else None
        if name and size is not None:
            if named and name != named:
                warnings.warn(f"{meta} names the dataset {named}, which is not there. Reading {name}.", stacklevel=2)
            return Location(home, metadata, name, size)
    if metadata.fields.get("core:metadata_only"):
        raise ValueError("it is metadata alone (core:metadata_only), and comes with no samples.")
    raise ValueError(f"its dataset {named or usual} is not beside it.")


def locate(path: Path) -> Location:
    """Find a recording from either of its files, their common name, an archive, or ARCHIVE/NAME."""
    archive = next(filter(_is_archive, (path, *path.parents)), None)
    if archive:
        wanted = None if archive == path else base_name(path.relative_to(archive))
        with shelf(archive) as files:
            return _locate(archive, files, _choose(archive, files.names, wanted))
    if path.name.endswith(_COLLECTION):
        raise ValueError(f"it is a collection of recordings. Name the {META} file of one.")
    is_data = path.is_file() and not path.name.endswith(META)
    meta = metadata_beside(path) if is_data else None
    data = path.name if meta else None
    if not meta:
        meta = Path(base_name(path) + META)
        if path.is_dir() and not meta.exists():
            raise ValueError(f"it is a folder. Name a {META} file or an archive.")
        if is_data and (path.suffix == DATA or not meta.exists()):
            raise ValueError(f"no {META} file beside it describes it.")
        if not meta.exists() and not is_data:
            path.stat()  # the error then names what was asked for
    with shelf(path.parent) as files:
        return _locate(path.parent, files, meta.name, data)
