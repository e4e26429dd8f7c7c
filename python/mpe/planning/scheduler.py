"""Planning against the clock: when to select, when to design, and for which stretch of time."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from ..settings import PlanningSettings
from .csi import Csi, Selection
from .csi_table import CsiTable
from .health import Health, precoder_words, selector_words
from .plan import Plan
from .planner import MOST_SHORTCUTS, SHORTCUTS, Planner
from .status import FrameStatus

_SHORTEST_HOLD = 0.008  # seconds for which a plan is made, at least
_AGE_SHARE = 0.4  # of the reports' age, likewise: planning more often than that gains little, and takes a core
_DESIGN_SHARE = 0.7  # of the time, at most, that goes on tracking and design
SELECTION_SECONDS = 0.05  # between selections, at least, while the users on offer stay the same
_SELECTION_SHARE = 0.1  # of the time, at most
_URGENT_SHARE = 0.3  # the same, when the users on offer have changed
_LINGER_SECONDS = 0.03  # for which a user stays on offer once its queue has run empty, if it had been waiting for
_BACKLOG_STATUSES = 3  # in a row. One with a single packet would only take power from the others.
_PROMPT_SECONDS = 0.012  # up to which a selection may hold up a plan, for a user that has just got a packet
_BEHIND_SECONDS = 0.012  # that a plan may take before the planner does less
_AT_EASE_SECONDS = 0.004  # under which it does more again
_PLANS_TO_JUDGE = 30


class Scheduler:
    """Selects now and then, in a thread of its own, and designs for the selected users every few milliseconds.

    It keeps to the wall clock if the statuses say that frames do. Otherwise it plans once for each status.

    Args:
        warn: Takes what a person should hear.

    Attributes:
        seconds_a_plan: What a plan has lately taken on the wall clock, with the reports before it.
    """

    def __init__(self, table: CsiTable, settings: PlanningSettings, warn: Callable[[str], None]) -> None:
        self.table = table
        self.planner = Planner(settings, real_time=True)
        self.selecting = Health()
        self.designing = Health()
        self.seconds_a_plan = 0.002
        self._warn = warn
        self._assembled_at = 0.0  # the latest status's frame, on the wall clock
        self._due_at = 0.0
        self._has_new_status = False
        self._waiting: dict[int, int] = {}  # for how many statuses in a row, by user
        self._last_backlogged: dict[int, float] = {}  # on air, by user
        self._selection: Selection | None = None
        self._selected_among: list[int] = []
        self._selected_at = -math.inf
        self._seconds_a_selection = 0.0
        self._selector: threading.Thread | None = None
        self._plans_at_this_level = 0
        self._latest_stretch = 1, 1

    def change(self, **changes: object) -> None:
        """Change some of the planner's settings, and select again."""
        self.planner.change(**changes)
        self._selected_at = -math.inf

    def on_status(self, status: FrameStatus, assembled_at: float) -> None:
        """Take the status of a frame that was assembled at a time on the monotonic clock."""
        if self.table.status is None or status.epoch != self.table.status.epoch:
            self._selection = None
            self._last_backlogged.clear()
        self.table.tick(status)
        self._assembled_at = assembled_at
        self._has_new_status = True
        if status.waiting is not None:
            self._waiting = {user: self._waiting.get(user, 0) + 1 for user in status.waiting.tolist()}
            backlogged = [user for user, count in self._waiting.items() if count >= _BACKLOG_STATUSES]
            self._last_backlogged |= dict.fromkeys(backlogged, status.air_time or 0.0)

    def on_packet(self, user: int) -> None:
        """Note that an idle user has got a packet, so that the very next frame can carry it."""
        self._waiting.setdefault(user, 0)
        if self._is_paced and user not in self._selected_among:
            self._has_new_status = True
            self._due_at = 0.0

    @property
    def _is_paced(self) -> bool:
        return self.table.status is not None and self.table.status.plans_late is not None

    def wait(self, now: float) -> float:
        """Return the seconds until the next plan is to be begun. They are infinite until another status comes."""
        if not self._has_new_status:
            return math.inf
        return self._due_at - now if self._is_paced else 0.0

    def plan(self, began: float) -> Plan | None:
        """Return the next plan, or None to leave the last in force. Its reports were taken in from `began` on."""
        status = self.table.status
        assert status is not None
        self._has_new_status = False
        ahead, frames = self._stretch(status, began)
        self.table.expire(began)
        users = self._on_offer(status)
        self._latest_stretch = ahead, frames
        if not users:
            self._selected_among = []
        if not self._is_paced:
            self.select_if_due()
        elif self._must_select_first(users, status):
            self._select(self.table.offer_for(users, ahead, frames), status, at_once=True)
        try:
            return self._design(users, ahead, frames)
        except Exception as error:  # a user's function can fail in any way
            self._warn(f"dropped a plan: {error}")
            return None
        finally:
            self._note_cost(time.monotonic() - began)

    def select_if_due(self) -> None:
        """Begin a selection, if it is time for one. On the clock, call it after each plan, which it would hold up."""
        status = self.table.status
        assert status is not None
        users = self._on_offer(status)
        if self._selection_is_due(users, status):
            self._select(self.table.offer_for(users, *self._latest_stretch), status)

    def selected(self) -> set[int] | None:
        """Return the users whose reports the next plan needs. None is all."""
        selection = self._selection
        return {stream.user for stream in selection.streams} if selection and self._is_paced else None

    def _stretch(self, status: FrameStatus, now: float) -> tuple[int, int]:
        """Return how many frames after the latest a plan begun now can start, and how many it will serve."""
        if not self._is_paced:
            return 1, 1
        period = status.frame_seconds
        margin = 1.2 * self.seconds_a_plan + 0.0005
        ahead = max(math.ceil((now + self.seconds_a_plan - self._assembled_at) / period), 1)
        age = 0.0 if math.isnan(self.table.report_age) else self.table.report_age
        hold = max(_SHORTEST_HOLD, self.seconds_a_plan / _DESIGN_SHARE, min(_AGE_SHARE * age, SELECTION_SECONDS))
        frames = max(round(hold / period), 1)
        self._due_at = min(self._assembled_at + (ahead + frames) * period - margin, now + max(period, 0.05))
        return ahead, frames

    def _on_offer(self, status: FrameStatus) -> list[int]:
        heard = self.table.users()
        if status.waiting is None:
            return heard
        since = (status.air_time or 0.0) - _LINGER_SECONDS
        waiting = [user for user in heard if user in self._waiting]
        lingering = [user for user in heard if self._last_backlogged.get(user, -math.inf) >= since]
        both = sorted({*waiting, *lingering})
        return both if len(both) <= (self.planner.settings.max_users or math.inf) else waiting

    def _is_selecting(self) -> bool:
        return self._selector is not None and self._selector.is_alive()

    def _must_select_first(self, users: list[int], status: FrameStatus) -> bool:
        """Whether those with packets have changed, and a selection is quick enough to make before the plan."""
        is_built_in = all(
            isinstance(each, str) for each in (self.planner.settings.selector, self.planner.settings.precoder)
        )
        is_quick = is_built_in and self._seconds_a_selection <= _PROMPT_SECONDS
        if status.waiting is None or self._is_selecting() or not is_quick:
            return False
        return bool(users) and users != self._selected_among

    def _selection_is_due(self, users: list[int], status: FrameStatus) -> bool:
        if not users or self._is_selecting():
            return False
        since = abs((status.air_time or 0.0) - self._selected_at)
        if not self._is_paced:
            return users != self._selected_among or self._selection is None or since >= SELECTION_SECONDS
        if users != self._selected_among or self._selection is None:
            return since >= self._seconds_a_selection / _URGENT_SHARE
        return since >= max(SELECTION_SECONDS, self._seconds_a_selection / _SELECTION_SHARE)

    def _select(self, csi: Csi, status: FrameStatus, at_once: bool = False) -> None:
        def select() -> None:
            settings = self.planner.settings
            began = time.monotonic()
            try:
                with self.selecting.calling(selector_words(settings.selector, settings.precoder)):
                    self._selection = self.planner.select(csi)
                self.selecting.served()
            except Exception as error:
                self._warn(f"dropped a selection: {error}")
            self._seconds_a_selection = min(time.monotonic() - began, 0.1)

        self._selected_among = csi.users.tolist()
        self._selected_at = status.air_time or 0.0
        if self._is_paced and not at_once:
            self._selector = threading.Thread(target=select, name="gr-mpe selection", daemon=True)
            self._selector.start()
        else:
            select()

    def _design(self, on_offer: list[int], ahead: int, frames: int) -> Plan:
        """Design for those of the selected users that are still on offer, from their newest reports."""
        selection = self._selection
        streams = tuple(stream for stream in selection.streams if stream.user in on_offer) if selection else ()
        users = sorted({stream.user for stream in streams})
        rows = np.searchsorted(users, [stream.user for stream in streams]).astype(np.intp)
        csi = self.table.offer_for(users, ahead, frames).take(rows)
        fresh = selection._replace(csi=csi, streams=streams) if selection else Selection(csi, ())
        with self.designing.calling(precoder_words(self.planner.settings.precoder)):
            plan = self.planner.design(fresh)
        if streams:
            self.designing.served()
        return plan

    def _note_cost(self, seconds: float) -> None:
        """Do less when plans take too long, rather than serve stale ones, and more again when there is room."""
        self.seconds_a_plan += 0.1 * (min(seconds, 3 * self.seconds_a_plan + 0.002) - self.seconds_a_plan)
        self._plans_at_this_level += 1
        level = self.planner.shortcuts
        if not self._is_paced or self._plans_at_this_level < _PLANS_TO_JUDGE:
            return
        if self.seconds_a_plan > _BEHIND_SECONDS and level < MOST_SHORTCUTS:
            self.planner.shortcuts = level + 1
            self._plans_at_this_level = 0
            self._warn(
                f"a plan takes {1e3 * self.seconds_a_plan:.0f} ms, so the planner does less: {SHORTCUTS[level + 1]}."
            )
        elif self.seconds_a_plan < _AT_EASE_SECONDS and level and self._plans_at_this_level > 10 * _PLANS_TO_JUDGE:
            self.planner.shortcuts = level - 1
            self._plans_at_this_level = 0
