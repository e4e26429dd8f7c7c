"""User selection, on plain arrays. Each selector has a file of its own."""

from .api import SELECTORS, select_users, selector_named
from .fairness import ProportionalFair
from .merit import throughput

__all__ = ["SELECTORS", "ProportionalFair", "select_users", "selector_named", "throughput"]
