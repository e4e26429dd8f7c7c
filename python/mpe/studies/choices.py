"""A study's keywords that take one value or several."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..selection.schemes import Scheme, pairings
from ..settings import PlanningSettings

Method = str | Callable[..., Any]


def several(name: str, value: Any) -> list[Any]:
    """Return one value, or several, as a list. None gives an empty one."""
    if value is None:
        return []
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one value, or leave it out.")
    return values


def schemes_of(selector: Any, precoder: Any, modulation: Any, defaults: Sequence[Scheme]) -> list[Scheme]:
    """Return the cases that a study's keywords ask for."""
    selectors = several("selector", selector)
    precoders = several("precoder", precoder)
    return pairings(selectors, precoders, several("modulation", modulation), defaults)


def scheme_of(planning: PlanningSettings) -> Scheme:
    """Return the case that some settings state."""
    return Scheme(planning.selector, planning.precoder, planning.modulation)
