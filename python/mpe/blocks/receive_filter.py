"""The Receive Filter block."""

from __future__ import annotations

import cmath
import contextlib
import math

import numpy as np
from gnuradio import gr

from .. import _checks
from .._limits import MAX_BACKLOG
from ..phy.samples import finite
from ..planning.plan import Plan
from ..precoding.symbols import detect
from ._binary_plans import decode_binary_plan
from ._messages.plans import BER_TAG, PLAN_TAG, serves, tagged_sequence
from ._pmt import Pmt, encode
from ._runtime.block import Block
from ._runtime.bounded_wait import BoundedWait

TAP_SOURCES = ("tags", "message")
Share = tuple[list[complex], float] | None  # a user's taps and mean predicted BER, or None if it is not served


class receive_filter(Block):
    """One user's single tap and decision: sign(Re(tap r)).

    Ports: a complex stream and `plan` in; bits, soft values (optional) and tap r (optional) out.
    Samples of plans that do not serve this user give no output. Each plan's first output is
    tagged with its predicted BER. A QPSK user has two taps, and so two outputs for each sample, in
    the plan's order; the tag holds their mean. Every stream is BPSK: a plan with PAM or QAM is refused.

    Args:
        user: This user's id.
        tap_source: "tags" reads each plan from its stream tag. "message" takes plans from the
            port, and starts each at the tag with its id, or at once on a stream with no plan tags.
        tap: A tap to use until the first plan. None gives no output until then.

    Attributes:
        bad_samples: The number of NaN or infinite input samples, which were taken as 0.
    """

    def __init__(self, user: int = 0, *, tap_source: str = "tags", tap: complex | None = None) -> None:
        super().__init__([np.complex64], gr.py_io_signature(1, 3, [np.uint8, np.float32, np.complex64]))
        self._user = _checks.integer("user", user)
        self._from_tags = _checks.choice("tap_source", tap_source, TAP_SOURCES) == "tags"
        self._shares: dict[int | None, Share] = {}
        self._patience = BoundedWait()
        self._stream_is_tagged = False
        self._announced: Share = None
        self.bad_samples = 0
        self.set_output_multiple(2)  # so that there is always room for a QPSK symbol
        self.set_tap(tap)
        finite(np.zeros(1, np.complex64))  # compiles now
        self._listen("plan", self._on_plan)

    def set_tap(self, tap: complex | None) -> None:
        """Use a tap from now until the next plan. Only its angle counts."""
        if tap is None:
            self._share: Share = None
        elif checked := complex(_checks.complex_array("tap", tap, ())):
            self._share = [cmath.exp(1j * cmath.phase(checked))], math.nan
        else:
            raise ValueError("tap must not be 0. Use None for no output.")

    def _share_in(self, plan: Plan) -> Share:
        slots = np.flatnonzero(plan.users == self._user)
        if not len(slots):
            return None
        predicted = math.nan if plan.error_probability is None else sum(plan.error_probability[slots]) / len(slots)
        return plan.taps[slots].tolist(), predicted

    def _on_plan(self, message: Pmt) -> None:
        plan = decode_binary_plan(message)
        if not self._from_tags:
            self._shares[plan.plan_id] = self._share_in(plan)
            if len(self._shares) > 2 * MAX_BACKLOG:
                del self._shares[next(iter(self._shares))]
            if not self._stream_is_tagged:
                self._share = self._shares[plan.plan_id]

    def _enter_plan(self, tag_value: Pmt) -> bool:
        """Switch to a tag's plan. Return False while its message is still to come."""
        self._stream_is_tagged = True
        self._share = None  # never keep a tap for another plan's samples
        try:
            if self._from_tags:
                self._share = self._share_in(decode_binary_plan(tag_value)) if serves(tag_value, self._user) else None
            elif (plan_id := tagged_sequence(tag_value)[0]) in self._shares:
                self._share = self._shares[plan_id]
                self._patience.renew()
            elif self._patience.lasts():
                return False
            else:
                raise ValueError(f"plan {plan_id} has not come to the plan port, so its samples are skipped.")
        except (ValueError, RuntimeError) as error:
            self._drop("a plan tag", error)
        return True

    def _unserved(self, count: int) -> int:
        """Return how many samples come before a plan that may serve this user. Most users are in few plans."""
        tags = self.get_tags_in_window(0, 1, count, PLAN_TAG)
        for tag in sorted(tags, key=lambda tag: tag.offset):
            with contextlib.suppress(ValueError, RuntimeError):  # a bad tag is counted when its turn comes
                if not serves(tag.value, self._user):
                    continue
            return int(tag.offset - self.nitems_read(0))
        return count

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._catch_up()
        tags, count = self._next_tags(min(len(input_items[0]), len(output_items[0])), PLAN_TAG)
        if tags and not self._enter_plan(tags[-1].value):
            return self._idle()
        share = self._share
        if share is None:
            self.consume(0, self._unserved(len(input_items[0])) if self._from_tags else count)
            return 0
        taps, predicted = share
        width = len(taps)
        count = min(count, len(output_items[0]) // width)
        samples, bad = finite(input_items[0][:count])
        self.bad_samples += bad
        for first, tap in enumerate(taps):
            for out, values in zip(output_items, detect(samples, tap)):
                out[first : width * count : width] = values
        if share is not self._announced:
            for port in range(len(output_items)):
                self.add_item_tag(port, self.nitems_written(port), BER_TAG, encode(predicted))
            self._announced = share
        self.consume(0, count)
        return width * count
