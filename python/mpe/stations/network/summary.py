"""A station's network counters, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def traffic_in_words(counts: Mapping[str, Any]) -> str:
    """Return the totals of a base station's status, or of a user station's statistics."""

    def total(key: str) -> int:
        return int(np.sum(counts.get(key, 0)))

    dropped = [f"{total(key):,} {key.removeprefix('dropped_')}" for key in counts if key.startswith("dropped_")]
    reasons = ", ".join(text for text in dropped if not text.startswith("0 "))
    return f"{total('packets_down'):,} packets down, {total('packets_up'):,} up; dropped: {reasons or 'none'}"
