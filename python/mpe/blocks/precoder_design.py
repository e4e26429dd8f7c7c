"""The Precoder Design block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _checks
from ..planning.csi import Selection
from ..planning.health import precoder_words
from ..settings import ByUser, PlanningSettings
from ._messages.channels import decode_selection
from ._messages.plans import encode_plan
from ._planning import PlanningBlock


class precoder_design(PlanningBlock):
    """Designs a precoder for the users that it is given, and publishes it as a plan.

    Ports: `channels` in; `plan` out. It has no streams, so a slow solve never stalls samples.

    Args:
        method: One of `PRECODERS`, or your own, as for `precode`. If it fails, the last plan stays.
        power: The limit on sum |U|^2.
        peak: The limit on each antenna's amplitude, or 0 for none. A band has none: the transmitter clips.
        weights: Priorities in the mean error probability, by user id. Users that are not listed have 1.
    """

    def __init__(
        self,
        method: str | Callable[..., Any] = PlanningSettings.precoder,
        *,
        power: float = PlanningSettings.power,
        peak: float = 0.0,
        weights: ByUser = None,
    ) -> None:
        super().__init__("plan", decode_selection)
        self._warned_of_peak = False
        self.set_method(method)
        self.set_power(power)
        self.set_peak(peak)
        self.set_weights(weights)

    def set_method(self, method: str | Callable[..., Any]) -> None:
        """Change the precoder. Like every setter here, it publishes a new plan at once."""
        self._change(precoder=method)

    def set_power(self, power: float) -> None:
        """Change the power limit."""
        self._change(power=power)

    def set_peak(self, peak: float) -> None:
        """Change the peak limit."""
        self._change(peak=_checks.number("peak", peak, 0) or None)

    def set_weights(self, weights: ByUser) -> None:
        """Change the weights."""
        self._change(weights=weights)

    def _methods(self) -> str:
        return precoder_words(self._planner.settings.precoder)

    def _compute(self, newest: Selection) -> bool:
        if self._planner.settings.peak and newest.csi.is_band and not self._warned_of_peak:
            self._warned_of_peak = True
            self._warn("peak does not apply to a band. The transmitter's own peak sets the back-off.")
        self._publish("plan", encode_plan(self._planner.design(newest)))
        return bool(newest.streams)
