"""A record's channels as a file for MATLAB, NumPy or HDF5. docs/reference/file-formats.md lists its arrays."""

import io
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._writing import write_whole
from .channels.exported import VERSION, VERSION_NAME
from .channels.variables import check_size
from .record_tables import Run, read_record
from .soundings import Soundings, aligned, at_unit_noise, receivers_together, soundings_of

FORMAT = "gr-mpe channels"
SUFFIXES = (".mat", ".npz", ".h5", ".hdf5")
_MAT_BYTES = 2**31 - 1024  # the most that MATLAB reads in one variable of its version 5
_MOST_LISTED = 8


def _listing(numbers: Sequence[int]) -> str:
    more = len(numbers) - _MOST_LISTED
    return ", ".join(map(str, numbers[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def _kind(soundings: Soundings) -> str:
    """Return in words what runs must share to go in one file."""
    _, subcarriers, _, antennas = soundings.H.shape
    width = np.ptp(soundings.frequencies)
    return f"{antennas} antenna(s) and {subcarriers} subcarrier(s)" + (f" over {width:.12g} Hz" if width > 0 else "")


def _chosen(runs: Sequence[Run], wanted: Sequence[int] | None) -> dict[int, Soundings]:
    """Return the soundings of the wanted runs, by number, and say what is left out or stands in."""
    numbers = range(len(runs)) if wanted is None else list(dict.fromkeys(wanted))
    for number in numbers:
        if runs and not 0 <= number < len(runs):
            raise ValueError(f"the runs are numbered from 0 to {len(runs) - 1}, so there is no run {number}.")
    found = {number: soundings_of(runs[number]) for number in numbers if runs}
    chosen = {number: soundings for number, soundings in found.items() if soundings is not None}
    empty = [number for number in found if number not in chosen]
    if not chosen or (empty and wanted is not None):
        which = "the records" if wanted is None or not empty else f"run(s) {_listing(empty)}"
        raise ValueError(f"{which} hold no channels. Give the receivers' records, or record the estimate port.")
    kinds: dict[str, list[int]] = {}
    for number, soundings in chosen.items():
        kinds.setdefault(_kind(soundings), []).append(number)
    if len(kinds) > 1:
        each = "; ".join(f"{kind} in run(s) {_listing(alike)}" for kind, alike in kinds.items())
        raise ValueError(f"the runs do not fit one array: {each}. Choose with `run`.")
    if empty:
        warnings.warn(f"Left out run(s) {_listing(empty)}, which hold no channels.", stacklevel=3)
    if second_hand := [number for number, soundings in chosen.items() if soundings.from_transmitter.any()]:
        warnings.warn(
            f"Run(s) {_listing(second_hand)} lack some receivers' own reports, so the transmitter's channels stand in. "
            "Those may be predictions, and keep only three subcarriers of a band. Give the receivers' records too.",
            stacklevel=3,
        )
    return chosen


def export_fields(
    records: Sequence[Path], run: Sequence[int] | None = None, align: bool = False, unit_noise: bool = False
) -> dict[str, Any]:
    """Return what is saved: the records' runs, or those numbered in `run`, end to end."""
    runs = receivers_together(read_record(*records))
    chosen = _chosen(runs, run)
    parts = [at_unit_noise(part) if unit_noise else part for part in chosen.values()]
    lengths = [len(part.times) for part in parts]
    users = np.unique(np.concatenate([part.users for part in parts]))
    _, subcarriers, _, antennas = parts[0].H.shape
    shape = (sum(lengths), subcarriers, len(users), antennas)
    check_size(shape)
    H = np.zeros(shape, complex)
    blanks = {"missing": True, "from_transmitter": False, "noise": math.nan, "estimate_error": math.nan}
    blanks |= {"phase": 0.0, "phase_slope": 0.0}
    by_user = {name: np.full((len(H), len(users)), blank) for name, blank in blanks.items()}
    for part, end in zip(parts, np.cumsum(lengths)):
        times = slice(end - len(part.times), end)
        columns = np.searchsorted(users, part.users)
        values = {**part._asdict(), "phase": 0, "phase_slope": 0}
        if align:
            values["H"], values["phase"], values["phase_slope"] = aligned(part.H)
        H[times, :, columns] = values["H"]
        for name, grid in by_user.items():
            grid[times, columns] = values[name]
    return {
        "format": FORMAT,
        VERSION_NAME: VERSION,
        "H": H,
        "times": np.concatenate([part.times for part in parts]),
        "on_air": np.repeat([part.on_air for part in parts], lengths),
        "run": np.repeat(list(chosen), lengths),
        "sequence": np.concatenate([part.sequence for part in parts]),
        "frequencies": parts[0].frequencies,
        "measured": H.any(axis=(0, 2, 3)),
        "users": users,
        **by_user,
        "aligned": align,
        "unit_noise": unit_noise,
        "settings": json.dumps([{"run": number, "settings": runs[number].settings} for number in chosen]),
    }


def check_name(path: Path) -> None:
    """Refuse a name whose ending is that of no format."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot tell a format from the name {path.name}. End it with .mat, .npz or .h5.")


def save_export(path: Path, fields: Mapping[str, Any]) -> None:
    """Save in the format that the name's ending says, whole or not at all."""
    check_name(path)
    suffix = path.suffix.lower()
    with io.BytesIO() as file:
        if suffix == ".npz":
            np.savez(file, **fields)
        elif suffix == ".mat":
            import scipy.io

            if fields["H"].nbytes > _MAT_BYTES:
                raise ValueError("the channels pass the 2 GiB that a .mat file holds. Use .h5, or choose with `run`.")
            scipy.io.savemat(file, fields, oned_as="column")
        else:
            import h5py

            with h5py.File(file, "w") as arrays:
                arrays.update(fields)
                for axis, label in zip(arrays["H"].dims, ("time", "subcarrier", "user", "antenna")):
                    axis.label = label
        write_whole(path, file.getvalue())
