"""The newest estimate of every user that is still reporting."""

from typing import NamedTuple

from .._arrays import ComplexArray
from .._limits import MAX_MESSAGE_USERS


class Report(NamedTuple):
    """One user's estimate."""

    channel: ComplexArray
    noise: float
    estimate_error: float
    sequence: int  # negative if the sender does not count
    epoch: int | None
    time: float


class Registry:
    """Keeps one report per user, whatever the order in which they come."""

    def __init__(self) -> None:
        self.reports: dict[int, Report] = {}

    def add(self, user: int, report: Report) -> bool:
        """Keep a report, unless it repeats or precedes the one held. Return whether it was kept."""
        held = self.reports.get(user)
        if held is None and len(self.reports) >= MAX_MESSAGE_USERS:
            raise ValueError(f"user {user} would be one more than the limit of {MAX_MESSAGE_USERS:,} users.")
        if held is not None and held.epoch == report.epoch and 0 <= report.sequence <= held.sequence:
            return False
        self.reports[user] = report
        return True

    def expire(self, oldest: float) -> bool:
        """Forget the reports from before a time. Return whether there were any."""
        count = len(self.reports)
        self.reports = {user: report for user, report in self.reports.items() if report.time >= oldest}
        return len(self.reports) < count
