"""Timing, and the form of a result."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import ComplexArray
from ..channels.fading import complex_normal


class Result(NamedTuple):
    """One figure, with the bounds that it is meant to keep."""

    name: str
    value: float
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    def row(self) -> dict[str, Any]:
        """Return the result as a row of a table."""
        target = (
            f">= {self.at_least:g}"
            if self.at_least > -math.inf
            else f"<= {self.at_most:g}"
            if self.at_most < math.inf
            else ""
        )
        verdict = "" if not target else "met" if self.at_least <= self.value <= self.at_most else "MISSED"
        return {"name": self.name, "value": self.value, "target": target, "verdict": verdict, "detail": self.detail}


def seconds(job: Callable[[], Any]) -> float:
    """Return how long a job takes."""
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def race(*jobs: Callable[[], Any], rounds: int = 3) -> list[float]:
    """Run the jobs in turn, several times, and return each one's best time. That leaves out compiling and caches."""
    return np.min([[seconds(job) for job in jobs] for _ in range(rounds)], axis=0).tolist()


def rayleigh(count: float, K: int, M: int, seed: int = 0) -> ComplexArray:
    """Return seeded (count, K, M) channels."""
    return complex_normal(np.random.default_rng([seed, K, M]), math.ceil(count), K, M)
