"""The Precoder block."""

from __future__ import annotations

from collections import Counter, deque

import numpy as np

from .. import _checks
from .._arrays import ByteArray, ComplexArray
from .._limits import MAX_ANTENNAS, MAX_BACKLOG, MAX_STREAMS
from ..planning.csi import strays
from ..planning.plan import Plan
from ..precoding.symbols import Modulator
from ._binary_plans import decode_binary_plan
from ._messages.plans import PLAN_TAG, encode_plan
from ._pmt import Pmt, dictionary
from ._runtime.block import Block


class precoder(Block):
    """Turns the scheduled users' bits into one complex stream per antenna: x = U s.

    Ports: a byte stream per user (one bit in each byte) and `plan` in; a complex stream per
    antenna and `done` out. A plan starts at one sample on all antennas, which is tagged
    `mpe_plan`. The bits of users outside the plan wait. A QPSK user, which stands twice in a
    plan, gives two bits to each symbol: the first to its first column. Every stream is BPSK: a plan
    with PAM or QAM is refused.

    Args:
        antennas: M.
        users: The number of inputs. Input j is user j.
        symbols_per_plan: 0 keeps a plan until a newer one comes. Otherwise plans queue, each is
            sent for exactly this many symbols, and `done` reports its end.
    """

    def __init__(self, antennas: int = 2, users: int = 4, *, symbols_per_plan: int = 0) -> None:
        self._antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._users = _checks.integer("users", users, 1, MAX_STREAMS)
        super().__init__([np.uint8] * self._users, [np.complex64] * self._antennas, publishes=("done",))
        self._waiting: deque[tuple[Plan, Pmt]] = deque()
        self._current: tuple[Plan, Pmt] | None = None
        self._served: dict[int, int] = {}  # each user's bits to a symbol, in the order of the columns
        self._needs = [0] * self._users
        self._sent = 0
        self._tagged = False
        self.set_symbols_per_plan(symbols_per_plan)
        self._listen("plan", self._on_plan)
        self._modulator = Modulator(np.ones((1, 1), complex))
        self._modulator.modulate([np.zeros(1, np.uint8)], [np.zeros(1, np.complex64)], 1)  # compiles now

    def set_symbols_per_plan(self, symbols_per_plan: int) -> None:
        """Change how long each plan lasts."""
        self._symbols_per_plan = _checks.integer("symbols_per_plan", symbols_per_plan)
        self._wake()

    def start(self) -> bool:
        self._tagged = False  # a restart empties the buffers, and their tags with them
        return super().start()

    def _on_plan(self, message: Pmt) -> None:
        designed = decode_binary_plan(message)
        plan = designed.fitted(self._antennas, self._users)
        if note := strays(designed.users, plan.users):
            self._drop("part of a plan", note)
            message = encode_plan(plan)
        if not self._symbols_per_plan:
            self._waiting.clear()
        elif len(self._waiting) >= MAX_BACKLOG:
            raise ValueError(f"{MAX_BACKLOG} plans are already waiting their turn.")
        self._waiting.append((plan, message))

    def _settle(self) -> None:
        """End the current plan if its time is up, and start the next."""
        length = self._symbols_per_plan
        if self._current is not None and length and self._sent >= length:
            self._publish("done", dictionary({"plan_id": self._current[0].plan_id}))
            self._current = None
            self._needs = [0] * self._users
        if self._waiting and (self._current is None or not length):
            self._current = self._waiting.popleft() if length else self._waiting.pop()
            if not length:
                self._waiting.clear()
            plan = self._current[0]
            self._served = Counter(plan.users.tolist())
            self._modulator = Modulator(plan.U)
            self._needs = np.bincount(plan.users, minlength=self._users).tolist()
            self._sent = 0
            self._tagged = False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self._needs

    def general_work(self, input_items: list[ByteArray], output_items: list[ComplexArray]) -> int:
        self._catch_up()
        if self._current is None:
            return self._idle()
        served = self._served.items()
        length = self._symbols_per_plan
        count = min([len(output_items[0]), *(len(input_items[user]) // width for user, width in served)])
        if length:
            count = max(min(count, length - self._sent), 0)
        if count and not self._tagged:
            for port in range(self._antennas):
                self.add_item_tag(port, self.nitems_written(port), PLAN_TAG, self._current[1])
            self._tagged = True
        bits: list[ByteArray] = []
        for user, width in served:
            items = input_items[user]
            bits += [items] if width == 1 else [items[first : width * count : width].copy() for first in range(width)]
        self._modulator.modulate(bits, output_items, count)
        for user, width in served:
            self.consume(user, width * count)
        self._sent += count
        if length:
            self._settle()
        return count
