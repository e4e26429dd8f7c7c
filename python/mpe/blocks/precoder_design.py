"""The Precoder Design block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _checks
from ..planning.messages import Csi
from ..planning.planner import Designer, warm_up
from ..precoding import precoder_named
from ._messages import encode_plan
from ._newest import ByUser, NewestCsi, checked_by_user


class precoder_design(NewestCsi):
    """Designs a precoder for the users that it is given, and publishes it as a plan.

    Ports: `channels` in; `plan` out. It has no streams, so a slow solve never stalls samples.

    Args:
        method: One of `PRECODERS`, or your own, as for `precode`. If it fails, the last plan stays.
        power: The limit on sum |U|^2.
        peak: The limit on each antenna's amplitude, or 0 for none. A band has none: the transmitter clips.
        weights: Priorities in the mean error probability, by user id. Users that are not listed have 1.
    """

    def __init__(
        self, method: str | Callable[..., Any] = "mpe", *, power: float = 1.0, peak: float = 0.0, weights: ByUser = None
    ) -> None:
        super().__init__("plan")
        self._designer, self._warned_of_peak = Designer(), False
        self.set_method(method)
        self.set_power(power)
        self.set_peak(peak)
        self.set_weights(weights)
        warm_up()

    def set_method(self, method: str | Callable[..., Any]) -> None:
        """Change the precoder. Like every setter here, it publishes a new plan at once."""
        self._designer.method = precoder_named(method)
        self._redo()

    def set_power(self, power: float) -> None:
        """Change the power limit."""
        self._designer.power = _checks.positive("power", power)
        self._redo()

    def set_peak(self, peak: float) -> None:
        """Change the peak limit."""
        self._designer.peak = _checks.number("peak", peak, 0)
        self._redo()

    def set_weights(self, weights: ByUser) -> None:
        """Change the weights."""
        self._designer.weights = checked_by_user("weights", weights)
        self._redo()

    def _compute(self, channels: Csi) -> None:
        if self._designer.peak and channels.H.ndim == 3 and not self._warned_of_peak:
            self._warned_of_peak = True
            self._warn("peak does not apply to a band. The transmitter's own peak sets the back-off.")
        self._publish("plan", encode_plan(self._designer.design(channels)))
