"""A record's values as text."""

import json
import math
from typing import Any

from ..tables import printable


def as_text(value: Any) -> str:
    """Return any value as one printable line."""
    if isinstance(value, float):
        value = "unknown" if math.isnan(value) else f"{value:.12g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return printable(text)
