"""The stream, which is the unit that is selected, precoded, coded and sent, and the table of modulations."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

AXES = 2  # real axes of one user's antenna, so the most streams that it can take
MAX_BITS = 4  # in a stream's symbol


class Stream(NamedTuple):
    """Real symbols to one user, on one axis. In a list of streams, a user's are adjacent."""

    user: int
    axis: int = 0  # 0 is in phase, and 1 in quadrature
    bits: int = 1  # in a symbol
    code: str = "none"


class Modulation(NamedTuple):
    """What a served user may get."""

    axes: tuple[int, ...]  # the numbers of streams to choose from
    bits: int  # in a symbol of each
    adapts: bool = False  # whether the planner picks each stream's bits, up to that many


MODULATIONS = {
    "bpsk": Modulation(axes=(1,), bits=1),
    "qpsk": Modulation(axes=(2,), bits=1),
    "auto": Modulation(axes=(1, 2), bits=1),
    "4pam": Modulation(axes=(1,), bits=2),
    "8pam": Modulation(axes=(1,), bits=3),
    "16pam": Modulation(axes=(1,), bits=4),
    "16qam": Modulation(axes=(2,), bits=2),
    "64qam": Modulation(axes=(2,), bits=3),
    "256qam": Modulation(axes=(2,), bits=4),
    "adaptive": Modulation(axes=(1, 2), bits=MAX_BITS, adapts=True),
}


def streams_of(users: Iterable[int], bits: int = 1) -> tuple[Stream, ...]:
    """Return the streams of a list of users, in which one that has two stands twice in a row."""
    runs = itertools.groupby(map(int, users))
    return tuple(Stream(user, axis, bits) for user, run in runs for axis, _ in enumerate(run))


def are_streams(users: Sequence[int]) -> bool:
    """Whether no user stands more than twice, or twice apart."""
    streams = streams_of(users)
    return len(set(streams)) == len(streams) and all(stream.axis < AXES for stream in streams)


def modulation_of(streams: Sequence[Stream]) -> str:
    """Return the name of what one user's streams add up to, such as "16qam", or "8pam+4pam" if they differ."""
    if len({stream.bits for stream in streams}) > 1:
        return "+".join(modulation_of([stream]) for stream in streams)
    fixed = Modulation((len(streams),), streams[0].bits)
    return next(name for name, modulation in MODULATIONS.items() if modulation == fixed)
