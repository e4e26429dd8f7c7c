"""The files of `gr-mpe export`, which state their own axes."""

import math
import warnings

import numpy as np

from ..._checks import shown
from .options import Found, Options
from .variables import Variables, choose

VERSION = 1
VERSION_NAME = "export_version"  # a number under a name of its own, since the readers pass over text


def is_export(variables: Variables, options: Options) -> bool:
    """Whether a file is an export, and no option asks for it to be read as any other file."""
    return VERSION_NAME in variables and not (options.variable or options.shape) and options.axes in (None, "sfua")


def _hold_reports(H: np.ndarray, runs: np.ndarray) -> int:
    """Fill in missing reports with the user's newest in that run, or else its first. Return how many there were."""
    reported = H.any(axis=(1, 3))
    filled = 0
    for times in np.split(np.arange(len(H)), np.flatnonzero(np.diff(runs)) + 1):
        for user in np.flatnonzero(reported[times].any(axis=0) & ~reported[times].all(axis=0)):
            known = times[reported[times, user]]
            gaps = times[~reported[times, user]]
            H[gaps, :, user] = H[known[np.maximum(np.searchsorted(known, gaps) - 1, 0)], :, user]
            filled += len(gaps)
    return filled


def read_export(variables: Variables, options: Options, name: str) -> Found:
    """Return an export's channels, with no axis of subcarriers if they are flat."""
    version = choose(variables, VERSION_NAME).ravel().tolist()
    if version != [VERSION]:
        stated = version[0] if len(version) == 1 else version
        raise ValueError(f"it is an export of version {shown(stated)}. Upgrade gr-mpe to read it.")
    H = choose(variables, "H")
    H = H.reshape(H.shape + (1,) * (4 - H.ndim))  # MATLAB drops last axes of length 1
    axes = ("run", "frequencies", "users")
    sizes = tuple(math.prod(variables[axis].shape) if axis in variables else 0 for axis in axes)
    if H.ndim != 4 or H.shape[:3] != sizes:
        raise ValueError(
            f"it is an export, but its H of shape {variables['H'].shape} does not fit its run, frequencies and users. "
            'If it was changed on purpose, give `variable="H"` and its `axes`.'
        )
    H = np.require(H, complex, ["W"])
    if filled := _hold_reports(H, choose(variables, "run").ravel()):
        warnings.warn(f"Filled in {filled:,} missing report(s) of {name} by repeating that user's last.", stacklevel=2)
    return Found(H, "sfua") if H.shape[1] > 1 or options.axes else Found(H[:, 0], "sua")
