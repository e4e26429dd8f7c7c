"""A user station: all that `gr-mpe rx` does."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..io import places
from ..io.captures import capture_files
from ..io.transfers import open_sink
from ..monitor import diagnosis
from ..phy.waveforms import frame_seconds, symbol_rate
from ..radios.devices import make_radio
from ..radios.radio import Radio
from ..radios.recording import Recording
from ..radios.simulated.radio import Simulated
from ..settings import REPORT_PERIOD, LinkSettings, RadioSettings
from .flowgraph import LEFT_BEHIND, Flowgraph
from .network.ports import check_network
from .network.summary import traffic_in_words
from .options import UserStationSettings
from .receiving import ReceiveEnd
from .reception import FileReception
from .running import Callbacks, FailureLog, Result, Unchanged, at_true_rate, in_words, run_watched

_SHUT_OUT_SECONDS = 10.0  # of failed handshakes, after which a station that was never served gives up


def run_user_station(
    station: UserStationSettings,
    link: LinkSettings | Mapping[str, Any] | None = None,
    radio: RadioSettings | None = None,
    callbacks: Callbacks | None = None,
) -> Result:
    """Receive until the transfer or the capture is over, the time is up, or it is told to stop.

    Args:
        station: Whose receiver it is, where its samples come from, and what to keep.
        link: What the transmitter must agree on. Given as a dictionary, what it leaves out is the capture's,
            or else the default.
        radio: The real radio, unless `station.simulate` or `station.input` is set.
        callbacks: For progress and notices, and to stop it.

    Raises:
        ValueError, OSError: If it cannot start. What goes wrong later is in the result's `failures`.
    """
    radio = radio or RadioSettings()
    callbacks = callbacks or Callbacks()
    _check(station, [station.input, *capture_files(station.input)] if station.input else [])
    about = {"command": "rx", **radio.as_dict(), **station.as_dict()}
    del about["record"]
    log = FailureLog(station.record, "rx", about)
    with log.of_exceptions():
        device, stored = _radio(station, radio, callbacks)
    if isinstance(device, Recording):
        _check(station, device.files)
    with log.of_exceptions(), contextlib.ExitStack() as stack:
        user = stored.get("user", 0) if station.user is None else station.user
        link = link if isinstance(link, LinkSettings) else _completed(link or {}, stored)
        graph = Flowgraph(real_time=True)
        source = device.open_source(user, link.sample_rate)
        link = at_true_rate(link, source, callbacks)
        usual_period = REPORT_PERIOD if device.abilities.live else 0.0
        end = ReceiveEnd(
            graph,
            link,
            user,
            source.output,
            station.tap,
            usual_period if station.report_period is None else station.report_period,
            feedback=station.feedback if device.abilities.live else "",
            frequency=radio.frequency,
            swap_iq=station.swap_iq,
            **station.network(),
        )
        greeting = f"Listening as user {user}"
        if end.station:
            stack.callback(end.station.close)
            greeting += f"; {end.station.interface} is {station.tun}" if station.tun else ""
        if not device.abilities.live:
            end.receiver.overhear()
        if station.record:
            end.save_record(station.record, about)
            log.recorder = end.recorder
        file = None
        if station.output:
            sink = stack.enter_context(contextlib.closing(open_sink(station.output, device.abilities.live)))
            file = FileReception(end.save_packets(sink), station.output, frame_seconds(link), callbacks)
        if station.save_samples:
            end.save_samples(station.save_samples, radio.frequency)
        run = _Run(end, device, file, station.idle, symbol_rate(link), source.clipped_share)
        stopped_by = run_watched(graph, run, greeting, station.seconds, callbacks)
        if file:
            stopped_by = file.finish(stopped_by, station.seconds)
        result = run.result(stopped_by, callbacks)
        if graph.left_behind:
            result.failures.append(LEFT_BEHIND)
    log.add(*result.failures)
    return result


def _check(station: UserStationSettings, inputs: list[Path]) -> None:
    if station.input and station.simulate:
        raise ValueError("samples come from `input` or from `simulate`, so give only one.")
    check_network(feedback=station.feedback, **station.network())
    if (station.tun or station.udp) and (station.output or station.input or not station.feedback):
        raise ValueError(
            "`tun` and `udp` need a live link and `feedback`, and take every packet. Leave out `input` and `output`."
        )
    for name in ("input", "record", "save_samples"):
        places.check_named(name, getattr(station, name))
    uses: dict[str, list[Path | int]] = {"input": list(inputs)}
    if station.output:
        descriptor = places.output_descriptor(station.output)
        uses["output"] = [station.output if descriptor is None else descriptor]
    if station.record:
        uses["record"] = [station.record]
    if station.save_samples:
        uses["save_samples"] = list(capture_files(station.save_samples))
    places.check_apart(uses)


def _radio(station: UserStationSettings, radio: RadioSettings, callbacks: Callbacks) -> tuple[Radio, dict[str, Any]]:
    """Return where the samples come from, and the link's settings and the user as far as that knows them."""
    if station.simulate:
        return Simulated(station.air), {}
    if not station.input:
        return make_radio(radio, transmits=False), {}
    recording = Recording(station.input)
    if recording.gaps:
        callbacks.notice(
            f"The capture has {recording.gaps:,} gap(s). Each counts as an overflow, and may cost a frame."
        )
    return recording, recording.settings


def _completed(given: Mapping[str, Any], stored: Mapping[str, Any]) -> LinkSettings:
    """Return the settings that were given, over those that a capture has. Each that is given must have an effect."""
    known = {name: value for name, value in stored.items() if name != "user"}
    link = LinkSettings(**(known | dict(given)))
    link.refuse_idle(given)
    return link


def _summary(stats: Mapping[str, Any]) -> str:
    if not stats["frames"]:
        return f"User {stats['user']}: no frame decoded; {stats['bad_headers']} bad header(s)"
    traffic = f"; {traffic_in_words(stats)}" if "packets_down" in stats else ""
    ber = f", BER {stats['ber']:.2e} before decoding" if stats["bits"] else ""
    return (
        f"User {stats['user']}: SNR {stats['snr_db']:.1f} dB, offset {stats['frequency_offset']:.0f} Hz{ber}; "
        f"{stats['frames']} frames ({stats['frames_missed']} missed), {stats['packets']} packets "
        f"({stats['packet_errors']} bad, {stats['packets_missed']} missed), {stats['overflows']} overflows, "
        f"{stats['drops']} untagged drops{traffic}"
    )


class _Run:
    """A user station at work."""

    def __init__(
        self,
        end: ReceiveEnd,
        radio: Radio,
        file: FileReception | None,
        idle: float | None,
        symbol_rate: float,
        clipped_share: Callable[[], float] | None = None,
    ) -> None:
        self._end = end
        self._radio = radio
        self._file = file
        self._idle = idle
        self._symbol_rate = symbol_rate
        self._clipped_share = clipped_share
        self._frames = Unchanged()
        self._shut_out = Unchanged()
        self._network_failure = ""  # that ended the run

    def _stats(self) -> dict[str, Any]:
        """Return the receiver's statistics, with the clipping that only its radio can see."""
        stats = self._end.receiver.stats()
        if self._clipped_share:
            stats["clipped_share"] = self._clipped_share()
        return stats

    def poll(self) -> bool:
        if not self._radio.abilities.live:
            return self._radio.finished(self._end.receiver.nitems_read(0))
        if self._end.station:
            receiver = self._end.station.receiver
            is_shut_out = self._shut_out.seconds(receiver.trouble) > _SHUT_OUT_SECONDS
            has_never_got_in = is_shut_out and not receiver.stats()["frames_served"]
            self._network_failure = receiver.failure or (receiver.trouble if has_never_got_in else "")
        if self._network_failure:
            return True
        if self._radio.failure or self._radio.is_silent:  # a dying radio must not pass for an idle transmitter
            return bool(self._radio.failure)
        frames = self._stats()["frames"]
        silence = self._frames.seconds(frames)
        if frames and self._idle is not None and silence > self._idle:
            return True
        return bool(self._file and self._file.is_over(silence))

    def describe(self) -> str:
        if self._file and self._file.is_whole:
            return f"{self._file.describe()}, verified; waiting for the transmitter to finish"
        stats = self._end.receiver.stats()
        if stats["frames"]:
            line = f"Frame {stats['sequence']} at {stats['snr_db']:.1f} dB; {stats['packets']} packets so far"
        else:
            line = f"Waiting for frames; {stats['bad_headers']} bad header(s) so far"
        return f"{line}; {self._file.describe()}" if self._file else line

    def _why_nothing_heard(self, stats: Mapping[str, Any]) -> str:
        if isinstance(self._radio, Simulated) and not self._end.receiver.nitems_read(0):
            return "no samples have come from `air`. That needs a running transmitter that simulates this user there."
        return diagnosis.why_nothing_heard(stats)

    def _refusal(self) -> str:
        """Return why the feedback path or the interface does not work, or an empty string."""
        station = self._end.station
        return (station.receiver.failure or station.receiver.trouble) if station else ""

    def trouble(self) -> str:
        stats = self._stats()
        if self._refusal():
            return self._refusal()
        if not stats["frames"]:
            return f"no frame yet: {self._why_nothing_heard(stats)}"
        if "packets_down" in stats and not stats["frames_served"]:  # an idle network serves nobody
            return ""
        if not (self._file or "packets_down" in stats) and stats["packets"] and not stats["bits"]:
            return "packets are coming, but there is no `output` to keep them."
        if self._file and self._file.is_backed_up:
            return "nothing reads this end's `output`, so the transfer waits."
        return diagnosis.why_receiver_suffers(stats, self._symbol_rate)

    def result(self, stopped_by: str, callbacks: Callbacks) -> Result:
        """Return how the run ended, once its flowgraph has stopped."""
        stats = self._stats()
        summary = _summary(stats)
        failures = []
        if self._network_failure or (self._refusal() and not stats["frames_served"]):
            failures.append(self._network_failure or self._refusal())
        elif not stats["frames"]:
            failures.append(f"user {stats['user']} decoded no frame: {self._why_nothing_heard(stats)}")
        elif self.trouble():
            callbacks.notice(f"At the end, {self.trouble()}")
        elif not stats["frames_served"]:
            callbacks.notice(f"None of these frames served user {stats['user']}.")
        for saver in (self._end.output, self._end.recorder):
            if saver and saver.dropped:
                failures.append(f"{saver.dropped} message(s) could not be saved: {saver.last_error}")
        failures.append(self._radio.failure)
        if self._file:
            failures.append(self._file.failure(stats, stopped_by or "the frames ended"))
            stats["file"] = self._file.progress()
            if self._file.is_whole:
                summary += f"\n{self._file.name} is whole and verified."
        if self._end.samples and self._end.samples.write_error:
            failures.append(in_words(self._end.samples.write_error))
        return Result(stats, summary, [failure for failure in failures if failure])
