"""The base station: all that `gr-mpe tx` does."""

import contextlib
from collections.abc import Mapping
from typing import Any

from ..channels.assumptions import stated_assumptions
from ..channels.standard import check_model
from ..io import places
from ..io.transfers import FileSource
from ..phy.waveforms import frame_seconds, make_waveform, symbol_rate
from ..radios.devices import make_radio
from ..radios.radio import Radio
from ..radios.simulated.radio import Simulated
from ..settings import LinkSettings, PlanningSettings, RadioSettings, RoomSettings
from .flowgraph import LEFT_BEHIND, Flowgraph
from .lateness import Lateness
from .negotiation import Negotiation
from .network.ports import check_network
from .network.summary import traffic_in_words
from .options import BaseStationSettings
from .running import Callbacks, FailureLog, Result, Unchanged, at_true_rate, in_words, run_watched
from .transfers import FileTransfers
from .transmitting import Transmitting
from .unverified_sender import UnverifiedSender

_PATIENCE_FRAMES = 30  # the least, however short `patience` is
# A method ends the run once it has failed for so many calls in a row, and for so long.
_FAILED_CALLS = 10
_FAILING_SECONDS = 2.0
_STUCK_SECONDS = 1.0  # for which packets wait and none arrives, before a network is said to be in trouble
_HARMLESS_ON_AIR = ("snr", "clock_offset")  # settings of the room that are set by default


def run_base_station(
    station: BaseStationSettings,
    link: LinkSettings | None = None,
    planning: PlanningSettings | None = None,
    radio: RadioSettings | None = None,
    room: RoomSettings | None = None,
    callbacks: Callbacks | None = None,
    negotiate: bool = False,
) -> Result:
    """Transmit until every file has arrived, the time is up, plans keep failing, or it is told to stop.

    Args:
        station: What to send, and where feedback comes.
        link: What the receivers must agree on.
        planning: How users are served. By default files get the code "auto". The station sets `frame_bits` to
            the length of its packets, and turns `fair` on for files that it retransmits.
        radio: The real radio, unless `station.simulate` is set.
        room: The simulated one, if it is.
        callbacks: For progress and notices, and to stop it.
        negotiate: Use the modulation "adaptive" and the code "ldpc" instead of those of `planning`, for as long as
            the receivers of all files announce that they read them.

    Raises:
        ValueError, OSError: If it cannot start. What goes wrong later is in the result's `failures`.
    """
    link = link or LinkSettings()
    planning = planning or PlanningSettings(modulation=station.usual_modulation, code=station.usual_code)
    radio = radio or RadioSettings()
    room = room or RoomSettings()
    callbacks = callbacks or Callbacks()
    _check(station, room)
    about = _about(station, planning, radio) | ({"negotiate": True} if negotiate else {})
    log = FailureLog(station.record, "tx", about | link.as_dict())
    with log.of_exceptions(), contextlib.ExitStack() as stack:
        files = station.send or {}
        sources = {user: stack.enter_context(contextlib.closing(FileSource(path))) for user, path in files.items()}
        graph = Flowgraph(real_time=True)
        room = room.fitted(symbol_rate(link))
        device = _simulated(station, link, room, callbacks) if station.simulate else make_radio(radio, transmits=True)
        stack.callback(device.close)
        sink = device.open_sink(graph, link.antennas, link.sample_rate, not station.continuous)
        link = at_true_rate(link, sink, callbacks)
        device.allow_pause((station.gap or sink.gap) + frame_seconds(link))
        end = Transmitting(
            graph,
            sink,
            link,
            planning,
            station.record,
            feedback=station.feedback,
            feedback_loss=station.feedback_loss,
            seed=station.seed if station.simulate else None,
            frequency=radio.frequency,
            clock=device.time,
            test_pattern=not (sources or station.has_network),
            burst=not station.continuous,
            gap=station.gap,
            retransmit=bool(sources) and station.retransmit,
            spectral_mask=station.spectral_mask and not station.simulate,
            **station.network(),
        )
        stack.callback(end.close)
        log.recorder = end.recorder
        if end.recorder:
            end.recorder.describe(about | _about(station, end.transmitter.planning, radio) | link.as_dict())
            if isinstance(device, Simulated):
                simulation = {"air": station.air, "feedback_loss": station.feedback_loss, "seed": station.seed}
                end.recorder.describe(room.as_dict() | simulation, device.channel_at)
        negotiation = Negotiation(end, sources, planning, callbacks.notice) if negotiate and sources else None
        run = _Run(graph, end, device, sources, station, frame_seconds(link), negotiation)
        greeting = f"Transmitting, and listening for estimates at {station.feedback}"
        if end.station.interface:
            greeting += f"; {end.station.interface} is {station.tun}"
        result = run.result(run_watched(graph, run, greeting, station.seconds, callbacks))
    log.add(*result.failures)
    return result


def _impairs(name: str, value: float | None) -> bool:
    """Whether a setting of the room asks for an effect. Of those in dB, 0 is the strongest."""
    if name in _HARMLESS_ON_AIR or value is None:
        return False
    return value != 0 or name in ("compression", "iq_image", "leakage")


def _check(station: BaseStationSettings, room: RoomSettings) -> None:
    files = station.send or {}
    check_network(feedback=station.feedback, **station.network())
    if station.has_network and (files or not station.retransmit):
        raise ValueError(
            "`tun` and `udp` take the whole link and retransmit, so leave out `send` and `retransmit=False`."
        )
    if station.simulate and max(station.udp or [0]) >= station.simulate:
        raise ValueError(f"`udp` names a user past the {station.simulate} of `simulate`.")
    if station.simulate and max(files, default=0) >= station.simulate:
        raise ValueError(f"`send` names user {max(files)}, but `simulate` has users 0 to {station.simulate - 1} only.")
    if station.simulate and room.channel_model is not None:
        check_model(room.channel_model, room.delay_spread)
    if not station.simulate:
        impairments = [name for name, value in room.as_dict().items() if _impairs(name, value)]
        if station.feedback_loss:
            impairments.append("feedback_loss")
        if impairments:
            raise ValueError(
                f"`{impairments[0]}` is for the simulated radio. Add `simulate`, or leave it out to go on the air."
            )
    places.check_named("record", station.record)
    inputs = [0 if path == places.STANDARD else path for path in files.values()]
    places.check_apart({"send": inputs, "record": [station.record] if station.record else []})
    places.check_unshared(files)


def _about(station: BaseStationSettings, planning: PlanningSettings, radio: RadioSettings) -> dict[str, Any]:
    """Return the record's settings, apart from the link's and a simulation's."""
    own = station.as_dict()
    plan = planning.as_dict()
    return {
        "command": "tx",
        **radio.as_dict(),
        **{name: own[name] for name in own if name not in ("record", "retransmit", "air", "feedback_loss", "seed")},
        **{name: plan[name] for name in plan if name != "predict"},
        "send": list(station.send.items()) if station.send else None,
        "udp": list(station.udp.items()) if station.udp else None,
        "no_retransmit": not station.retransmit,
        "no_predict": not planning.predict,
    }


def _simulated(station: BaseStationSettings, link: LinkSettings, room: RoomSettings, callbacks: Callbacks) -> Radio:
    values = room.as_dict()
    callbacks.notice(f"Simulating {room.snr:g} dB, {room.doppler:g} Hz of Doppler, {stated_assumptions(values)}")
    level = make_waveform(link).assembler().level
    return Simulated(station.air, station.simulate or 1, **values, seed=station.seed, level=level)


def _serving(status: Mapping[str, Any]) -> str:
    if not status:
        return "No frame has been sent yet."
    delay = "" if status["delay"] is None else f", {1e3 * status['delay']:.0f} ms after sounding"
    if "network_users" in status:
        return f"Heard {status['network_users'].tolist()}: {traffic_in_words(status)}"
    serving = f"serving users {status['users'].tolist()}{delay}" if len(status["users"]) else "sounding only"
    return f"Frame {status['sequence']}: {serving}; {status['underflows']} underflows, {status['late']} late"


class _Run:
    """A base station at work, with its files or with the test pattern."""

    def __init__(
        self,
        graph: Flowgraph,
        end: Transmitting,
        radio: Radio,
        sources: Mapping[int, FileSource],
        station: BaseStationSettings,
        frame_seconds: float,
        negotiation: Negotiation | None,
    ) -> None:
        self._negotiation = negotiation
        self._graph = graph
        self._end = end
        self._radio = radio
        self._patience = max(station.patience, _PATIENCE_FRAMES * frame_seconds)
        self._files: FileTransfers | UnverifiedSender | None = None
        if sources and station.retransmit:
            self._files = FileTransfers(end, sources, self._patience, frame_seconds)
        elif sources:
            self._files = UnverifiedSender(end, sources, self._patience)
        self._has_network = station.has_network
        self._delivered = Unchanged()
        self._stalled_for = 0.0
        self._lateness = Lateness()
        self._planning = Unchanged()
        self._faults_before = 0  # of the planner, when plans last came
        self._planning_failure = ""  # that ended the run

    def poll(self) -> bool:
        if not isinstance(self._radio, Simulated):
            self._lateness.note(self._end.transmitter.status())
        if self._radio_failure():
            self._graph.hurry()  # a dead radio's block may never return
            return True
        status = self._end.transmitter.status()
        if "packets_down" in status:
            self._stalled_for = self._delivered.seconds((sum(status["packets_down"]), not len(status["waiting"])))
        if self._end.station.network_failure:
            return True
        if self._negotiation:
            self._negotiation.poll(self._files.given_up() if isinstance(self._files, FileTransfers) else ())
        return self._planning_has_failed() or bool(self._files and self._files.poll())

    def _radio_failure(self) -> str:
        return self._radio.failure or self._lateness.failure

    def _planning_has_failed(self) -> bool:
        """Give up soon on a method that keeps failing. One that has not returned may just be slow."""
        failure = self._end.planning_failure()
        seconds = self._planning.seconds(bool(failure))
        faults = self._end.station.stats()["planning_faults"]
        if not failure:
            self._faults_before = faults
            return False
        self._graph.hurry()
        keeps_failing = faults >= self._faults_before + _FAILED_CALLS and seconds > _FAILING_SECONDS
        if keeps_failing or seconds > self._patience or self._end.transmitter.has_lost_its_planner:
            self._planning_failure = failure
        return bool(self._planning_failure)

    def describe(self) -> str:
        return self._files.describe() if self._files else _serving(self._end.transmitter.status())

    def trouble(self) -> str:
        if not (self._files or self._has_network) or self._end.planning_failure():
            return self._end.trouble()
        has_packets = len(self._end.transmitter.status().get("waiting", ()))
        if not self._files:
            is_alone = not self._end.station.stats()["users_heard"]
            is_stuck = has_packets and self._stalled_for > _STUCK_SECONDS
            return self._end.trouble() if is_stuck or is_alone else self._end.disagreement()
        return self._files.trouble() or (self._end.trouble() if has_packets else "")

    def result(self, stopped_by: str) -> Result:
        """Return how the run ended, once its flowgraph has stopped."""
        stats = dict(self._end.transmitter.status())
        stats["planner"] = self._end.station.stats()
        failures = []
        if radio_failure := self._radio_failure():
            failures.append(radio_failure)
            stopped_by = "the radio failed"
        planning_failure = self._planning_failure or self._end.planning_failure()
        if planning_failure:
            failures.append(f"this end could make no plan: {planning_failure}")
            stopped_by = "this end could make no plan"
        elif self._graph.left_behind and not radio_failure:
            failures.append(LEFT_BEHIND)
        if self._files:
            stats["files"] = self._files.progress()
            failures += self._files.failures(stopped_by)
        elif self._has_network:
            has_refused_all = stats["planner"]["strangers"] and not stats["planner"]["reports"]
            cause = self._end.station.network_failure or (self._end.trouble() if has_refused_all else "")
            failures += [cause] if cause else []
        elif not failures and (cause := self._end.why_never_served()):
            failures.append(f"no frame served anyone: {cause}")
        if self._end.recorder and self._end.recorder.write_error:
            failures.append(in_words(self._end.recorder.write_error))
        return Result(stats, f"Stopped. {self.describe()}", failures)
