"""A design as a file for a testbed written in something else."""

import dataclasses
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import IntArray
from .._writing import write_whole
from ..precoding import Precoding
from .records import plain


def with_gaps(design: Precoding, known: np.ndarray) -> Precoding:
    """Return a design for a band's `known` subcarriers on all of them. The others are silent, and their errors NaN."""
    fields: dict[str, Any] = {}
    for name, blank in {"U": 0, "taps": 1, "error_probability": np.nan, "error_floor": False, "iterations": 0}.items():
        values = np.asarray(getattr(design, name))
        fields[name] = np.full((len(known), *values.shape[1:]), blank, values.dtype)
        fields[name][known] = values
    return dataclasses.replace(design, **fields)


def _version(users: IntArray, bits: IntArray, design: Precoding) -> int:
    """Return the oldest version whose readers would understand the design."""
    if bits.max() > 1:
        return 4
    if design.U.ndim == 3:  # subcarriers in front
        return 3
    return 1 if len(set(users.tolist())) == len(users) else 2  # a QPSK user stands twice


def design_fields(
    users: IntArray, bits: IntArray, design: Precoding, noise: float, selector: str, precoder: str
) -> dict[str, Any]:
    """Return what is saved. `users` counts rows from 0 in every format, MATLAB's too."""
    return {
        "format": "gr-mpe design",
        "version": _version(users, bits, design),
        "selector": selector,
        "precoder": precoder,
        "noise": noise,
        "users": users,
        "bits": bits,
        "U": design.U,
        "taps": design.taps,
        "error_probability": design.error_probability,
        "error_floor": design.error_floor,
    }


def save_design(path: Path, fields: dict[str, Any]) -> None:
    """Save in the format that the name's ending says."""
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".mat", ".json"):
        raise ValueError(f"cannot tell a format from the name {path.name}. End it with .npz, .mat or .json.")
    with io.BytesIO() as file:
        if suffix == ".npz":
            np.savez(file, **fields)
        elif suffix == ".mat":
            import scipy.io

            scipy.io.savemat(file, fields, oned_as="column")
        else:
            file.write(json.dumps(plain(fields), indent=2).encode() + b"\n")
        write_whole(path, file.getvalue())
