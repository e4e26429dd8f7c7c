"""The User Selector block."""

from __future__ import annotations

from .. import _checks
from ..mac.messages import Channels
from ..mac.planning import Selector, rehearse
from ..mac.rates import CODE_CHOICES
from ..selection import SELECTORS
from ._messages import encode_channels
from ._newest import ByUser, NewestChannels, checked_by_user


class user_selector(NewestChannels):
    """Passes on the channels of the users to serve together.

    Ports: `channels` in and out.

    Args:
        method: One of `SELECTORS`.
        power: The precoder's power limit.
        frame_bits: `phase-aware` maximises the bits in error-free frames of this length.
        max_users: Serve no more than this many, or 0 for no cap.
        priorities: By user id. Users that are not listed have 1.
        fair: Proportional fairness: favour users who have had little service lately.
        code: The payload's code on air: "none", "1/2", "3/4", or "auto" for each user's best.
    """

    def __init__(
        self,
        method: str = "phase-aware",
        *,
        power: float = 1.0,
        frame_bits: int = 100,
        max_users: int = 0,
        priorities: ByUser = None,
        fair: bool = False,
        code: str = "none",
    ) -> None:
        super().__init__("channels")
        self._selector = Selector()
        self.set_method(method)
        self.set_power(power)
        self.set_frame_bits(frame_bits)
        self.set_max_users(max_users)
        self.set_priorities(priorities)
        self.set_fair(fair)
        self.set_code(code)
        rehearse()

    def set_method(self, method: str) -> None:
        """Change the selector. Like every setter here, it selects again at once."""
        self._selector.method = _checks.choice("selector", method, SELECTORS)
        self._redo()

    def set_power(self, power: float) -> None:
        """Change the power limit."""
        self._selector.power = _checks.positive("power", power)
        self._redo()

    def set_frame_bits(self, frame_bits: int) -> None:
        """Change the frame length."""
        self._selector.frame_bits = _checks.integer("frame_bits", frame_bits, 1, 10**9)
        self._redo()

    def set_max_users(self, max_users: int) -> None:
        """Change the cap on users."""
        self._selector.max_users = _checks.integer("max_users", max_users)
        self._redo()

    def set_priorities(self, priorities: ByUser) -> None:
        """Change the priorities."""
        self._selector.priorities = checked_by_user("priorities", priorities)
        self._redo()

    def set_fair(self, fair: bool) -> None:
        """Turn proportional fairness on or off."""
        self._selector.fair = bool(fair)
        self._redo()

    def set_code(self, code: str) -> None:
        """Change the code."""
        self._selector.code = _checks.choice("code", code, CODE_CHOICES)
        self._redo()

    def _compute(self, channels: Channels) -> None:
        self._publish("channels", encode_channels(self._selector.select(channels)))
