"""The base station's dry run: all that `gr-mpe tx --dry-run` does."""

import contextlib
import math
import statistics
import tempfile
import time
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pmt
from gnuradio import blocks, gr

from ...mac.arq.selective_repeat import Acknowledgement
from ...phy.waveforms import frame_seconds, make_waveform
from ...settings import REPORT_PERIOD, LinkSettings, PlanningSettings
from ..announcement import encode_announcement
from ..base_station import base_station
from ..flowgraph import Flowgraph
from ..running import Callbacks, Result
from ..transmitting import station_arguments
from .burst_probe import burst_probe
from .measuring import INTERRUPTED, judged, keep_calling, measuring_seconds
from .reports import DOPPLER, SNR_DB, FrameOnAir, Room
from .users import MadeUpUsers
from .verdict import PLANNING, SAMPLES, Measurement

USUAL_USERS = 8
_PACKET_BYTES = 1500
_FIRST_PLAN_SECONDS = 10.0  # the longest wait for anyone to be served
_SETTLING_SECONDS = 1.0


def _outcomes(status: Mapping[str, Any]) -> dict[int, float]:
    """Return the packet error rate that a frame's plan predicts for each user."""
    if status.get("packet_error_rate") is None:
        return {}
    by_user = defaultdict(list)
    for user, rate in zip(status["users"].tolist(), status["packet_error_rate"].tolist()):
        by_user[user].append(rate)
    return {user: sum(rates) / len(rates) for user, rates in by_user.items()}


class TxDryRun:
    """A base station between made-up users and sinks that keep nothing.

    Args:
        users: Their ids.
        packets: Keep every user's queue full, with retransmission, instead of sending the test pattern.
        options: Further arguments of `base_station`.

    Attributes:
        station: The `base_station`.
        made_up: Its users.
    """

    def __init__(
        self,
        link: LinkSettings,
        planning: PlanningSettings,
        users: Sequence[int] = range(USUAL_USERS),
        packets: bool = False,
        **options: Any,
    ) -> None:
        self._link = link
        self._users = users
        self._packets = packets
        self._frame_seconds = frame_seconds(link)
        self._report_due = -math.inf
        self._last_sequence = -1
        self._delays = array("d")
        self._served = array("H")
        self._graph = Flowgraph(real_time=True)
        waveform = make_waveform(link)
        with contextlib.ExitStack() as stack:
            address = f"ipc://{stack.enter_context(tempfile.TemporaryDirectory())}/feedback"
            room = Room(users, link.antennas, waveform.fft_size, link.prefix)
            announcements = [pmt.serialize_str(encode_announcement(user, link, None)) for user in users]
            self.made_up = stack.enter_context(contextlib.closing(MadeUpUsers(room, address, announcements)))
            arguments = station_arguments(link, planning)
            arguments.update(feedback=address, clock=time.monotonic, burst=True)
            arguments.update(test_pattern=not packets, retransmit=packets)
            self.station = base_station(**arguments | options)
            stack.callback(self.station.close)
            self._probe = burst_probe(waveform.samples, self._on_bursts)
            self._graph.connect(self.station, self._probe)
            self._graph.chain("async_msgs", self._probe, self.station)
            for antenna in range(1, link.antennas):
                self._graph.connect((self.station, antenna), blocks.null_sink(gr.sizeof_gr_complex))
            self._packet = bytes(min(_PACKET_BYTES, self.station.largest_packet))
            self._resources = stack.pop_all()

    def _acknowledgements(self) -> dict[int, bytes]:
        """Return what receivers that miss nothing would acknowledge. The first of each opens its session."""
        if not self._packets:
            return {}
        on_air = self.station.transmitter.all_acknowledged()
        return {user: (on_air.get(user) or Acknowledgement(user, 0, 0, 0)).pack() for user in self._users}

    def _on_bursts(self) -> None:
        status = self.station.status()
        if not status or status["sequence"] == self._last_sequence:
            return
        self._last_sequence = status["sequence"]
        self._served.append(len(set(status["users"].tolist())))
        if status["delay"] is not None:
            self._delays.append(status["delay"])
        air_time = status["air_time"]
        if air_time < self._report_due:
            return
        self._report_due = max(self._report_due + REPORT_PERIOD, air_time)
        frame = FrameOnAir(
            epoch=status["epoch"],
            sequence=status["sequence"],
            air_time=air_time,
            end_time=air_time + self._frame_seconds,
            outcomes=_outcomes(status),
            frame_bits=status["frame_bits"],
            acknowledgements=self._acknowledgements(),
        )
        self.made_up.hear(frame)

    def _tend(self) -> None:
        self.made_up.check()
        if self._packets:
            for user in self._users:
                while self.station.send(user, self._packet):
                    pass

    def _is_serving(self) -> bool:
        self._tend()
        return bool(self._delays and any(self._served)) or bool(self.station.failure)

    @contextlib.contextmanager
    def running(self, callbacks: Callbacks) -> Iterator[None]:
        """Run for the length of a `with` statement, which begins once the loop has settled. It runs only once."""
        with self._resources, self._graph.running():
            keep_calling(self._is_serving, _FIRST_PLAN_SECONDS, callbacks)
            keep_calling(self._tend, _SETTLING_SECONDS, callbacks)
            yield

    def measure(self, seconds: float, callbacks: Callbacks) -> Measurement:
        """Watch the running station for so long."""
        self._delays = array("d")
        self._served = array("H")
        began = time.monotonic()
        cpu_before = time.process_time()
        bursts_before = self._probe.bursts
        late_before = self._probe.late
        keep_calling(self._tend, seconds, callbacks)
        elapsed = time.monotonic() - began
        bursts = self._probe.bursts - bursts_before
        delays = self._delays[:]
        served = self._served[:]
        allowed = self._frame_seconds / self.station.status().get("frame_seconds", self._frame_seconds)
        return Measurement(
            air_share=min(bursts * self._frame_seconds / elapsed, allowed),  # whole bursts are counted
            allowed_share=allowed,
            late_share=(self._probe.late - late_before) / max(bursts, 1),
            median_delay=statistics.median(delays) if delays else None,
            users_served=statistics.fmean(served) if served else 0.0,
            median_users=statistics.median(served) if served else 0.0,
            loads={
                SAMPLES: (time.process_time() - cpu_before) / elapsed,
                PLANNING: self.station.stats()["planner_load"],
            },
        )


def _summary(measured: Measurement) -> str:
    age = "" if measured.median_delay is None else f", with plans {1e3 * measured.median_delay:.0f} ms old"
    return (
        f"Filled {measured.air_share:.1%} of the air, of the {measured.allowed_share:.1%} that the gaps leave; "
        f"{measured.late_share:.1%} of the bursts were late.\nServed {measured.users_served:.1f} users at a time{age}."
    )


def run_tx_dry_run(
    link: LinkSettings | None = None,
    planning: PlanningSettings | None = None,
    *,
    users: Sequence[int] = range(USUAL_USERS),
    packets: bool = False,
    seconds: float | None = None,
    callbacks: Callbacks | None = None,
    **options: Any,
) -> Result:
    """Run a base station against the wall clock, and fail if this computer does not keep up.

    Args:
        link, planning: As the station is to have them.
        users, packets, options: See `TxDryRun`.
        seconds: How long to measure for, once the loop has settled.
        callbacks: For notices, and to stop it.
    """
    link = link or LinkSettings()
    callbacks = callbacks or Callbacks()
    seconds = measuring_seconds(seconds, link)
    run = TxDryRun(link, planning or PlanningSettings(), users, packets, **options)
    try:
        with run.running(callbacks):
            callbacks.notice(
                f"Dry run for {seconds:.3g} s, with no radio: {len(users)} made-up user(s) at {SNR_DB:g} dB and "
                f"{DOPPLER:g} Hz of Doppler, who get {'packets' if packets else 'the test pattern'}"
            )
            measured = run.measure(seconds, callbacks)
            planning_failure = run.station.failure
    except KeyboardInterrupt:
        return Result({}, "Stopped.", [INTERRUPTED])
    result = judged(measured, link, _summary(measured), {})
    if planning_failure:
        return Result(result.stats, _summary(measured), [f"this end could make no plan: {planning_failure}"])
    if result.failures and run.station.transmitter.slow_call:
        return Result(result.stats, _summary(measured), [f"planning is too slow: {run.station.transmitter.slow_call}"])
    return result
