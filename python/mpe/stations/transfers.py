"""Files from one transmitter to its users: how far each has got, and what to say of one that is not whole."""

import time
from collections.abc import Mapping
from typing import Any

from ..blocks._streams import stream_pump
from ..io.transfers import FileSource
from ..mac.transfer.protocol import STATES
from .ends import TransmitEnd

_FAREWELL_SECONDS = 2.0  # for the receivers to hear that they may stop


def fraction(progress: Mapping[str, Any]) -> str:
    """Return how much of a stream has arrived."""
    length = progress["length"]
    return f"{progress['bytes']:,} bytes" if length is None else f"{progress['bytes']:,} of {length:,} bytes"


def shortfall(progress: Mapping[str, Any], cause: str) -> str:
    """Return a sentence that names the user, the bytes that are still missing, and the cause."""
    length, done = progress["length"], progress["bytes"]
    done = 0 if progress["state"] in ("different", "corrupt") else done
    unknown = f"all but {done:,} bytes" if done else "every byte"
    missing = f"{max(length - done, 0):,} of {length:,} bytes" if length else unknown
    return f"user {progress['user']} is missing {missing}: {cause}."


class FileTransfers:
    """Sends each user its file, with retransmission, and gives up on one that makes no progress for `patience` seconds.

    Receivers whose files are whole are kept until all have finished, so that a restart finds them still there.
    """

    def __init__(self, end: TransmitEnd, sources: Mapping[int, FileSource], patience: float) -> None:
        self._end, self._patience = end, patience
        self._pumps = {user: stream_pump(user, source, close_at_once=False) for user, source in sources.items()}
        for pump in self._pumps.values():
            end.carry(pump)
        self._seen: dict[int, tuple[Any, float]] = {}
        self._causes: dict[int, str] = {}
        self._finished_at: float | None = None

    def _stall(self, user: int) -> str:
        """Return why a user's transfer may not be moving."""
        counts = self._end.transmitter.counts().get(user, {})
        if counts.get("rivals"):
            return "two receivers report under its id, so stop one"
        if not counts.get("sent"):
            return "its receiver does not answer. Run `gr-mpe rx` with this --user, the same --feedback and an --output"
        if self._pumps[user].sender.state == "waiting":
            return "its receiver takes packets, but has no --output"
        return "its receiver has stopped, or its signal is too weak"

    def poll(self) -> bool:
        """Give up on those that have stalled. Return whether all is over."""
        now = time.monotonic()
        for user, pump in self._pumps.items():
            mark = pump.sender.state, pump.sender.confirmed
            if user not in self._seen or self._seen[user][0] != mark:
                self._seen[user] = mark, now
            elif not pump.sender.finished and user not in self._causes and now > self._seen[user][1] + self._patience:
                self._causes[user] = f"nothing moved for {self._patience:g} s: {self._stall(user)}"
                pump.close()
        if self._finished_at is None:
            if all(pump.sender.finished for pump in self._pumps.values()):
                self._finished_at = now
                for pump in self._pumps.values():
                    pump.close()
            return False
        queued = any(counts["queued"] for counts in self._end.transmitter.counts().values())
        return now > self._finished_at + (_FAREWELL_SECONDS if queued else 0.2)

    def progress(self) -> list[dict[str, Any]]:
        """Return each user's progress."""
        return [pump.progress() for pump in self._pumps.values()]

    def describe(self) -> str:
        """Return one line on all users."""
        words = {"waiting": "waiting for its receiver", "whole": "whole"}
        return "; ".join(
            f"user {item['user']}: "
            + (fraction(item) if item["state"] == "moving" else words.get(item["state"], "failed"))
            for item in self.progress()
        )

    def trouble(self) -> str:
        """Return a sentence on the users whose transfers are stuck or in doubt, or an empty one."""
        now, counts = time.monotonic(), self._end.transmitter.counts()
        notes = []
        for user, (_, since) in self._seen.items():
            if not self._pumps[user].sender.finished and now > since + 3:
                left = since + self._patience - now
                notes.append(f"waiting for user {user}, for {left:.0f} s more: {self._stall(user)}")
            elif counts.get(user, {}).get("rivals"):
                notes.append(f"user {user}: {self._stall(user)}")
        return "\n        ".join(notes)

    def failures(self, stopped_by: str) -> list[str]:
        """Return a sentence for each file that is not known to be whole."""
        return [
            shortfall(item, self._causes.get(user) or (STATES[item["state"]] if pump.sender.finished else stopped_by))
            for (user, pump), item in zip(self._pumps.items(), self.progress())
            if item["state"] != "whole"
        ]
