"""The Channel Collector block."""

from __future__ import annotations

import time
from collections.abc import Callable

from .. import _checks
from .._limits import MAX_ANTENNAS
from ..channels import prediction
from ..channels.tracking import NewestReport, Tracker
from ..planning.csi import strays
from ..planning.csi_table import CsiTable
from ._messages.channels import decode_feedback, encode_channels
from ._messages.delivery import is_progress
from ._messages.status import decode_status
from ._pmt import Pmt
from ._runtime.block import Block

_REPORTS_TO_JUDGE = 200


class channel_collector(Block):
    """Keeps each user's newest channel estimate, and publishes them together.

    Ports: `estimate` and `clock` in; `channels` out.

    On its own it publishes whenever the set changes, and ages estimates by the wall clock. Once a
    transmitter's status arrives on `clock`, it publishes once a frame, ages estimates by their
    time on air, drops those of another epoch, and offers only users with data waiting.

    Args:
        antennas: M. Estimates of another length are refused.
        max_age: Seconds after which a silent user leaves, or 0 for never.
        predict: Publish each channel as it is expected to be during the next frame, with the error
            of that prediction, corrected by the packets that the receivers report.
    """

    def __init__(self, antennas: int = 2, *, max_age: float = 0.5, predict: bool = False) -> None:
        super().__init__(publishes=("channels",))
        self._table = CsiTable(_checks.integer("antennas", antennas, 1, MAX_ANTENNAS))
        self._due = False
        self._not_before = 0.0
        self.set_max_age(max_age)
        self.set_predict(predict)
        self._listen("clock", self._on_clock)
        self._listen("estimate", self._on_estimate)

    def set_max_age(self, max_age: float) -> None:
        """Change how long an estimate lasts."""
        self._table.max_age = _checks.number("max_age", max_age, 0)
        self._wake()

    def set_predict(self, predict: bool) -> None:
        """Turn prediction on or off."""
        if predict:
            prediction.warm_up()
        self._tracker: Callable[[], Tracker] = prediction.Predictor if predict else NewestReport
        self._wake()

    def stats(self) -> dict[str, float]:
        """Return counts of the reports, and how the users that are being heard are faring."""
        return self._table.summary()

    @property
    def stale(self) -> int:
        """The number of estimates ignored for being late, repeated or from another epoch."""
        return self._table.counts["stale"]

    def _on_clock(self, message: Pmt) -> None:
        wait = self._table.tick(decode_status(message))
        self._not_before = 0.0 if self._due else time.monotonic() + wait
        self._due = True

    def _on_estimate(self, message: Pmt) -> None:
        if is_progress(message):
            return
        estimate, outcome = decode_feedback(message)
        expired = self._table.counts["expired"]
        self._table.use(self._tracker)
        self._check_wiring(estimate.epoch)
        kept = self._table.add(estimate, time.monotonic(), outcome)
        if note := strays(estimate.users, estimate.users[self._table.possible(estimate.users)]):
            self._drop("part of an estimate", note)
        if self._table.counts["expired"] > expired:
            self._warn(
                f"a report came {self._table.report_age:.2f} s after its sounding, too late to use. A receiver "
                "cannot keep up, or samples wait in a queue, as they do when the transmitter has no clock."
            )
        self._due |= kept and self._table.status is None

    def _check_wiring(self, epoch: int | None) -> None:
        if epoch is not None and self._table.status is None and self._table.counts["reports"] == _REPORTS_TO_JUDGE:
            self._warn(
                "reports come from the air, but no status has come to the port clock, so nothing is predicted and "
                "stale reports are kept. Connect the transmitter's status to it, or use base_station."
            )

    def _settle(self) -> None:
        table = self._table
        max_age = table.max_age
        now = time.monotonic()
        table.use(self._tracker)
        if table.expire(now) and table.status is None:
            self._due = True
        if max_age and table.status is None and len(table):
            self._wake_in(min(max_age / 4, 0.25))
        if self._due and now < self._not_before and not table.complete():
            self._wake_in(self._not_before - now)
        elif self._due:
            self._due = False
            self._publish("channels", encode_channels(table.offer(now)))
