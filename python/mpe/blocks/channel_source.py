"""The Channel Source block."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray
from .._limits import MAX_ANTENNAS, MAX_MESSAGE_USERS
from ..channels.fading import BlockFading, noisy_estimate, unit_power
from ..io.channels import load_channels
from ..planning.csi import Csi
from ._messages.channels import encode_channels
from ._pmt import Pmt
from ._runtime.block import Block


class channel_source(Block):
    """Publishes channel snapshots: one at the start, one for each message on `next`, and one each `period`.

    Ports: `next` in; `estimate` (for channel_collector) and `truth` (for miso_channel) out.

    Args:
        antennas: M.
        users: The number of users offered.
        noise: The noise variance to report with the estimates.
        k_factor: Rician direct over scattered power. 0 is Rayleigh fading.
        correlation: Between successive snapshots, from 0 to 1.
        estimate_error: The variance of each entry's estimate error, below 1.
        channels: A file or a (snapshots, users, antennas) array to cycle through instead of
            fading. It is scaled to unit mean entry power.
        period: Seconds between snapshots, or 0 for none but on request.
        seed: For the fading and the estimate error.
    """

    def __init__(
        self,
        antennas: int = 2,
        users: int = 4,
        noise: float | Sequence[float] = 0.1,
        *,
        k_factor: float = 0.0,
        correlation: float = 0.0,
        estimate_error: float = 0.0,
        channels: str | os.PathLike[str] | ArrayLike | None = None,
        period: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(publishes=("estimate", "truth"))
        shape = (
            _checks.integer("users", users, 1, MAX_MESSAGE_USERS),
            _checks.integer("antennas", antennas, 1, MAX_ANTENNAS),
        )
        fading_seed, error_seed = np.random.SeedSequence(_checks.integer("seed", seed)).spawn(2)
        self._fading = BlockFading(*shape, np.random.default_rng(fading_seed))
        self._rng = np.random.default_rng(error_seed)
        self._users = np.arange(shape[0])
        self._stored = _stored_channels(channels, shape)
        self._sequence = 0
        self._requests = 0
        self._last_draw = 0.0
        self.set_noise(noise)
        self.set_k_factor(k_factor)
        self.set_correlation(correlation)
        self.set_estimate_error(estimate_error)
        self.set_period(period)
        self._listen("next", self._request)

    def set_noise(self, noise: float | Sequence[float]) -> None:
        """Change the reported noise variance, from the next snapshot on."""
        self._noise = _checks.per_user("noise", noise, len(self._users))

    def set_k_factor(self, k_factor: float) -> None:
        """Change the Rician factor."""
        self._k_factor = _checks.number("k_factor", k_factor, 0)

    def set_correlation(self, correlation: float) -> None:
        """Change the correlation between snapshots."""
        self._correlation = _checks.number("correlation", correlation, 0, 1)

    def set_estimate_error(self, estimate_error: float) -> None:
        """Change the estimates' error variance."""
        self._error = _checks.number("estimate_error", estimate_error, 0, 0.99)

    def set_period(self, period: float) -> None:
        """Change the seconds between snapshots."""
        self._period = _checks.number("period", period, 0)
        self._wake()

    def start(self) -> bool:
        self._requests = 1
        return super().start()

    def _request(self, _: Pmt) -> None:
        self._requests += 1

    def _settle(self) -> None:
        period = self._period
        if period and time.monotonic() >= self._last_draw + period:
            self._requests = max(self._requests, 1)
        requests = self._requests
        self._requests = 0
        for _ in range(requests):
            self._draw()
        if period:
            self._wake_in(min(max(self._last_draw + period - time.monotonic(), 0), 0.1))

    def _draw(self) -> None:
        if self._stored is None:
            H = self._fading.draw(self._k_factor, self._correlation)
        else:
            H = self._stored[self._sequence % len(self._stored)]
        error = self._error
        each = np.ones(len(H), int)
        truth = Csi(self._users, H, self._noise, 0.0 * each, self._sequence * each)
        self._publish("truth", encode_channels(truth))
        estimate = truth._replace(H=noisy_estimate(H, error, self._rng), estimate_error=error * each)
        self._publish("estimate", encode_channels(estimate))
        self._sequence += 1
        self._last_draw = time.monotonic()


def _stored_channels(
    channels: str | os.PathLike[str] | ArrayLike | None, shape: tuple[int, int]
) -> ComplexArray | None:
    if channels is None or (isinstance(channels, str) and not channels):
        return None
    H = load_channels(channels) if isinstance(channels, (str, os.PathLike)) else np.array(channels, ndmin=3)
    if H.shape[1:] != shape or not len(H):
        raise ValueError(
            f"the channels have shape {H.shape}, but this block is for {shape[0]} users and {shape[1]} antennas."
        )
    H = _checks.complex_array("channels", H, H.shape)
    return unit_power(H, out=H)
