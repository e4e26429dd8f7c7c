"""What every selector is given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import ComplexArray, IntArray, RealArray
from .._plugins import Plugin, PluginError
from ..precoding import precode


class Offer(NamedTuple):
    """The users to choose from. Those with no channel or no priority are already left out.

    A set of streams is given by their users' rows, with a QPSK user's twice and adjacent.
    """

    channel: ComplexArray  # (users, M), whitened and at unit power: a row's norm is its margin if served alone
    strengths: RealArray  # the rows' squared norms
    priorities: RealArray  # above 0, at most 1
    max_users: int
    frame_bits: int
    precoder: str | Plugin = "mpe"
    modulation: str = "bpsk"
    goodput: Callable[[IntArray], RealArray] | None = None  # of each stream, if not its error-free frames on `channel`

    def worth(self, streams: IntArray) -> float:
        """Return the weighted goodput of some streams, or -1 if the precoder cannot serve them together."""
        try:
            if self.goodput is not None:
                return float(self.priorities[streams] @ self.goodput(streams))
            modulation = "bpsk" if self.modulation == "bpsk" else "auto"
            errors = precode(self.channel[streams], 2.0, self.precoder, modulation=modulation).error_probability
        except PluginError as error:
            if isinstance(error.__cause__, np.linalg.LinAlgError):  # a user's zero forcing, say
                return -1.0
            raise
        except ValueError:  # such as zero forcing on dependent channels
            return -1.0
        return float(self.priorities[streams] @ (1 - errors) ** self.frame_bits)

    def twice(self) -> "Offer":
        """Return the offer with two rows for each user, as if each stream were a BPSK user of its own."""
        rows = np.arange(len(self.channel)).repeat(2)
        return self._replace(
            channel=self.channel[rows], strengths=self.strengths[rows], priorities=self.priorities[rows]
        )
