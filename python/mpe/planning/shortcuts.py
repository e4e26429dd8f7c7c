"""What a real-time planner spends on a band, at each level of shortcuts."""

from typing import NamedTuple


class Effort(NamedTuple):
    """One level of shortcuts."""

    phrase: str  # for the log
    judged: int  # subcarriers on which a set of users is judged
    rivals: int  # sets one swap away that are tried, for each size
    margin: float  # the share of goodput by which another set must beat the users being served
    stepped: float  # the share of subcarriers on which `mpe` takes a Newton step
    fresh: float  # fresh starts of the search for taps, for each stream and subcarrier searched
    group: int  # neighbours that share `mpe`'s search for taps, or the whole of a precoder that runs in Python


EFFORTS = (
    Effort("no shortcuts", judged=24, rivals=2, margin=0.02, stepped=1.0, fresh=0.025, group=1),
    Effort("fewer candidates and steps", judged=16, rivals=1, margin=0.03, stepped=0.25, fresh=0.015, group=1),
    Effort("2 subcarriers to a search", judged=12, rivals=0, margin=0.04, stepped=0.125, fresh=0.015, group=2),
    Effort(
        "4 subcarriers to a search, no Newton step", judged=8, rivals=0, margin=0.05, stepped=0, fresh=0.02, group=4
    ),
)
THOROUGH = EFFORTS[0]._replace(judged=48, rivals=3, fresh=0.05)  # for adaptive rates, off the clock
SHORTCUTS = tuple(effort.phrase for effort in EFFORTS)
MOST_SHORTCUTS = len(EFFORTS) - 1
