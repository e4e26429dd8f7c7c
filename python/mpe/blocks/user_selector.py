"""The User Selector block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _checks
from ..planning.csi import Csi
from ..planning.health import selector_words
from ..selection.schemes import Scheme
from ..settings import ByUser, PlanningSettings
from ._messages.channels import decode_channels, encode_selection
from ._planning import PlanningBlock


class user_selector(PlanningBlock):
    """Passes on the channels of the users to serve together.

    Ports: `channels` in and out.

    Args:
        method: One of `SELECTORS`, or your own, as for `select_users`.
        power: The precoder's power limit.
        frame_bits: `phase-aware` maximises the bits in error-free frames of this length.
        max_users: Serve no more than this many, or 0 for no cap.
        priorities: By user id. Users that are not listed have 1.
        fair: Proportional fairness: favour users who have had little service lately.
        code: The payload's code on air: "none", "1/2", "3/4", or "auto" for each user's best of those;
            "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6", or "ldpc" for each stream's best of those.
        precoder: The design's method. `greedy` selects for it, and every selector keeps within the
            users that it takes.
        modulation: "bpsk", "qpsk", or "auto" for one stream or two to each user; "4pam", "8pam", "16pam", "16qam",
            "64qam", "256qam", or "adaptive" for each user's best streams and bits. The symbol-level blocks take
            only the first three.
    """

    def __init__(
        self,
        method: str | Callable[..., Any] = PlanningSettings.selector,
        *,
        power: float = PlanningSettings.power,
        frame_bits: int = PlanningSettings.frame_bits,
        max_users: int = 0,
        priorities: ByUser = None,
        fair: bool = PlanningSettings.fair,
        code: str = PlanningSettings.code,
        precoder: str | Callable[..., Any] = PlanningSettings.precoder,
        modulation: str = PlanningSettings.modulation,
    ) -> None:
        super().__init__("channels", decode_channels)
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

    def set_method(self, method: str | Callable[..., Any]) -> None:
        """Change the selector. Like every setter here, it selects again at once."""
        self._change(selector=method)

    def set_power(self, power: float) -> None:
        """Change the power limit."""
        self._change(power=power)

    def set_frame_bits(self, frame_bits: int) -> None:
        """Change the frame length."""
        self._change(frame_bits=frame_bits)

    def set_max_users(self, max_users: int) -> None:
        """Change the cap on users."""
        self._change(max_users=_checks.integer("max_users", max_users) or None)

    def set_priorities(self, priorities: ByUser) -> None:
        """Change the priorities."""
        self._change(priorities=priorities)

    def set_fair(self, fair: bool) -> None:
        """Turn proportional fairness on or off."""
        self._change(fair=fair)

    def set_code(self, code: str) -> None:
        """Change the code."""
        self._change(code=code)

    def set_precoder(self, precoder: str | Callable[..., Any]) -> None:
        """Change the precoder that is selected for."""
        self._change(precoder=precoder)

    def set_modulation(self, modulation: str) -> None:
        """Change the modulation."""
        self._change(modulation=modulation)

    def _methods(self) -> str:
        settings = self._planner.settings
        return selector_words(settings.selector, settings.precoder)

    def _compute(self, newest: Csi) -> bool:
        settings = self._planner.settings
        scheme = Scheme(settings.selector, settings.precoder, settings.modulation)
        if scheme != self._checked and scheme.warning():
            self._warn(scheme.warning())
        self._checked = scheme
        selection = self._planner.select(newest)
        self._publish("channels", encode_selection(selection, with_streams=settings.modulation != "bpsk"))
        return bool(selection.streams)
