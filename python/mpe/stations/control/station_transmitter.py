"""The block inside a base station: a transmitter that gets its plans from the planner's process."""

import dataclasses
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

from ...blocks._pmt import Pmt, symbol
from ...blocks.transmitter import transmitter
from ...mac.arq.selective_repeat import Acknowledgement
from ...planning.health import STUCK_SECONDS, has_not_returned, precoder_words
from ...planning.planner import resolved
from ...planning.status import FrameStatus
from ...settings import PlanningSettings
from ..network.router import Router
from .messages import Acknowledged, Announced, Assembled, Awaited, News, Planned, Publish, Refused, Setup, Uplink, Warn
from .process import PlannerProcess

PLANNER_PORTS = ("progress", "plan", "channels", "estimate")
_STATUS_SECONDS = 0.004  # on air, between the statuses that the planner gets while nothing changes
_SILENT_SECONDS = 0.5  # after which the planner must be inside its precoder
_EXPIRED_TO_JUDGE = 3  # plans
_NO_NEWS = {
    "reports": 0,
    "stale": 0,
    "expired": 0,
    "users_heard": 0,
    "report_age": math.nan,
    "channel_change_db": math.nan,
    "packet_error_rate": math.nan,
    "predicted_packet_error_rate": math.nan,
    "strangers": 0,
    "shed": 0,
    "malformed": 0,
    "planning_faults": 0,
    "planner_load": 0.0,
    "planner_seconds": 0.0,
    "plan_seconds": math.nan,
    "shortcuts": 0,
}


class station_transmitter(transmitter):
    """Reads the planner's pipe just before each frame, and never waits for it.

    Args:
        planner: Started, and perhaps not ready yet: it compiles while this block does.
        derive: Fits planning settings to the frame and the packets, given whether the test pattern is on.
        router: For IP packets or datagrams, if the station carries any.

    Attributes:
        has_served: Whether any plan has had users.
        slow_call: A sentence on the latest call of a method that took over half a second, or an empty string.
    """

    def __init__(
        self,
        planner: PlannerProcess,
        setup: Setup,
        derive: Callable[[PlanningSettings, bool], PlanningSettings],
        wanted: PlanningSettings,
        router: Router | None = None,
        **options: Any,
    ) -> None:
        self._planner = planner
        self._setup = setup
        self._derive = derive
        self._wanted = wanted
        self._changing = threading.Lock()
        super().__init__(**setup.link.as_dict(), peak=setup.peak, **options)
        for port in PLANNER_PORTS:
            self.message_port_register_out(symbol(port))
        self.news = News({**_NO_NEWS, "max_age": setup.max_age})
        self.shed = 0
        self.has_served = False
        self.slow_call = ""
        self._warned_at = -math.inf
        self._told: tuple[Any, float] = None, -math.inf  # what the planner last heard of a frame, and its air time
        self._untold: deque[Assembled] = deque()
        self._unanswered_since: float | None = None
        self._router = router
        self._refusals: dict[int, str] = {}  # that have been logged, by user
        if router:
            router.feed(self._sender.queues, lambda user: planner.send(Awaited(user)))
        planner.await_ready()

    def change(self, **changes: Any) -> None:
        """Change some planning settings, or raise a ValueError and keep all."""
        with self._changing:
            wanted = resolved(dataclasses.replace(self._wanted, **changes))
            self._tell(planning=self._derive(wanted, self._sender.test_pattern))
            self._wanted = wanted

    def _tell(self, **changes: Any) -> None:
        setup = self._setup._replace(**changes)
        if setup != self._setup:
            self._planner.change(setup)
            self._setup = setup

    def set_test_pattern(self, test_pattern: bool) -> None:
        super().set_test_pattern(test_pattern)
        self.change()

    @property
    def planning(self) -> PlanningSettings:
        """The planner's settings, as fitted to the frame and the packets."""
        return self._setup.planning

    @property
    def failure(self) -> str:
        """Why plans have stopped coming, or an empty string."""
        return self._planner.failure or self._overdue(STUCK_SECONDS) or self.news.failure

    @property
    def has_lost_its_planner(self) -> bool:
        """Whether the planner has gone for good, which ends this block."""
        return bool(self._planner.failure)

    def all_acknowledged(self) -> dict[int, Acknowledgement]:
        """Return what each user's receiver would acknowledge if it had missed nothing, for dry runs."""
        return self._sender.queues.on_air()

    def _overdue(self, seconds: float) -> str:
        since = self._unanswered_since
        if since is None or not self._running or time.monotonic() < since + seconds:
            return ""
        planning = self._setup.planning
        name = precoder_words(planning.precoder)
        if self._clock is None:  # selection then has no thread of its own
            name = f"the selector {planning.selector} or {name}"
        return has_not_returned(name, time.monotonic() - since)

    def start(self) -> bool:
        with self._changing:
            self._tell(logged=frozenset(filter(self._is_heard, PLANNER_PORTS)))
        self._unanswered_since = None
        if self._router:
            self._router.reader.start()
        return super().start()

    def stop(self) -> bool:
        if self._router:
            self._router.reader.stop()
        self._gather()
        failure = self.failure
        if not self.has_served:  # a run may be too short to call a method stuck
            failure = failure or self._overdue(_SILENT_SECONDS) or self.news.overdue
        self.news = self.news._replace(failure=failure)
        return super().stop()

    def _on_feedback(self, message: Pmt) -> None:
        if not self._planner.send(pmt.serialize_str(message)):
            self.shed += 1

    def _gather(self) -> bool:
        while self._untold:  # only now that the frame is out, since the planner may take this core when it wakes
            self._planner.send(self._untold.popleft())
        for message in self._planner.receive():
            self._unanswered_since = None
            self._guarded("the planner's word", self._on_planner, message)
        if not self._planner.is_ready:
            self._unanswered_since = None
            self._awaiting_plan = False
        overdue = self._overdue(_SILENT_SECONDS)
        self.slow_call = overdue or self.news.overdue or self.slow_call
        if overdue and time.monotonic() > self._warned_at + STUCK_SECONDS:
            self._warned_at = time.monotonic()
            self._warn(f"{overdue} Its last plan is withdrawn once it is older than max_delay.")
        return not self._planner.failure

    def _pause(self, seconds: float) -> None:
        if self._router:  # users' packets come through the planner, and must not wait for the next frame
            self._planner.wait(seconds)
        else:
            super()._pause(seconds)

    def _await_plan(self) -> int:
        return self._sleep(0.0005)

    def _on_planner(self, message: Any) -> None:
        if isinstance(message, Planned):
            if message.plan:
                self._sender.take_at_once(message.plan)
                self.has_served |= bool(message.plan.plan.streams)
            self._awaiting_plan = False
        elif isinstance(message, Acknowledged):
            for item in message.items:
                self._guarded("an acknowledgement", self._sender.acknowledge, *item)
        elif isinstance(message, Publish):
            self._publish(message.port, pmt.deserialize_str(message.data))
        elif isinstance(message, Warn):
            self._warn(message.text)
        elif isinstance(message, Uplink):
            assert self._router
            self._router.take_uplink(*message)
        elif isinstance(message, Announced):
            self._on_addresses(*message)
        else:
            self.news = message

    def _on_addresses(self, user: int, addresses: str) -> None:
        assert self._router
        cause = self._router.announce(user, addresses)
        if cause:
            self._planner.send(Refused(user, addresses, cause))
        if cause and cause != self._refusals.get(user):
            self._warn(f"user {user} gets no address: {cause}")
        self._refusals[user] = cause

    def _counters(self) -> dict[str, Any]:
        return super()._counters() | (self._router.status() if self._router else {})

    def _on_frame(self, status: dict[str, Any]) -> None:
        state = status["epoch"], status["plan_id"], status["put_off"]
        told_state, told_at = self._told
        if state == told_state and 0 <= status["air_time"] - told_at < _STATUS_SECONDS and not self._lockstep:
            return
        self._told = state, status["air_time"]
        now = time.monotonic()
        frame = FrameStatus._make(status[name] for name in FrameStatus._fields)
        self._untold.append(Assembled(frame, now, status["lead"] or 0.0))
        if self._unanswered_since is None and self._planner.is_ready:
            self._unanswered_since = now

    def _check_wiring(self, status: dict[str, Any]) -> None:
        """A station has no wires to forget, but its methods may be too slow for its frames."""
        if status["plans_expired"] >= _EXPIRED_TO_JUDGE and "max_delay" not in self._slips:
            self._slips.add("max_delay")
            self._warn(
                f"plans are older than max_delay, {self._sender.max_delay:g} s on air, so "
                f"{precoder_words(self._setup.planning.precoder)} may be too slow. A simulated radio outruns the "
                "wall clock, unless it has real_time or this block has lockstep."
            )
