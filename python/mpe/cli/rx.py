"""`gr-mpe rx`."""

import argparse
import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._gnuradio import require_gnuradio
from ..mac import diagnosis
from ..phy.header import MAX_USER
from ..radios.radio import Radio
from . import _options as opt
from . import _radio_options as radio_opt
from ._device_options import make_radio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_opt.add_station_options(parser, transmits=False)
    opt.add_value(parser, "--user", opt.whole(0, MAX_USER), None, "this user's id (default: 0, or the capture's)")
    opt.add_value(
        parser, "--tap", str, "forwarded", "the header's tap, or this user's ML tap", choices=("forwarded", "ml")
    )
    source = parser.add_mutually_exclusive_group()
    opt.add_value(source, "--input", Path, None, "decode a SigMF capture instead of a USRP's samples", metavar="FILE")
    opt.add_switch(source, "--simulate", "take samples from `gr-mpe tx --simulate`")
    opt.add_value(parser, "--output", Path, None, "append the packets' bytes to this file", metavar="FILE")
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
        return recording, dict(recording.settings)
    if options.simulate:
        from ..radios.simulated import Simulated

        return Simulated(options.air), {}
    return make_radio(options, transmits=False), {}


def run(options: argparse.Namespace) -> None:
    require_gnuradio()
    from ..stations.ends import LinkSettings, ReceiveEnd
    from ..stations.feedback import feedback_out
    from ..stations.flowgraph import Flowgraph

    graph, (radio, stored) = Flowgraph(), _radio(options)
    user = stored.pop("user", 0)
    user = user if options.user is None else options.user
    settings = LinkSettings(**(stored | radio_opt.given_settings(options)))
    source = radio.open_source(user, settings.sample_rate)
    settings = dataclasses.replace(settings, sample_rate=radio_opt.true_rate(source.sample_rate, settings.sample_rate))
    end = ReceiveEnd(graph, settings, user, source.output, options.tap)
    if radio.abilities.live:
        graph.msg_connect(end.receiver, "estimate", feedback_out(options.feedback), "in")
    is_idle = _idle_for(options.idle if radio.abilities.live else None, lambda: end.receiver.stats()["frames"])

    def finished() -> bool:
        return is_idle() or radio.finished(end.receiver.nitems_read(0))

    def trouble() -> str:
        stats = end.receiver.stats()
        if not stats["frames"]:
            return "no frame yet: " + diagnosis.why_nothing_heard(stats)
        return diagnosis.why_receiver_suffers(stats, settings.symbol_rate)

    with contextlib.ExitStack() as stack:
        if options.output:
            end.save_packets(stack.enter_context(options.output.open("ab")))
        if options.record:
            end.save_record(options.record)
        if options.save_samples:
            end.save_samples(options.save_samples, options.frequency)
        with graph.running():
            opt.say(f"Listening as user {user}")
            radio_opt.watch(options.seconds, finished, lambda: _progress(end.receiver.stats()), trouble)
    if options.json:
        opt.print_json(end.receiver.stats())
    else:
        print(_describe(end.receiver.stats()))
    if end.receiver.stats()["frames"] and (cause := trouble()):
        opt.say(f"At the end, {cause}")
    for saver in end.savers:
        if saver.dropped:
            raise OSError(f"{saver.dropped} message(s) could not be saved: {saver.last_error}")
