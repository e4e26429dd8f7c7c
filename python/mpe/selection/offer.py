"""What every selector is given."""

from collections.abc import Callable
from typing import NamedTuple

from .._arrays import ComplexArray, IntArray, RealArray


class Offer(NamedTuple):
    """The users to choose from. Those with no channel or no priority are already left out."""

    channel: ComplexArray  # (users, M), whitened and at unit power: a row's norm is its margin if served alone
    strengths: RealArray  # the rows' squared norms
    priorities: RealArray  # above 0, at most 1
    max_users: int
    frame_bits: int
    goodput: Callable[[IntArray], RealArray] | None = None  # of each of some rows served together, if not under `mpe`
