"""`gr-mpe rx`."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._gnuradio import require_gnuradio
from ..io.transfers import FileSink
from ..mac.transfer.protocol import STATES
from ..monitor import diagnosis
from ..phy.header import MAX_USER
from ..phy.waveforms import symbol_rate
from ..radios.radio import Radio
from ..settings import LinkSettings
from . import _options as opt
from . import _radio_options as radio_opt
from ._device_options import make_radio
from ._recording import settings_for_record

if TYPE_CHECKING:
    from ..stations.file_writer import file_writer

_DESERTED_SECONDS = 60.0  # without frames, after which a receiver whose file is whole waits no longer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_opt.add_station_options(parser, transmits=False)
    opt.add_value(parser, "--user", opt.whole(0, MAX_USER), None, "this user's id (default: 0, or the capture's)")
    opt.add_value(
        parser, "--tap", str, "forwarded", "the header's tap, or this user's ML tap", choices=("forwarded", "ml")
    )
    source = parser.add_mutually_exclusive_group()
    opt.add_value(
        source, "--input", Path, None, "decode a SigMF capture or archive instead of a USRP's samples", metavar="FILE"
    )
    opt.add_switch(source, "--simulate", "take samples from `gr-mpe tx --simulate`")
    opt.add_value(
        parser, "--output", Path, None, "receive a file, or go on with one; other packets are appended", metavar="FILE"
    )
    opt.add_value(parser, "--save-samples", Path, None, "keep the samples as SigMF", metavar="NAME")
    opt.add_value(
        parser, "--idle", opt.positive, None, "stop once frames have come and then ceased for this many seconds"
    )


def _progress(stats: dict[str, Any]) -> str:
    if not stats["frames"]:
        return f"Waiting for frames; {stats['bad_headers']} bad header(s) so far"
    return f"Frame {stats['sequence']} at {stats['snr_db']:.1f} dB; {stats['packets']} packets so far"


def _describe(stats: dict[str, Any]) -> str:
    if not stats["frames"]:
        return f"User {stats['user']}: no frame decoded: {diagnosis.why_nothing_heard(stats)}"
    ber = f", BER {stats['ber']:.2e}" if stats["bits"] else ""
    return (
        f"User {stats['user']}: SNR {stats['snr_db']:.1f} dB, offset {stats['frequency_offset']:.0f} Hz{ber}; "
        f"{stats['frames']} frames ({stats['frames_missed']} missed), {stats['packets']} packets "
        f"({stats['packet_errors']} bad, {stats['packets_missed']} missed), {stats['overflows']} overflows"
    )


def _idle_for(seconds: float | None, frames: Callable[[], int]) -> Callable[[], bool]:
    """Return a test of whether frames have come, and then none for some seconds."""
    seen, since = 0, 0.0

    def is_idle() -> bool:
        nonlocal seen, since
        if frames() != seen:
            seen, since = frames(), time.monotonic()
        return seconds is not None and seen > 0 and time.monotonic() > since + seconds

    return is_idle


def _radio(options: argparse.Namespace) -> tuple[Radio, dict[str, Any]]:
    """Return the radio that the flags ask for, and the link's settings as far as it knows them."""
    if options.input:
        from ..radios.recording import Recording

        recording = Recording(options.input)
        if recording.gaps:
            opt.say(f"The capture has {recording.gaps:,} gap(s). Each counts as an overflow, and may cost a frame.")
        return recording, dict(recording.settings)
    if options.simulate:
        from ..radios.simulated.radio import Simulated

        return Simulated(options.air), {}
    return make_radio(options, transmits=False), {}


def _output_failure(path: Path, writer: file_writer, stats: dict[str, Any], stopped_by: str) -> str:
    """Return why the output is not all that was sent, or an empty string."""
    from ..stations.transfers import shortfall

    stream, progress = writer.stream, writer.progress()
    if stream.state == "whole":
        return ""
    if stream.state != "waiting":
        cause = stopped_by if stream.state == "moving" else STATES[stream.state]
        return shortfall(progress, cause + f" ({path}: {stream.error})" * bool(stream.error))
    if stats["packets_missed"]:
        return f"user {stats['user']}'s output has gaps: {stats['packets_missed']:,} packet(s) were lost."
    if stats["restarts"]:
        return f"user {stats['user']}'s output may have a gap or a repeat: the transmitter restarted on the way."
    return "" if writer.appended else shortfall(progress, f"nothing had come for it when {stopped_by}")


def _transfer_is_over(writer: file_writer) -> Callable[[], bool]:
    """Return a test of whether the transfer is over, and the transmitter has had time to hear so."""
    deadline = math.inf

    def is_over() -> bool:
        nonlocal deadline
        if writer.stream.closed or writer.stream.error:
            deadline = min(deadline, time.monotonic() + (0.3 if writer.stream.closed else 2))
        return time.monotonic() > deadline

    return is_over


def run(options: argparse.Namespace) -> int:
    require_gnuradio()
    from ..stations.ends import ReceiveEnd, check_saved
    from ..stations.feedback import feedback_out
    from ..stations.flowgraph import Flowgraph
    from ..stations.transfers import fraction

    graph, (radio, stored) = Flowgraph(), _radio(options)
    user = stored.pop("user", 0)
    user = user if options.user is None else options.user
    settings = LinkSettings(**radio_opt.given_settings(options, stored))
    source = radio.open_source(user, settings.sample_rate)
    settings = dataclasses.replace(settings, sample_rate=radio_opt.true_rate(source.sample_rate, settings.sample_rate))
    end, writer = ReceiveEnd(graph, settings, user, source.output, options.tap), None
    stats, feedback = end.receiver.stats, feedback_out(options.feedback) if radio.abilities.live else None
    ends = [lambda: radio.finished(end.receiver.nitems_read(0))]
    if feedback:
        graph.msg_connect(end.receiver, "estimate", feedback, "in")
        ends.append(_idle_for(options.idle, lambda: stats()["frames"]))
    else:
        end.receiver.overhear()

    def describe() -> str:
        if writer and writer.stream.state == "whole":
            return f"{fraction(writer.progress())}, verified; waiting for the transmitter to finish"
        return _progress(stats()) + (f"; {fraction(writer.progress())}" if writer else "")

    def trouble() -> str:
        if not stats()["frames"]:
            return "no frame yet: " + diagnosis.why_nothing_heard(stats())
        if not writer and stats()["packets"] and not stats()["bits"]:
            return "packets are coming, but there is no --output to keep them."
        return diagnosis.why_receiver_suffers(stats(), symbol_rate(settings))

    with contextlib.ExitStack() as stack:
        if options.output:
            writer = end.save_packets(stack.enter_context(contextlib.closing(FileSink(options.output))))
            if writer.found:
                opt.say(f"Appending to {options.output}, which has {writer.found:,} bytes. It is kept, whatever comes.")
            if feedback:
                graph.msg_connect(writer, "progress", feedback, "in")
                deserted = _idle_for(_DESERTED_SECONDS, lambda: stats()["frames"])
                ends += [_transfer_is_over(writer), lambda: deserted() and writer.stream.state == "whole"]
        if options.record:
            end.save_record(options.record, settings_for_record(options))
        if options.save_samples:
            end.save_samples(options.save_samples, options.frequency)
        with graph.running():
            opt.say(f"Listening as user {user}")
            stopped_by = radio_opt.watch(options.seconds, lambda: any(test() for test in ends), describe, trouble)
    if options.json:
        opt.print_json({**stats(), "file": writer.progress()} if writer else stats())
    else:
        whole = writer and writer.stream.state == "whole"
        print(_describe(stats()) + (f"\n{options.output} is whole and verified." if whole else ""), flush=True)
    if stats()["frames"] and (cause := trouble()):
        opt.say(f"At the end, {cause}")
    failures = [f"{s.dropped} message(s) could not be saved: {s.last_error}" for s in end.savers if s.dropped]
    if radio.failure:
        failures.append(radio.failure)
    if writer and (failure := _output_failure(options.output, writer, stats(), stopped_by or "the frames ended")):
        failures.append(failure)
    for failure in failures:
        opt.say(f"gr-mpe: {failure}")
    check_saved(end.samples)
    return int(bool(failures))
