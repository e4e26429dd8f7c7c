"""A selector with a precoder: the unit that every experiment compares."""

from typing import NamedTuple

from ..precoding import capacity, check_capacity


class Case(NamedTuple):
    """One way to serve the users."""

    selector: str
    precoder: str

    def max_users(self, antennas: int, offered: int = 0, limit: int | None = None) -> int:
        """Return the cap that keeps the selector within `limit` and what the precoder takes.

        `all` is not quietly cut down to the precoder's size: too many users `offered` raise a ValueError.
        """
        most = capacity(self.precoder, antennas)
        if self.selector == "all":
            check_capacity(self.precoder, min(offered, limit or offered), antennas)
        return min(most, limit or most)


DEMO_CASES = (Case("sus", "mmse"), Case("gus", "mpe"), Case("phase-aware", "mpe"))
