"""Received samples as SigMF, with the link's settings in the `mpe` namespace."""

import contextlib
import hashlib
import json
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._arrays import ComplexArray
from .._writing import write_whole
from ..settings import LinkSettings
from .sigmf.recordings import DATA, META, base_name, locate, shelf

_CHUNK = 1 << 16
_KEYS = {name: f"mpe:{name}" for name in ("user", *LinkSettings.declared())} | {"sample_rate": "core:sample_rate"}


def _link_fields(link: LinkSettings) -> tuple[str, dict[str, Any]]:
    """Return the lowest version of the extension that can state these settings, and all of that version's fields."""
    declared = link.declared()
    values = link.as_dict()
    needed = [declared[name].since for name in values if link.applies(name) and values[name] != declared[name].default]
    version = max(needed, default=(1, 0, 0))
    fields = {_KEYS[name]: value for name, value in values.items() if declared[name].since <= version}
    return ".".join(map(str, version)), fields


def capture_files(path: Path) -> tuple[Path, Path]:
    """Return the metadata file and the dataset of a capture with this name."""
    return Path(base_name(path) + META), Path(base_name(path) + DATA)


def start_capture(path: Path, settings: dict[str, Any], frequency: float | None = None) -> Path:
    """Write a capture's metadata, from the link's settings and the `user`. Return the file for its complex64 samples.

    The metadata comes first and has no checksum, so a capture that is cut short stays valid.
    """
    import sigmf

    meta, data = capture_files(path)
    if meta.exists() or data.exists():
        raise ValueError(f"the capture {meta} already exists. Choose another name.")
    version, fields = _link_fields(LinkSettings.among(settings))
    recording = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:recorder": "gr-mpe",
            "core:extensions": [{"name": "mpe", "version": version, "optional": True}],
            _KEYS["user"]: settings["user"],
            **fields,
        }
    )
    recording.add_capture(0, {} if frequency is None else {"core:frequency": frequency})
    recording.validate()
    write_whole(meta, recording.dumps().encode())
    return data


def add_gaps(path: Path, gaps: Iterable[tuple[int, int]]) -> None:
    """Mark gaps in a capture that `start_capture` began. Each is the sample after it, and the number that were lost."""
    meta, _ = capture_files(path)
    metadata = json.loads(meta.read_bytes())
    captures = metadata["captures"]
    captures[0]["core:global_index"] = 0
    for sample, lost in gaps:
        last = captures[-1]
        index = last["core:global_index"] + sample - last["core:sample_start"] + lost
        captures.append(last | {"core:sample_start": sample, "core:global_index": index})
    write_whole(meta, json.dumps(metadata, indent=4).encode())


class Capture:
    """A SigMF recording.

    Args:
        path: Either of its files, their common name, an archive, or ARCHIVE/NAME for one recording of several.
        any_kind: Take real samples, and several channels, too. Their samples are given and counted as they alternate.

    Attributes:
        settings: Those of the receiver's arguments that the recording holds.
        sample, datatype: The samples' type, and its name.
        count: The number of samples.
        gaps: The samples, in order, that do not follow on from the one before.
        files: The paths that it may be read from.
    """

    def __init__(self, path: Path, any_kind: bool = False) -> None:
        self._name = path.name or str(path)
        with self._reading():
            self._home, metadata, self._dataset, size = locate(path)
            self.sample, self._channels = metadata.sample()
            fields = metadata.fields
            self.datatype = fields["core:datatype"]
            if not (any_kind or (self.sample.is_complex and self._channels == 1)):
                kind = f"{self._channels} of {self.datatype}"
                raise ValueError(f"it must hold one channel of complex samples, but has {kind}.")
            self._segments = metadata.segments(size)
            self.count = self._channels * sum(segment.samples for segment in self._segments)
            self.gaps = [self._channels * gap for gap in metadata.gaps(self._segments)]
            if not self.count:
                raise ValueError("it holds no samples.")
            for name, version, is_needed in metadata.extensions():
                if name == "mpe" and version.partition(".")[0] not in ("", "1"):
                    raise ValueError(f"its mpe settings are of version {version}, so upgrade gr-mpe.")
                if name != "mpe" and is_needed:
                    self._warn(f"requires the SigMF extension {name!r}, which is ignored. Its samples may be misread.")
            checksum = fields.get("core:sha512")
            if checksum and str(checksum).lower() != self._sha512():
                self._warn("does not match its core:sha512, so its samples were changed, damaged or cut short.")
        self.files = [path, *capture_files(path), self._home / self._dataset if self._home.is_dir() else self._home]
        self.settings = {name: fields[key] for name, key in _KEYS.items() if fields.get(key) is not None}

    def chunks(self, raw: bool = False) -> Iterator[ComplexArray]:
        """Yield the samples a piece at a time, as complex64 with an integer type's full scale at 1.

        With `raw` they are complex128, and unscaled. Either way an unsigned type's zero is the middle of its range.
        A gap always falls between two pieces.
        """
        part = self.sample.part
        full_scale = 2.0 ** (8 * part.itemsize - 1)
        with self._reading(), self._opened() as file:
            for segment in self._segments:
                file.seek(segment.first_byte)
                count = segment.samples * self._channels
                for first in range(0, count, _CHUNK):
                    size = min(_CHUNK, count - first) * self.sample.size
                    data = file.read(size)
                    if len(data) < size:
                        raise ValueError("it was cut short while being read.")
                    with np.errstate(over="ignore", invalid="ignore"):  # the caller deals with what is not finite
                        parts: Any = np.frombuffer(data, part).astype(np.float64 if raw else np.float32)
                    if part.kind == "u":
                        parts -= full_scale
                    if part.kind != "f" and not raw:
                        parts /= full_scale
                    yield parts.view(np.complex128 if raw else np.complex64) if self.sample.is_complex else parts

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"cannot read {self._name} as SigMF: {error}") from None

    @contextlib.contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        with shelf(self._home) as files, files.open(self._dataset) as file:
            yield file

    def _sha512(self) -> str:
        digest = hashlib.sha512()
        with self._opened() as file:
            while data := file.read(1 << 20):
                digest.update(data)
        return digest.hexdigest()

    def _warn(self, doubt: str) -> None:
        warnings.warn(f"{self._name} {doubt}", stacklevel=3)
