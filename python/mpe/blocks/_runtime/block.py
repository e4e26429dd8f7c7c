"""What all blocks share: the guard against bad messages, bounded inboxes, and staying alive."""

import functools
import itertools
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import pmt
from gnuradio import gr

from ..._limits import MAX_BACKLOG
from .._pmt import Pmt, symbol
from . import gil
from .lifetime import keep_alive
from .shortcuts import DirectBuffers, ThreadState

_WAKE = "_wake"
_SYSTEM = "system"
_MESSAGE_SECONDS = 0.002  # that a stream block spends on messages before its samples get a turn
_RETRY_SECONDS = 0.02
_POLL_SECONDS = 0.0005
_IDLE_SECONDS = 0.02
_ALWAYS_LOGGED = 10  # faults; after them, one a second
# A Python block forwards these to its C++ half on every call, which costs more than they do.
_OFTEN_CALLED = (
    "add_item_tag", "consume", "consume_each", "delete_head_nowait", "empty_handled_p", "get_tags_in_window",
    "message_port_pub", "nitems_read", "nitems_written", "nmsgs", "post",
)  # fmt: skip


class Block(DirectBuffers):
    """A block whose thread survives any message.

    Attributes:
        dropped: The number of messages and tags that were bad, or that a flood pushed out.
        last_error: What was wrong with the latest of them.
    """

    def __init__(self, in_sig: Any = None, out_sig: Any = None, publishes: Sequence[str] = ()) -> None:
        super().__init__(type(self).__name__, in_sig, out_sig)
        for name in _OFTEN_CALLED:
            setattr(self, name, getattr(self, name))
        self.dropped = 0
        self.last_error = ""
        self._faults = 0
        self._logged_at = 0.0
        self._has_streams = bool(in_sig or out_sig)
        self._inboxes: dict[str, tuple[deque[Pmt], Callable[[Pmt], None]]] = {}
        self._credit = _MESSAGE_SECONDS
        self._timer: threading.Timer | None = None
        self._timer_due = 0.0
        self._running = False
        self._keeps_to_a_clock = False
        self._thread_state = ThreadState()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if in_sig and not out_sig:  # it still gets all its input, and a starved one is asked for one forecast, not 15
            self.set_max_noutput_items(1)
        for port in publishes:
            self.message_port_register_out(symbol(port))
        self._listen(_WAKE, lambda _: None)

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return super().to_basic_block()

    def _listen(self, port: str, handler: Callable[[Pmt], None]) -> None:
        """Add a message input. The handler rejects a message by raising, before it changes any state."""
        self._inboxes[port] = deque(), handler
        entry: Any = functools.partial(self._arrived, port)
        entry.__name__ = f"_arrived_at_{port}"  # GNU Radio finds a handler by its name
        setattr(self, entry.__name__, entry)
        if port != _SYSTEM:
            self.message_port_register_in(symbol(port))
        self.set_msg_handler(symbol(port), entry)

    def _outlive_senders(self, handler: Callable[[], None]) -> None:
        """Call a handler when a block that sends us messages ends. The scheduler would end this block too."""
        self._listen(_SYSTEM, lambda _: handler())

    def _finish(self) -> None:
        """End a block that has no streams."""
        self.post(symbol(_SYSTEM), pmt.cons(symbol("done"), pmt.from_long(1)))

    def _settle(self) -> None:
        """Act on a whole batch of messages at once. It runs after each batch, and after `_wake`."""

    def _publish(self, port: str, message: Pmt) -> None:
        self.message_port_pub(symbol(port), message)

    def _is_heard(self, port: str) -> bool:
        """Whether an output port is connected. That is known from `start` on."""
        return not pmt.is_null(self.message_subscribers(symbol(port)))

    def _wake(self) -> None:
        """Have the block's own thread run `_settle`. Setters use it, since they run on other threads."""
        self.post(symbol(_WAKE), pmt.PMT_T)

    def _wake_in(self, seconds: float) -> None:
        """Wake the block later, unless a wake is due sooner."""
        due = time.monotonic() + seconds
        timer = self._timer
        if self._running and (timer is None or due < self._timer_due - 0.001):
            if timer is not None:
                timer.cancel()
            self._timer_due = due
            self._timer = threading.Timer(seconds, self._ring)
            self._timer.daemon = True
            self._timer.start()

    def _ring(self) -> None:
        self._timer = None
        self._wake()

    def _warn(self, text: str) -> None:
        self._faults += 1
        if self._faults <= _ALWAYS_LOGGED or time.monotonic() > self._logged_at + 1:
            self._logged_at = time.monotonic()
            suffix = f" ({self._faults} faults so far)" if self._faults > _ALWAYS_LOGGED else ""
            # Early 3.10 releases give Python blocks no logger. To later ones, braces are format fields.
            log = self.logger.warn if hasattr(self, "logger") else logging.getLogger(self.name()).warning
            log((text + suffix).translate(str.maketrans("{}", "()")))

    def _drop(self, what: str, reason: object) -> None:
        self.last_error = str(reason)
        self.dropped += 1
        self._warn(f"dropped {what}: {reason}")

    def _guarded(self, what: str, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:  # whatever it is, it would end the block's thread
            self._drop(what, error)

    def _queue(self, port: str, message: Pmt | None) -> None:
        """Move a port's messages from the scheduler's unbounded queue into the bounded inbox."""
        inbox, _ = self._inboxes[port]
        key = symbol(port)
        waiting = (self.delete_head_nowait(key) for _ in range(self.nmsgs(key)))
        shed = 0
        for arrival in waiting if message is None else itertools.chain([message], waiting):
            inbox.append(arrival)
            if len(inbox) > MAX_BACKLOG:
                inbox.popleft()
                shed += 1
        if shed:
            self.dropped += shed - 1
            self._drop(f"{shed} message(s) on port {port}", f"more than {MAX_BACKLOG} were waiting.")

    def _arrived(self, port: str, message: Pmt) -> None:
        self._queue(port, message)
        if port == _WAKE or not self._has_streams:
            self._credit = _MESSAGE_SECONDS
        if self._credit > 0:
            self._read_ports()
        else:
            self._wake_in(_RETRY_SECONDS)

    def _read_ports(self) -> None:
        for port in self._inboxes:
            self._queue(port, None)
        self._read_inboxes()

    def _read_inboxes(self) -> None:
        """Handle what is waiting, or as much of it as there is time for.

        The scheduler runs no work until the ports are empty, so a stream block stops when its time
        is spent. Any block stops when a flood is building up behind it, and goes back to shed it.
        """
        deadline = time.perf_counter() + self._credit
        for port, (inbox, handler) in self._inboxes.items():
            while inbox:
                self._guarded(f"a message on port {port}", handler, inbox.popleft())
                overdue = inbox and time.perf_counter() > deadline
                if overdue and (self._has_streams or self.nmsgs(symbol(port)) > MAX_BACKLOG // 4):
                    self._wake_in(_RETRY_SECONDS)
                    break
        self._guarded("an update", self._settle)
        self._credit = deadline - time.perf_counter()

    def _catch_up(self) -> None:
        """Give messages a new turn. A stream block with message inputs calls it at the top of its work."""
        spent = self._credit <= 0
        self._credit = _MESSAGE_SECONDS
        if spent:
            self._read_inboxes()

    def _idle(self) -> int:
        """End a work call that has to wait for a message. The scheduler would otherwise spin."""
        deadline = time.monotonic() + _IDLE_SECONDS
        while self.empty_handled_p() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        return 0

    def _prepare_for_real_time(self, items: int) -> None:
        """Have one work call move up to this many items, and every thread wait less for the GIL while this runs."""
        self._keeps_to_a_clock = True
        self._hold(items)

    def _hold(self, items: int) -> None:
        """Give each output a buffer of at least this many items."""
        if hasattr(self, "set_log_level"):
            self.set_log_level("warn")  # the next call announces itself
        self.set_min_output_buffer(items)

    def _sleep(self, seconds: float) -> int:
        """End a work call that has to wait for a time. Messages are read before the next."""
        self._pause(min(seconds, _IDLE_SECONDS))
        if not self._in_types:  # a source that gave nothing is left alone for a quarter second, unless a message comes
            self._wake()
        return 0

    def _pause(self, seconds: float) -> None:
        """Let up to so much time pass."""
        time.sleep(seconds)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def _next_tags(self, count: int, key: Pmt | None = None) -> tuple[list[Any], int]:
        """Return the tags on input 0's next item, and how many of `count` items come before any later tag."""
        start = self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, count, *(() if key is None else (key,)))
        later = [tag.offset - start for tag in tags if tag.offset > start]
        return [tag for tag in tags if tag.offset == start], min(later, default=count)

    def start(self) -> bool:
        self._running = True
        self._thread_state.keep()
        if self._keeps_to_a_clock:
            gil.hurry(self)
        self._wake()
        return True

    def stop(self) -> bool:
        self._running = False
        timer, self._timer = self._timer, None
        if timer is not None:
            timer.cancel()
        gil.relax(self)
        self._thread_state.free()
        return True
