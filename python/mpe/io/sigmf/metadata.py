"""What SigMF metadata says of its dataset: the samples' type, where they lie, and where time jumps."""

import calendar
import json
import math
import re
import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any, NamedTuple

from ..._checks import shown
from ..._limits import MAX_TEXT_BYTES
from ..sample_types import SampleType, radio_type

Fields = dict[str, Any]

_DATETIME = re.compile(r"(\d{4})-(\d\d)-(\d\d)[Tt ](\d\d):(\d\d):(\d\d)(?:\.(\d{1,30}))?(?:[Zz]|\+00:00)?")


class Segment(NamedTuple):
    """A run of samples that lie side by side in the dataset."""

    first_byte: int
    first_sample: int
    samples: int
    fields: Fields


def _whole(fields: Fields, key: str, default: int = 0) -> int:
    value = fields.get(key)
    if value is None:
        return default
    if type(value) not in (int, float) or not 0 <= value < 2**64 or value % 1:
        raise ValueError(f"{key} must be a whole number of at least 0, but is {shown(value)}.")
    return int(value)


class Metadata:
    """The contents of a `.sigmf-meta` file.

    Attributes:
        fields: The global object.
    """

    def __init__(self, file: IO[bytes]) -> None:
        text = file.read(MAX_TEXT_BYTES + 1)
        if len(text) > MAX_TEXT_BYTES:
            raise ValueError(f"its metadata is past the limit of {MAX_TEXT_BYTES >> 20} MiB.")
        try:
            top = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"its metadata is not JSON ({error}).") from None
        if not isinstance(top, dict) or not isinstance(top.get("global"), dict):
            raise ValueError("the key 'global' is missing, or holds no object.")
        self.fields: Fields = top["global"]
        self._captures: list[Fields] = top.get("captures") or [{}]
        if not isinstance(self._captures, list) or not all(isinstance(entry, dict) for entry in self._captures):
            raise ValueError("'captures' must be a list of objects.")

    def dataset(self) -> str | None:
        """Return the file name under core:dataset. The dataset lies beside the metadata, so a folder is dropped."""
        name = self.fields.get("core:dataset") or None
        if name is not None and not isinstance(name, str):
            raise ValueError(f"core:dataset must be a file's name, but is {shown(name)}.")
        return name and re.split(r"[/\\]", name)[-1]

    def sample(self) -> tuple[SampleType, int]:
        """Return the samples' type, and the number of channels whose samples alternate."""
        if "core:datatype" not in self.fields:
            raise ValueError("the key 'core:datatype' is missing.")
        datatype = self.fields["core:datatype"]
        sample = radio_type(str(datatype))
        if not sample:
            raise ValueError(f"its core:datatype {shown(datatype)} is none of SigMF's, such as cf32_le or ci16_be.")
        channels = _whole(self.fields, "core:num_channels", 1)
        if not channels:
            raise ValueError("core:num_channels must be at least 1.")
        return sample, channels

    def extensions(self) -> Iterator[tuple[str, str, bool]]:
        """Yield each extension's name, its version (empty if not given), and whether a reader needs it."""
        listed = self.fields.get("core:extensions") or []
        for entry in listed if isinstance(listed, list) else [listed]:
            if isinstance(entry, str):
                yield entry, "", False
            elif not isinstance(entry, dict):
                raise ValueError(f"core:extensions must list objects, but has {shown(entry)}.")
            elif "name" in entry:
                yield str(entry["name"]), str(entry.get("version", "")).lstrip("v"), entry.get("optional") is False
            else:  # before 1.0, a name stood for "optional", "required" or the version required
                for name, need in entry.items():
                    yield name, "" if need in ("optional", "required") else str(need).lstrip("v"), need != "optional"

    def segments(self, size: int) -> list[Segment]:
        """Return the captures that have samples in a dataset of `size` bytes. Part of a sample at its end is left."""
        sample, channels = self.sample()
        width = sample.size * channels
        end = size - _whole(self.fields, "core:trailing_bytes")
        if any("core:sample_start" not in entry for entry in self._captures[1:]):
            raise ValueError("the key 'core:sample_start' is missing from a capture.")
        captures = sorted(self._captures, key=lambda entry: _whole(entry, "core:sample_start"))
        starts = [_whole(entry, "core:sample_start") for entry in captures]
        offset = _whole(self.fields, "core:offset")
        if starts[0] >= offset:  # or else they count from the file's start
            starts = [start - offset for start in starts]
        if starts[0]:
            starts = [0, *starts]
            captures = [{}, *captures]
        segments = []
        skipped = 0
        for fields, start, stop in zip(captures, starts, [*starts[1:], size], strict=True):
            skipped += _whole(fields, "core:header_bytes")
            first_byte = skipped + start * width
            samples = min(stop - start, (end - first_byte) // width)
            if samples > 0:
                segments.append(Segment(first_byte, start, samples, fields))
        if first_byte > end and segments:
            warnings.warn(f"A capture starts at sample {start:,}, so the dataset is cut short.", stacklevel=2)
        return segments

    def gaps(self, segments: list[Segment]) -> list[int]:
        """Return the samples that do not follow on from the one before: some were lost, or the radio was retuned."""
        gaps = []
        before = None
        frequency = None
        stamped = None  # the last segment with a time, if no gap has come since
        for segment in segments:
            fields = segment.fields
            tuned = fields.get("core:frequency")
            has_time = fields.get("core:datetime") is not None
            is_gap = None not in (frequency, tuned) and tuned != frequency
            if before and before.fields:
                is_gap |= _samples_lost(before.fields) != _samples_lost(fields)
                is_counted = "core:global_index" in fields and "core:global_index" in before.fields
                if stamped and has_time and not is_counted:  # a count of samples is surer than a clock
                    is_gap |= not _is_on_time(stamped, segment, self.fields.get("core:sample_rate"))
            if is_gap:
                gaps.append(segment.first_sample)
                stamped = None
            if has_time:
                stamped = segment
            if tuned is not None:
                frequency = tuned
            before = segment
        return gaps


def _samples_lost(fields: Fields) -> int:
    start = _whole(fields, "core:sample_start")
    return _whole(fields, "core:global_index", start) - start


def _time(segment: Segment) -> tuple[Fraction, int] | None:
    """Return a capture's Unix time exactly, and its number of decimals."""
    match = _DATETIME.fullmatch(str(segment.fields["core:datetime"]))
    if not match:
        return None
    try:
        seconds = calendar.timegm(tuple(map(int, match.groups()[:6])))
    except ValueError:
        return None
    decimals = match[7] or ""
    return seconds + Fraction(int(decimals or 0), 10 ** len(decimals)), len(decimals)


def _is_on_time(earlier: Segment, later: Segment, rate: Any) -> bool:
    """Return whether two captures' times differ by the samples between them, as far as their digits can tell."""
    first = _time(earlier)
    second = _time(later)
    if not (first and second and type(rate) in (int, float) and 0 < rate < math.inf):
        return bool(earlier.fields["core:datetime"] == later.fields["core:datetime"])
    period = 1 / Fraction(rate)
    last_digit = Fraction(1, 10 ** max(first[1], second[1]))
    late = second[0] - first[0] - (later.first_sample - earlier.first_sample) * period
    return abs(late) < max(min(last_digit, Fraction(1, 2)), period / 2)
