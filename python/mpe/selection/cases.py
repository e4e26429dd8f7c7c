"""A selector with a precoder: the unit that every experiment compares."""

from typing import NamedTuple

from ..precoding import capacity, check_capacity


class Case(NamedTuple):
    """One way to serve the users."""

    selector: str
    precoder: str

    def max_users(self, antennas: int, offered: int) -> int:
        """Return the cap that keeps the selector within what the precoder takes. `all` cannot be capped."""
        if self.selector == "all":
            check_capacity(self.precoder, offered, antennas)
        return capacity(self.precoder, antennas)


DEMO_CASES = (Case("sus", "mmse"), Case("gus", "mpe"), Case("phase-aware", "mpe"))
