"""The User Selector block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _checks
from ..planning.messages import Csi
from ..planning.planner import Selector, warm_up
from ..planning.rates import CODE_CHOICES
from ..precoding import MODULATIONS, precoder_named
from ..selection import selector_named
from ..selection.schemes import Scheme
from ._messages import encode_channels
from ._newest import ByUser, NewestCsi, checked_by_user


class user_selector(NewestCsi):
    """Passes on the channels of the users to serve together.

    Ports: `channels` in and out.

    Args:
        method: One of `SELECTORS`, or your own, as for `select_users`.
        power: The precoder's power limit.
        frame_bits: `phase-aware` maximises the bits in error-free frames of this length.
        max_users: Serve no more than this many, or 0 for no cap.
        priorities: By user id. Users that are not listed have 1.
        fair: Proportional fairness: favour users who have had little service lately.
        code: The payload's code on air: "none", "1/2", "3/4", or "auto" for each user's best.
        precoder: The design's method. `greedy` selects for it, and every selector keeps within the
            users that it takes.
        modulation: "bpsk", "qpsk", or "auto" for one stream or two to each user.
    """

    def __init__(
        self,
        method: str | Callable[..., Any] = "phase-aware",
        *,
        power: float = 1.0,
        frame_bits: int = 100,
        max_users: int = 0,
        priorities: ByUser = None,
        fair: bool = False,
        code: str = "none",
        precoder: str | Callable[..., Any] = "mpe",
        modulation: str = "bpsk",
    ) -> None:
        super().__init__("channels")
        self._selector = Selector()
        self._checked: Scheme | None = None
        self.set_method(method)
        self.set_power(power)
        self.set_frame_bits(frame_bits)
        self.set_max_users(max_users)
        self.set_priorities(priorities)
        self.set_fair(fair)
        self.set_code(code)
        self.set_precoder(precoder)
        self.set_modulation(modulation)
        warm_up()

    def set_method(self, method: str | Callable[..., Any]) -> None:
        """Change the selector. Like every setter here, it selects again at once."""
        self._selector.method = selector_named(method)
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

    def set_precoder(self, precoder: str | Callable[..., Any]) -> None:
        """Change the precoder that is selected for."""
        self._selector.precoder = precoder_named(precoder)
        self._redo()

    def set_modulation(self, modulation: str) -> None:
        """Change the modulation."""
        self._selector.modulation = _checks.choice("modulation", modulation, MODULATIONS)
        self._redo()

    def _compute(self, channels: Csi) -> None:
        selector = self._selector
        scheme = Scheme(selector.method, selector.precoder, selector.modulation)
        if scheme != self._checked and (warning := scheme.warning()):
            self._warn(warning)
        self._checked = scheme
        self._publish("channels", encode_channels(self._selector.select(channels)))
