"""The delay of small packets, frame by frame in simulated time: real plans and frame sizes, but no samples."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import ComplexArray, RealArray
from ..mac.packets import OVERHEAD
from ..phy.coding.codes import CODES
from ..phy.waveforms import frame_seconds
from ..planning.csi import Csi
from ..planning.plan import Plan
from ..planning.planner import Planner, selection_of
from ..planning.scheduler import SELECTION_SECONDS
from ..settings import REPORT_PERIOD, LinkSettings, PlanningSettings

Rule = Callable[[list[int], float], Plan]  # from the users that wait, the longest first, and the time
Arrivals = list[tuple[float, int]]  # during one frame: each packet's time and user

_SETTLING_FRAMES = 20  # from empty queues. Their packets do not count.
_DRAINING_FRAMES = 1000  # at most, for the last packets that count


def _reports(H: ComplexArray, noise: float) -> Csi:
    return Csi.of(H, noise)._replace(epoch=0)  # on air, so plans keep a receiver's margin


class ByPlanner:
    """The selector chooses among those who wait, whenever they change and otherwise every 50 ms."""

    def __init__(self, H: ComplexArray, noise: float, settings: PlanningSettings) -> None:
        self._csi = _reports(H, noise)
        self._planner = Planner(settings, real_time=True)
        self._plan = Plan.for_nobody(H.shape[-1])
        self._among: list[int] = []
        self._planned_at = -math.inf

    def __call__(self, waiting: list[int], now: float) -> Plan:
        users = sorted(waiting)
        if users != self._among or now - self._planned_at >= SELECTION_SECONDS:
            self._plan = self._planner.plan(self._csi.take(users))
            self._among = users
            self._planned_at = now
        return self._plan


class OldestFirst:
    """The `max_users` that have waited longest are served. Up to M users get two streams each, and more get one."""

    def __init__(self, H: ComplexArray, noise: float, settings: PlanningSettings) -> None:
        self._csi = _reports(H, noise)
        self._settings = replace(settings, fair=False)
        self._plans: dict[tuple[int, ...], Plan] = {}

    def __call__(self, waiting: list[int], now: float) -> Plan:
        users = tuple(sorted(waiting[: self._settings.max_users]))
        if users not in self._plans:
            rows = np.repeat(users, 2 if len(users) <= self._csi.H.shape[-1] else 1)
            selection = selection_of(self._csi, rows, self._settings)
            self._plans[users] = Planner(self._settings, real_time=True).design(selection)
        return self._plans[users]


def poisson_arrivals(users: int, rate: float, link: LinkSettings, rng: np.random.Generator) -> Iterator[Arrivals]:
    """Yield each frame's (time, user) pairs in order, for `rate` packets a second to each user."""
    period = frame_seconds(link)
    for frame in itertools.count():
        count = rng.poisson(users * rate * period)
        times = period * (frame + np.sort(rng.random(count)))
        yield list(zip(times.tolist(), rng.integers(users, size=count).tolist()))


@dataclass
class _Packet:
    arrived: float
    due: int = 0  # the first frame in which it may go, or go again
    is_received: bool = False


def packet_delays(
    rule: Rule,
    arrivals: Iterable[Arrivals],
    frames: int,
    packet_bytes: int,
    link: LinkSettings,
    rng: np.random.Generator,
) -> RealArray:
    """Return the seconds from each arrival in `frames` frames to the end of the frame that delivers it in order.

    A lost packet goes again once a report could have told of it. One that never arrives has an infinite delay.
    """
    period = frame_seconds(link)
    retry_frames = 1 + math.ceil(REPORT_PERIOD / period)
    end = _SETTLING_FRAMES + frames
    queues: dict[int, deque[_Packet]] = {}
    delays: list[float] = []
    offered = 0

    def counts(arrived: float) -> bool:
        return _SETTLING_FRAMES <= arrived / period < end

    for frame, new in zip(range(end + _DRAINING_FRAMES), arrivals):
        if frame >= end and len(delays) == offered:
            break
        ready = {
            user: deque(packet for packet in queue if packet.due <= frame and not packet.is_received)
            for user, queue in queues.items()
        }
        waiting = sorted((user for user in ready if ready[user]), key=lambda user: ready[user][0].arrived)
        if waiting:
            _send(rule(waiting, frame * period), ready, packet_bytes, link, frame + retry_frames, rng)
        for queue in queues.values():
            while queue and queue[0].is_received:
                arrived = queue.popleft().arrived
                if counts(arrived):
                    delays.append((frame + 1) * period - arrived)
        for arrived, user in new:
            queues.setdefault(user, deque()).append(_Packet(arrived))
            offered += counts(arrived)
    return np.array(delays + [math.inf] * (offered - len(delays)))


def _send(
    plan: Plan,
    ready: dict[int, deque[_Packet]],
    packet_bytes: int,
    link: LinkSettings,
    retry_frame: int,
    rng: np.random.Generator,
) -> None:
    """Fill each stream's payload with whole packets, and lose each as often as the plan predicts."""
    assert plan.packet_error_rate is not None
    for stream, loss in zip(plan.streams, plan.packet_error_rate):
        room = CODES[stream.code].capacity(stream.bits * link.payload_bytes) // (packet_bytes + OVERHEAD)
        packets = ready[stream.user]
        for _ in range(min(room, len(packets))):
            packet = packets.popleft()
            packet.is_received = rng.random() >= loss
            packet.due = retry_frame
