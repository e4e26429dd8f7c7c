"""Received samples as SigMF, with the link's settings in the `mpe` namespace."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import sigmf

from .._arrays import ComplexArray

_SETTINGS = ("user", "antennas", "payload_bytes", "samples_per_symbol")
_OFDM_SETTINGS = ("waveform", "subcarriers", "prefix")  # from version 1.1.0
_CHUNK = 1 << 16


def _files(path: Path) -> tuple[Path, Path]:
    """Return a capture's metadata and data files, given either of them or their common name."""
    base = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return Path(base + ".sigmf-meta"), Path(base + ".sigmf-data")


def start_capture(path: Path, settings: dict[str, Any], frequency: float | None = None) -> Path:
    """Write a capture's metadata, and return the file that its complex64 samples go to.

    The metadata comes first and has no checksum, so a capture that is cut short stays valid.
    """
    meta, data = _files(path)
    if meta.exists() or data.exists():
        raise ValueError(f"the capture {meta} already exists. Choose another name.")
    is_ofdm = settings.get("waveform") == "ofdm"
    recording = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": float(settings["sample_rate"]),
            "core:recorder": "gr-mpe",
            "core:extensions": [{"name": "mpe", "version": "1.1.0" if is_ofdm else "1.0.0", "optional": True}],
            **{f"mpe:{key}": settings[key] for key in _SETTINGS + _OFDM_SETTINGS * is_ofdm},
        }
    )
    recording.add_capture(0, {} if frequency is None else {"core:frequency": frequency})
    recording.validate()
    meta.write_text(recording.dumps())
    return data


class Capture:
    """A SigMF recording of one complex channel.

    Attributes:
        settings: Those of the receiver's arguments that the recording holds.
    """

    def __init__(self, path: Path) -> None:
        meta, data = _files(path)
        text, size = meta.read_bytes(), data.stat().st_size
        try:
            metadata = json.loads(text)
            fields = metadata["global"]
            if not fields["core:datatype"].startswith("c") or fields.get("core:num_channels", 1) != 1:
                raise ValueError("it must hold one channel of complex samples")
            for extension in fields.get("core:extensions", ()):
                if extension["name"] == "mpe" and not extension["version"].startswith("1."):
                    raise ValueError(f"its mpe settings are of version {extension['version']}, so upgrade gr-mpe")
            self._recording = sigmf.SigMFFile(metadata=metadata)
            self._count = size // self._recording.get_sample_size()  # a kill can leave part of a sample
            if not self._count:
                raise ValueError("it holds no samples")
            whole = self._count * self._recording.get_sample_size()
            self._recording.set_data_file(data, skip_checksum=True, size_bytes=whole)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, sigmf.error.SigMFError) as error:
            cause = f"the key {error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"cannot read {meta.name} as SigMF: {cause}.") from None
        keys = {"sample_rate": "core:sample_rate", **{key: f"mpe:{key}" for key in _SETTINGS + _OFDM_SETTINGS}}
        self.settings = {name: fields[key] for name, key in keys.items() if key in fields}

    def chunks(self) -> Iterator[ComplexArray]:
        """Yield the samples as complex64, a piece at a time."""
        for first in range(0, self._count, _CHUNK):
            yield np.asarray(self._recording.read_samples(first, min(_CHUNK, self._count - first)), np.complex64)
