"""The Precoder Design block."""

from __future__ import annotations

import numpy as np

from .. import _checks
from .._arrays import ComplexArray
from ..mac.messages import UNKNOWN, Channels, Plan
from ..precoding import PRECODERS, Precoding, precode
from ._messages import encode_plan
from ._newest import ByUser, NewestChannels, checked_by_user, for_users

_SMALL_CHANGE = 0.1  # relative, in every user's channel: within it the last design is a good start


def _per_unit_noise(channels: Channels) -> ComplexArray:
    """Take out each receiver's gain. Zero forcing and its kin would otherwise favour the one turned down lowest."""
    return channels.H / np.sqrt(channels.noise)[:, None]


class precoder_design(NewestChannels):
    """Designs a precoder for the users that it is given, and publishes it as a plan.

    Ports: `channels` in; `plan` out. It has no streams, so a slow solve never stalls samples.

    Args:
        method: One of `PRECODERS`.
        power: The limit on sum |U|^2.
        peak: The limit on each antenna's amplitude, or 0 for none.
        weights: Priorities in the mean error probability, by user id. Users that are not listed have 1.
    """

    def __init__(self, method: str = "mpe", *, power: float = 1.0, peak: float = 0.0, weights: ByUser = None) -> None:
        super().__init__("plan")
        self._plan_id = 0
        self._last: tuple[str, Channels, Precoding] | None = None
        self.set_method(method)
        self.set_power(power)
        self.set_peak(peak)
        self.set_weights(weights)
        precode([[1.0]], 1.0, start=precode([[1.0]], 1.0))  # compiles now, not once the flowgraph runs

    def set_method(self, method: str) -> None:
        """Change the precoder. Like every setter here, it publishes a new plan at once."""
        self._method = _checks.choice("precoder", method, PRECODERS)
        self._redo()

    def set_power(self, power: float) -> None:
        """Change the power limit."""
        self._power = _checks.positive("power", power)
        self._redo()

    def set_peak(self, peak: float) -> None:
        """Change the peak limit."""
        self._peak = _checks.number("peak", peak, 0)
        self._redo()

    def set_weights(self, weights: ByUser) -> None:
        """Change the weights."""
        self._weights = checked_by_user("weights", weights)
        self._redo()

    def _start(self, method: str, channels: Channels) -> Precoding | None:
        """Return the last design if the same users' channels have barely changed, their own phases aside."""
        if self._last is None:
            return None
        last_method, last, design = self._last
        if method not in ("mpe", "mpe-ml") or method != last_method or last.H.shape != channels.H.shape:
            return None
        old, new = _per_unit_noise(last), _per_unit_noise(channels)
        energy = np.sum(np.abs(old) ** 2 + np.abs(new) ** 2, axis=1) / 2
        change = 2 * energy - 2 * np.abs(np.sum(old * new.conj(), axis=1))
        return design if np.all(change < _SMALL_CHANGE**2 * energy) and design.U.any(axis=0).all() else None

    def _compute(self, channels: Channels) -> None:
        plan = Plan.for_nobody(channels.H.shape[1], self._plan_id, channels.epoch)
        if len(channels.users):
            method, oldest = self._method, int(channels.sequence.min())
            design = precode(
                _per_unit_noise(channels), 1.0, method, power=self._power, peak=self._peak or None,
                weights=for_users(self._weights, channels.users), start=self._start(method, channels),
                estimate_error=channels.estimate_error / channels.noise,
            )  # fmt: skip
            self._last = method, channels, design
            plan = plan._replace(
                users=channels.users, U=design.U, taps=design.taps, error_probability=design.error_probability,
                sequence=None if oldest == UNKNOWN else oldest,
                H=channels.H, noise=channels.noise, estimate_error=channels.estimate_error,
            )  # fmt: skip
        self._plan_id += 1
        self._publish("plan", encode_plan(plan))
