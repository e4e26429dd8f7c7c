"""What a user says about a channel file, and what a reader makes of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Options:
    """The arguments of `load_channels` that readers need."""

    variable: str | None = None
    axes: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    layout: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    header: bool | None = None
    index: bool | None = None


class Found(NamedTuple):
    """An array as the file has it."""

    array: np.ndarray  # nothing else refers to it, so it may be changed in place
    axes: str | None  # the user's, completed by what the format knows. None leaves them to the default.
    is_matlab: bool = False  # written by MATLAB or Octave, whose users tend to put snapshots last
