"""When frames go on air and when to assemble them, in samples of the radio's clock."""

import math

_FIRST_LEAD = 0.01  # seconds, as are the next two
_LEAST_LEAD = 0.004
_MOST_LEAD = 0.25
_GROWTH = 2.0  # for an incident
_LASTING_GROWTH = 1.3  # the part of that which stays, if incidents repeat
_STEP_SECONDS = 0.005  # a step is a frame, or this much of shorter ones
_SHRINKAGE = 0.998  # for a step: in balance, 0.8% of steps have an incident
_STALL_STEPS = 10  # within which incidents are of one stall
_CALM_STEPS = 300  # between incidents, past which the later one is taken for a stall that is over
_RECOVERY_SECONDS = 0.1  # in which the lead that such a stall added falls by a factor of e
_STALL_SECONDS = 0.02  # of lateness, which no lead worth having would have covered
_NUDGE = 1.25  # for a frame that is put off, which costs air time but no data
_BLIND_LEAD = 0.1  # seconds: all that is known of the radio's time then comes from reports, which can be that late
_IN_FLIGHT = 8  # bursts already in the buffers, whose late reports say nothing about a new anchor


class Timetable:
    """Gives each frame its time, a fixed period apart, and moves ahead when that time cannot be kept.

    Told the radio's time, it has each frame assembled only `lead` before it goes on air. The
    radio's queue then stays nearly empty, however deep it is, and so adds nothing to a plan's age.

    Attributes:
        lead: In samples. It grows after a late burst or an underflow, and shrinks again: soon after a lone one.
        put_off: The number of frames that were assembled too late for their time, and got a later one.
        paced: Whether the radio's time was known for the latest frame.
        late: The number of late bursts. A radio reports each packet of one, on each channel.
    """

    def __init__(self, period: int, grid: int, sample_rate: float, timed: bool) -> None:
        self._period = period
        self._grid = grid
        self._rate = sample_rate
        self._timed = timed
        self._step = max(period, _STEP_SECONDS * sample_rate)
        self.lead = _FIRST_LEAD * sample_rate
        self._needed = self.lead  # what repeated incidents have shown this computer to need
        self._last_incident = -math.inf
        self.late = 0
        self.put_off = 0
        self._next = self._since_jump = 0
        self.paced = False
        self._counted_until = self._grown_for = -math.inf  # reports of earlier times are of known incidents
        self._counted_frame = -1

    def begin(self, time: float) -> None:
        """Send the next frame no earlier than `time`."""
        self._next = self._grid * math.ceil(max(time, self._next) / self._grid)
        self._since_jump = 0

    def restart(self, now: float) -> None:
        """Send the next frame as soon as may be, since the radio's clock has been set to `now`."""
        self._next = 0
        self._counted_until = -math.inf
        self._grown_for = -math.inf
        self.begin(now + self.lead if self._timed else now)

    def wait(self, now: float) -> float:
        """Return the samples that are still to pass before the next frame is to be assembled."""
        return self._next - self.lead - now

    def next_frame(self, now: float | None = None) -> int:
        """Return the next frame's time. One that the radio's time has overtaken is put off, not sent late."""
        self.paced = now is not None
        if now is not None:
            margin = min(self.lead, _FIRST_LEAD * self._rate) / 2 if self._timed else 0
            if self._next < now + margin:
                if now < self._next + _STALL_SECONDS * self._rate:
                    self._lengthen(_NUDGE)
                self.put_off += 1
                self.begin(now + self.lead if self._timed else now)
            self._shorten()
        self._next += self._period
        self._since_jump += 1
        return self._next - self._period

    def _lengthen(self, factor: float) -> None:
        self.lead = min(self.lead * factor, _MOST_LEAD * self._rate)
        steps = (self._next - self._last_incident) / self._step
        if 0 <= steps < _STALL_STEPS:
            return
        if steps < _CALM_STEPS:
            self._needed = min(self._needed * _LASTING_GROWTH, self.lead)
        self._last_incident = self._next

    def _shorten(self) -> None:
        seconds = self._period / self._rate
        self._needed = max(self._needed * _SHRINKAGE ** (self._period / self._step), _LEAST_LEAD * self._rate)
        self.lead = self._needed + (self.lead - self._needed) * math.exp(-seconds / _RECOVERY_SECONDS)

    def on_late(self, now: float | None) -> None:
        """Note a report of a late packet. `now` is the radio's time, if the report gave one."""
        now = self._credible(now)
        if now is None and self._counted_frame != self._next:
            self.late += 1
            self._counted_frame = self._next
        elif now is not None and now >= self._counted_until:
            self.late += 1
            self._counted_until = now + 0.95 * self._period
        blind_lead = _BLIND_LEAD * self._rate
        if self.paced:
            self._grow(now)
        elif now is not None and self._next < now + blind_lead / 2:
            self.begin(now + blind_lead)
        elif self._since_jump > _IN_FLIGHT:
            self.begin(self._next + blind_lead)

    def on_underflow(self, now: float | None) -> None:
        """Note that the radio ran dry."""
        if self.paced:
            self._grow(self._credible(now))

    def _credible(self, now: float | None) -> float | None:
        """With the radio's time known, a report from its future is garbled, or from before its clock was set."""
        return None if self.paced and now is not None and now > self._next + _MOST_LEAD * self._rate else now

    def _grow(self, now: float | None) -> None:
        """Lengthen the lead, unless the report may be of a frame from before it last grew."""
        if (self._next - _IN_FLIGHT * self._period if now is None else now) >= self._grown_for:
            self._lengthen(_GROWTH)
            self._grown_for = max(self._next, now or 0) + self._period
