"""What the samples' process and the planner's tell each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ...mac.arq.selective_repeat import Acknowledgement
from ...mac.tx.plans import PlanOnAir
from ...planning.status import FrameStatus
from ...settings import LinkSettings, PlanningSettings


class Setup(NamedTuple):
    """All that a planner is started with."""

    link: LinkSettings
    planning: PlanningSettings
    address: str  # for feedback, or empty
    peak: float
    max_age: float
    frequency: float | None
    feedback_delay: float
    feedback_loss: float
    seed: int | None
    logged: frozenset[str] = frozenset()  # the ports that something listens to
    secret: bytes | None = None  # of the feedback path
    has_network: bool = False  # whether the station carries IP packets or datagrams


@dataclass
class SharedSetup:
    """The latest set-up. A planner in a thread reads it here, since its methods cannot be pickled."""

    setup: Setup


class Assembled(NamedTuple):
    """To the planner: a frame, when it was assembled on the monotonic clock, and how long before its time."""

    status: FrameStatus
    at: float
    lead: float


class Change(NamedTuple):
    """To the planner: a new set-up, of which the planning settings and `logged` may differ."""

    setup: Setup | None  # None for the shared one


class Awaited(NamedTuple):
    """To the planner: an idle user has got a packet."""

    user: int


class Refused(NamedTuple):
    """To the planner, for a user: why it cannot have its addresses."""

    user: int
    addresses: str
    cause: str


class Announced(NamedTuple):
    """From the planner: a user's addresses, unchecked. They are empty if it has none."""

    user: int
    addresses: str


class Uplink(NamedTuple):
    """From the planner: a user's IP packet, unchecked."""

    user: int
    packet: bytes


class Ready(NamedTuple):
    """From the planner, first: it has compiled and bound all that it needs, or else why not."""

    error: str = ""


class Planned(NamedTuple):
    """From the planner. A lockstep transmitter goes on even if there is no new plan."""

    plan: PlanOnAir | None


class Acknowledged(NamedTuple):
    """From the planner: users' newest acknowledgements, each with the user, the epoch and the frame."""

    items: list[tuple[int, int, int, Acknowledgement]]


class Publish(NamedTuple):
    """From the planner: a serialised message for one of the station's ports."""

    port: str
    data: bytes


class Warn(NamedTuple):
    """From the planner: something for the log."""

    text: str


class News(NamedTuple):
    """From the planner, ten times a second."""

    stats: dict[str, Any]
    failure: str = ""  # why plans have stopped coming
    last_error: str = ""
    overdue: str = ""  # a selection that is taking long
    disagreements: tuple[tuple[int, str], ...] = ()  # each with its user
    readers: frozenset[int] = frozenset()  # the users that have announced that they read PAM and LDPC
