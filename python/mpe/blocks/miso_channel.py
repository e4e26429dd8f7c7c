"""The MISO Channel block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pmt
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import ComplexArray
from .._limits import MAX_ANTENNAS, MAX_STREAMS
from ..channels.fading import propagate
from ..phy.samples import finite
from ..planning.csi import UNKNOWN
from ._messages.channels import decode_channel_matrix
from ._messages.plans import PLAN_TAG, tagged_sequence
from ._pmt import Pmt
from ._runtime.block import Block
from ._runtime.bounded_wait import BoundedWait

_HISTORY = 1024  # channels kept for plans that are still on their way


class miso_channel(Block):
    """The flat channel from M antennas to each user: r = H x + z.

    Ports: a complex stream per antenna and `channels` in; a complex stream per user out. The tags
    of input 0 go to every output.

    Args:
        antennas: M.
        users: The number of outputs.
        noise: The variance of z, one number or one per user. It may be 0.
        channel: H, (users, antennas), until a message or `set_channel` changes it. None is all zeros.
        follow_plans: Hold each channel message back until the first sample of a plan that was
            designed from it. The transmitter's knowledge is then never out of date. On a stream
            with no such plans, channels change as they arrive.
        seed: For the noise.

    Attributes:
        bad_samples: The number of NaN or infinite input samples, which were taken as 0.
    """

    def __init__(
        self,
        antennas: int = 2,
        users: int = 4,
        noise: float | Sequence[float] = 0.1,
        *,
        channel: ArrayLike | None = None,
        follow_plans: bool = True,
        seed: int = 0,
    ) -> None:
        users = _checks.integer("users", users, 1, MAX_STREAMS)
        antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        super().__init__([np.complex64] * antennas, [np.complex64] * users)
        self._shape = (users, antennas)
        self._rng = np.random.default_rng(_checks.integer("seed", seed))
        self._history: dict[int, ComplexArray] = {}
        self._patience = BoundedWait()
        self._has_plans = False  # whether the stream's plans say which channel they are for
        self.bad_samples = 0
        finite(np.zeros(1, np.complex64))  # compiles now
        self.set_channel(channel)
        self.set_noise(noise)
        self.set_follow_plans(follow_plans)
        self._listen("channels", self._on_channels)

    def set_channel(self, channel: ArrayLike | None) -> None:
        """Change H at once."""
        H = np.zeros(self._shape) if channel is None else _checks.complex_array("channel", channel, self._shape)
        self._H = H.astype(np.complex64)
        self._fixed = channel is not None

    def set_noise(self, noise: float | Sequence[float]) -> None:
        """Change the noise variance."""
        variances = _checks.per_user("noise", noise, self._shape[0], zero_ok=True)
        self._deviation = np.sqrt(variances / 2).astype(np.float32)

    def set_follow_plans(self, follow_plans: bool) -> None:
        """Choose when channel messages take effect."""
        self._follow = bool(follow_plans)

    def _on_channels(self, message: Pmt) -> None:
        users, rows, sequence = decode_channel_matrix(message)
        if rows.shape[1] != self._shape[1] or users.max(initial=0) >= self._shape[0]:
            raise ValueError(
                f"channels of shape {rows.shape}, for users up to {users.max(initial=0)}, do not fit "
                f"{self._shape[0]} users and {self._shape[1]} antennas."
            )
        H = self._history.get(sequence, self._H).copy()
        H[users] = rows
        if sequence != UNKNOWN:
            self._history[sequence] = H
            if len(self._history) > _HISTORY:
                del self._history[next(iter(self._history))]
        self._fixed = sequence == UNKNOWN
        if self._fixed or not (self._follow and self._has_plans):
            self._H = H

    def _enter_plan(self, tag_value: Pmt) -> bool:
        """Switch to the channel that a plan was designed from. Return False while it is still to come."""
        try:
            sequence = tagged_sequence(tag_value)[1]
        except ValueError as error:
            self._drop("a plan tag", error)
            return True
        self._has_plans = sequence is not None
        if sequence in self._history:
            self._H = self._history[sequence]
            self._patience.renew()
        elif sequence is not None and not self._fixed:
            if sequence > max(self._history, default=UNKNOWN) and self._patience.lasts():
                return False
            self._warn(
                f"a plan was designed for channel {sequence}, which is not here. Connect the source's truth port."
            )
        return True

    def _carry(self, inputs: list[ComplexArray], outputs: list[ComplexArray], start: int, stop: int) -> None:
        """Send a stretch of the inputs through the present channel."""
        if start == stop:
            return
        antennas, bad = zip(*(finite(stream[start:stop]) for stream in inputs))
        self.bad_samples += sum(bad)
        received = propagate(self._H, antennas)
        deviation = self._deviation
        if deviation.any():  # drawn sample by sample, so that buffer sizes do not change a seeded run
            noise = self._rng.standard_normal((stop - start, self._shape[0], 2), np.float32)
            noise *= deviation.repeat(2).reshape(-1, 2)  # real times real, over whole rows, is the fast way
            received += noise.view(np.complex64)[..., 0].T
        for out, samples in zip(outputs, received):
            out[start:stop] = samples

    def general_work(self, input_items: list[ComplexArray], output_items: list[ComplexArray]) -> int:
        self._catch_up()
        count = min(map(len, [output_items[0], *input_items]))
        first = self.nitems_read(0)
        tags = sorted(self.get_tags_in_window(0, 0, count), key=lambda tag: tag.offset)
        done = 0
        for tag in tags:
            if self._follow and pmt.eq(tag.key, PLAN_TAG):
                self._carry(input_items, output_items, done, tag.offset - first)
                done = tag.offset - first
                if not self._enter_plan(tag.value):
                    count = done
                    break
        if not count:
            return self._idle()
        self._carry(input_items, output_items, done, count)
        shift = self.nitems_written(0) - first
        for tag in tags:
            if tag.offset < first + count:
                fields = tag.offset + shift, tag.key, tag.value
                for port in range(len(output_items)):
                    self.add_item_tag(port, *fields)
        self.consume_each(count)
        return count
