"""Files from one transmitter to its users: how far each has got, and what to say of one that is not whole."""

import time
from collections.abc import Mapping
from typing import Any

from ..blocks._streams import stream_pump
from ..io.transfers import FileSource
from ..mac.transfer.records import STATES
from .rates import needs_new_header
from .running import Unchanged
from .transmitting import Transmitting

_FAREWELL_SECONDS = 5.0  # the least time for the receivers to hear that they may stop
_FAREWELL_FRAMES = 20
_QUEUEING_SECONDS = 0.2  # for the last records to reach the transmitter's queues
_DOUBT_SECONDS = 3.0  # after which a transfer that has not moved is worth a word
_SLOWEST_DISK = 10e6  # bytes a second, at which either end reads a file back


def fraction(progress: Mapping[str, Any]) -> str:
    """Return how much of a stream has arrived."""
    length = progress["length"]
    return f"{progress['bytes']:,} bytes" if length is None else f"{progress['bytes']:,} of {length:,} bytes"


def shortfall(progress: Mapping[str, Any], cause: str) -> str:
    """Return a sentence that names the user, the bytes that are still missing, and the cause."""
    length = progress["length"]
    done = 0 if progress["state"] in ("different", "corrupt") else progress["bytes"]
    if length and done >= length:
        return f"user {progress['user']} has had all {length:,} bytes, but they are not verified: {cause}."
    if length:
        missing = f"{length - done:,} of {length:,} bytes"
    else:
        missing = f"all but {done:,} bytes" if done else "every byte"
    return f"user {progress['user']} is missing {missing}: {cause}."


class _Transfer:
    """One user's file."""

    def __init__(self, end: Transmitting, user: int, source: FileSource, patience: float, frame_seconds: float) -> None:
        self._end = end
        self.user = user
        self._source = source
        self._patience = patience
        self.pump = stream_pump(user, source, close_at_once=False, frame_seconds=frame_seconds)
        self.sender = self.pump.sender
        self._position = Unchanged()
        self.given_up_for = ""
        end.carry(self.pump)

    def _stalled_for(self) -> float:
        seconds = self._position.seconds((self.sender.state, self.sender.confirmed))
        return 0.0 if self.sender.finished else seconds

    def _allowed(self) -> float:
        is_checking = self.sender.waits_for in ("source check", "output check")
        return self._patience + (self.sender.confirmed / _SLOWEST_DISK if is_checking else 0)

    def _counts(self) -> Mapping[str, int]:
        return self._end.transmitter.counts().get(self.user, {})

    def _why_stalled(self) -> str:
        """Return why it may not be moving, and at which end."""
        if self._end.planning_failure():
            return "this end can make no plan"
        if self._end.disagreement(self.user):
            return self._end.disagreement(self.user).rstrip(".")
        if self._counts().get("rivals"):
            return "two receivers report under its id, so stop one"
        if not self._counts().get("sent"):
            cure = "Start one with this user id, the same feedback address and an output"
            if needs_new_header(self._end.transmitter.planning):
                cure += ". One of an older gr-mpe reads no frame at these rates, so upgrade it"
            return f"its receiver does not answer. {cure}"
        waits_for = self.sender.waits_for
        if self.sender.state == "waiting" and waits_for == "link":
            return "its receiver takes packets, but has no output"
        return {
            "input": f"this end's input, {self._source.name}, gives no bytes",
            "source check": f"this end is reading {self._source.name} back to check it",
            "output": "its receiver has no room, since nothing reads its output",
            "output check": "its receiver is checking its output, or nothing reads that, or it has stopped",
            "link": "its receiver has stopped, or its signal is too weak",
        }[waits_for]

    def give_up_if_stalled(self) -> None:
        if self._stalled_for() > self._allowed() and not self.given_up_for:
            self.given_up_for = f"nothing moved for {self._patience:g} s: {self._why_stalled()}"
            self.pump.close()

    def owes_farewell(self) -> bool:
        """Whether a receiver has been there, and has yet to acknowledge the last record."""
        counts = self._counts()
        return bool(counts.get("sent")) and (not self.pump.closed or counts["queued"] > 0)

    def describe(self) -> str:
        if self.sender.state == "moving":
            return f"user {self.user}: {fraction(self.pump.progress())}"
        words = {"waiting": "waiting to begin", "whole": "whole"}
        return f"user {self.user}: {words.get(self.sender.state, 'failed')}"

    def trouble(self) -> str:
        stalled_for = self._stalled_for()
        if stalled_for > max(_DOUBT_SECONDS, self.sender.timeout.seconds):
            left = self._allowed() - stalled_for
            return f"waiting for user {self.user}, for {left:.0f} s more: {self._why_stalled()}"
        return f"user {self.user}: {self._why_stalled()}" if self._counts().get("rivals") else ""

    def failure(self, stopped_by: str) -> str:
        if self.sender.state == "whole":
            return ""
        cause = self.given_up_for or (STATES[self.sender.state] if self.sender.finished else stopped_by)
        if not self.sender.finished and self.sender.confirmed:
            cause += ", and more may have arrived unconfirmed"
        if self.sender.error:
            cause += f" ({self._source.name}: {self.sender.error})"
        return shortfall(self.pump.progress(), cause)


class FileTransfers:
    """Sends each user its file, with retransmission, and gives up on one that makes no progress for `patience` seconds.

    Receivers whose files are whole are kept until all have finished, so that a restart finds them still there.
    """

    def __init__(
        self, end: Transmitting, sources: Mapping[int, FileSource], patience: float, frame_seconds: float
    ) -> None:
        self._frame_seconds = frame_seconds
        self._transfers = [_Transfer(end, user, source, patience, frame_seconds) for user, source in sources.items()]
        self._finished_at: float | None = None

    def poll(self) -> bool:
        """Give up on those that have stalled. Return whether all is over."""
        for transfer in self._transfers:
            transfer.give_up_if_stalled()
        if self._finished_at is not None:
            return time.monotonic() > self._finished_at + self._farewell_seconds()
        if all(transfer.sender.finished for transfer in self._transfers):
            self._finished_at = time.monotonic()
            for transfer in self._transfers:
                transfer.pump.close()
        return False

    def given_up(self) -> list[int]:
        """Return the users that are waited for no longer."""
        return [transfer.user for transfer in self._transfers if transfer.given_up_for]

    def _farewell_seconds(self) -> float:
        timeouts = [transfer.sender.timeout.seconds for transfer in self._transfers if transfer.owes_farewell()]
        if not timeouts:
            return _QUEUEING_SECONDS
        return max(_FAREWELL_SECONDS, _FAREWELL_FRAMES * self._frame_seconds, *timeouts)

    def progress(self) -> list[dict[str, Any]]:
        """Return each user's progress."""
        return [transfer.pump.progress() for transfer in self._transfers]

    def describe(self) -> str:
        """Return one line on all users."""
        return "; ".join(transfer.describe() for transfer in self._transfers)

    def trouble(self) -> str:
        """Return a sentence on the users whose transfers are stuck or in doubt, or an empty one."""
        return "\n        ".join(filter(None, (transfer.trouble() for transfer in self._transfers)))

    def failures(self, stopped_by: str) -> list[str]:
        """Return a sentence for each file that is not known to be whole."""
        return list(filter(None, (transfer.failure(stopped_by) for transfer in self._transfers)))
