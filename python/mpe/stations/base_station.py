"""The Base Station block."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

from gnuradio import gr

from .. import _checks
from .._fields import keywords_from
from ..blocks._runtime.lifetime import Hierarchy
from ..io.keys import read_key
from ..mac.tx.sizes import packet_bits
from ..phy.waveform import DEFAULT_PEAK
from ..phy.waveforms import frame_seconds, make_waveform
from ..planning.planner import resolved
from ..selection.schemes import Scheme
from ..settings import FEEDBACK_ADDRESS, USUAL_GAP, ByUser, LinkSettings, Method, PlanningSettings
from ..streams import MODULATIONS
from .control.messages import Setup
from .control.process import PlannerProcess
from .control.station_transmitter import PLANNER_PORTS, station_transmitter
from .network.ports import check_network, ports_by_user
from .network.router import Router


def max_age_of(link: LinkSettings, feedback_delay: float) -> float:
    """Return the seconds after which a silent user leaves. A plan lasts twice as long."""
    return max(0.5, 10 * frame_seconds(link)) + feedback_delay


def users_in_a_frame(link: LinkSettings, planning: PlanningSettings) -> int:
    """Return the most users that the frame, the precoder and the settings allow."""
    room = make_waveform(link).slots // min(MODULATIONS[planning.modulation].axes)
    scheme = Scheme(planning.selector, planning.precoder, planning.modulation)
    return scheme.max_users(link.antennas, limit=min(room, planning.max_users or room))


def _derived(
    link: LinkSettings, retransmit: bool, frame_bits: int | None, wanted: PlanningSettings, test_pattern: bool
) -> PlanningSettings:
    """Have the planner count the packets that are really sent, and keep within a frame."""
    in_pieces = retransmit or wanted.code != "none" or wanted.modulation != "bpsk"
    return dataclasses.replace(
        wanted,
        frame_bits=frame_bits or packet_bits(link.payload_bytes, test_pattern, in_pieces),
        fair=wanted.fair or retransmit,  # or a weak user's packets would wait for ever
        max_users=users_in_a_frame(link, wanted),
    )


class base_station(Hierarchy):
    """The whole transmitting end: it takes the receivers' reports, plans, and sends frames, for a USRP Sink.

    Ports: `packets`, `async_msgs`, `retune` and `feedback` in; a complex stream per antenna, `status`, `refused` and
    `progress` (for stream_input) out, and for a recorder `plan`, `channels` and `estimate`. It plans in a process of
    its own, which ends with the block.

    Args:
        antennas: M.
        sample_rate: The radio's true rate.
        feedback: The ZeroMQ address to bind. With None or "", reports come to the port `feedback`.
        clock: Returns the radio's seconds. With it, each frame is assembled just before its time.
        selector, precoder, modulation, code, fair, max_users, priorities: As for `user_selector`. Your own function
            is called in the planner's process. With `retransmit`, selection is always fair.
        weights, power, antenna_peak: As `weights`, `power` and `peak` for `precoder_design`.
        predict: As for `channel_collector`.
        frame_bits: The packets' length to plan for. None is that of the packets that are sent.
        frequency: The carrier in Hz, if users that are tuned elsewhere are to be named.
        feedback_delay, feedback_loss: For simulations: seconds by which feedback is held back, and the share lost.
        max_delay: Seconds after its sounding at which a plan is withdrawn. None is 1, or 20 frames if longer.
        test_pattern, burst, gap, lead_in, start_time, peak, queue_packets,
            tuning, lockstep, seed, retransmit,
            spectral_mask: As for `transmitter`.
        tun: This end's addresses, as in "10.77.0.1/24". It makes a TUN interface, and routes IP packets to the users.
        tun_name: That interface's name. By default it is the first free one of mpe0, mpe1 and so on.
        udp: Instead of `tun`: a port on loopback for each user id, whose datagrams go to that user.
            Either turns `retransmit` on.
        key: A file with the secret that authenticates the feedback path.
        settings: The frame's, which `__init__` lists. A user station that differs is named in the log.

    Attributes:
        level, largest_packet: As for `transmitter`.
        transmitter: The block inside.
        interface: The TUN interface's name, or an empty string.
    """

    @keywords_from(LinkSettings)
    def __init__(
        self,
        antennas: int = LinkSettings.antennas,
        sample_rate: float = LinkSettings.sample_rate,
        *,
        feedback: str | None = FEEDBACK_ADDRESS,
        clock: Callable[[], float] | None = None,
        selector: Method = PlanningSettings.selector,
        precoder: Method = PlanningSettings.precoder,
        modulation: str = PlanningSettings.modulation,
        code: str = PlanningSettings.code,
        fair: bool = PlanningSettings.fair,
        predict: bool = PlanningSettings.predict,
        max_users: int = 0,
        priorities: ByUser = None,
        weights: ByUser = None,
        power: float = PlanningSettings.power,
        antenna_peak: float | None = None,
        frame_bits: int | None = None,
        frequency: float | None = None,
        feedback_delay: float = 0.0,
        feedback_loss: float = 0.0,
        test_pattern: bool = False,
        burst: bool = False,
        gap: float = USUAL_GAP,
        lead_in: float = 0.0,
        start_time: float = 0.5,
        peak: float = DEFAULT_PEAK,
        max_delay: float | None = None,
        queue_packets: int = 256,
        tuning: Any = None,
        lockstep: bool = False,
        seed: int | None = None,
        retransmit: bool = False,
        spectral_mask: bool = False,
        tun: str | None = None,
        tun_name: str = "",
        udp: Mapping[int, int] | None = None,
        key: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        link = LinkSettings(antennas, sample_rate, **settings)
        wanted = resolved(
            PlanningSettings(
                selector,
                precoder,
                modulation,
                code,
                fair=fair,
                predict=predict,
                power=power,
                peak=antenna_peak,
                max_users=_checks.integer("max_users", max_users) or None,
                priorities=priorities,  # type: ignore[arg-type]
                weights=weights,  # type: ignore[arg-type]
            )
        )
        if frame_bits is not None:
            frame_bits = _checks.integer("frame_bits", frame_bits, 1, 10**9)
        check_network(tun, tun_name, udp, feedback, key)
        ports = ports_by_user("udp", udp or {})
        retransmit = bool(retransmit or tun or ports)
        derive = functools.partial(_derived, link, bool(retransmit), frame_bits)
        delay = _checks.number("feedback_delay", feedback_delay, 0, 1000)
        setup = Setup(
            link=link,
            planning=derive(wanted, bool(test_pattern)),
            address=feedback or "",
            peak=_checks.number("peak", peak, 1, 4),
            max_age=max_age_of(link, delay),
            frequency=_checks.positive("frequency", frequency) if frequency else None,
            feedback_delay=delay,
            feedback_loss=_checks.number("feedback_loss", feedback_loss, 0, 1),
            seed=None if seed is None else _checks.integer("seed", seed),
            secret=read_key(key) if key else None,
            has_network=bool(tun or ports),
        )
        outputs = gr.io_signature(link.antennas, link.antennas, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "base_station", gr.io_signature(0, 0, 0), outputs)
        with contextlib.ExitStack() as undoing:
            self._router = Router(tun or "", tun_name, ports, link.payload_bytes) if setup.has_network else None
            if self._router:
                undoing.callback(self._router.close)
            self._planner = PlannerProcess(setup)
            undoing.callback(self._planner.close)
            self.transmitter = station_transmitter(
                self._planner,
                setup,
                derive,
                wanted,
                self._router,
                clock=clock,
                test_pattern=test_pattern,
                burst=burst,
                gap=gap,
                lead_in=lead_in,
                start_time=start_time,
                max_delay=2 * setup.max_age if max_delay is None else max_delay,
                queue_packets=queue_packets,
                tuning=tuning,
                lockstep=lockstep,
                seed=seed,
                retransmit=retransmit,
                spectral_mask=spectral_mask,
            )
            undoing.pop_all()
        self.interface = self._router.name if self._router else ""
        self.level = self.transmitter.level
        self.largest_packet = self.transmitter.largest_packet
        for antenna in range(link.antennas):
            self.connect((self.transmitter, antenna), (self, antenna))
        for port in ("packets", "async_msgs", "retune", "feedback"):
            self._import(self.transmitter, port)
        for port in ("status", "refused", *PLANNER_PORTS):
            self._export(self.transmitter, port)

    def set_selector(self, selector: Method) -> None:
        """Change the selector."""
        self.transmitter.change(selector=selector)

    def set_precoder(self, precoder: Method) -> None:
        """Change the precoder."""
        self.transmitter.change(precoder=precoder)

    def set_modulation(self, modulation: str) -> None:
        """Change the modulation."""
        self.transmitter.change(modulation=modulation)

    def set_code(self, code: str) -> None:
        """Change the code."""
        self.transmitter.change(code=code)

    def set_fair(self, fair: bool) -> None:
        """Turn proportional fairness on or off."""
        self.transmitter.change(fair=fair)

    def set_predict(self, predict: bool) -> None:
        """Turn prediction on or off."""
        self.transmitter.change(predict=predict)

    def set_test_pattern(self, test_pattern: bool) -> None:
        """Switch between the test pattern and packets."""
        self.transmitter.set_test_pattern(test_pattern)

    def set_tuning(self, tuning: Any) -> None:
        """Call `retune` if the value differs from the last."""
        self.transmitter.set_tuning(tuning)

    def retune(self) -> None:
        """Start a new epoch: drop the plan, and every estimate made so far."""
        self.transmitter.retune()

    def send(self, user: int, data: bytes) -> bool:
        """Queue a packet, as the `packets` port does. Return False if the user's queue is full."""
        return self.transmitter.send(user, data)

    def counts(self) -> dict[int, dict[str, int]]:
        """Return for each user the packets `queued` and `sent`."""
        return self.transmitter.counts()

    def status(self) -> dict[str, Any]:
        """Return what the latest `status` message held."""
        return self.transmitter.status()

    def stats(self) -> dict[str, Any]:
        """Return the collector's statistics and the planner's, as of the last tenth of a second."""
        stats = self.transmitter.news.stats
        return {**stats, "shed": stats["shed"] + self.transmitter.shed, "planner_restarts": self._planner.restarts}

    @property
    def failure(self) -> str:
        """Why plans have stopped coming, or an empty string."""
        return self.transmitter.failure

    @property
    def network_failure(self) -> str:
        """Why packets are no longer read from the interface, or an empty string."""
        return self._router.reader.failure if self._router else ""

    def close(self) -> None:
        """End the planner's process, and give the address and the interface up, once the flowgraph has stopped."""
        self._planner.close()
        if self._router:
            self._router.close()
