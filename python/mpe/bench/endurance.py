"""The base station on the wall clock for five minutes, with packets and retransmission."""

from collections.abc import Iterator

from .measuring import Result
from .real_time import links, measure_case

_SECONDS = 300.0


def measure(effort: float) -> Iterator[Result]:
    """Run the fastest link, and compare both processes' memory late in the run with that early in it."""
    return measure_case(links()[0], packets=True, duration=_SECONDS * effort, with_memory=True)
