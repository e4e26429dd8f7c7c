"""A study's keywords that take one value or several."""

from collections.abc import Callable, Iterable
from typing import Any

Method = str | Callable[..., Any]


def several(name: str, value: Any) -> list[Any]:
    """Return one value, or several, as a list. None gives an empty one."""
    if value is None:
        return []
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one value, or leave it out.")
    return values
