"""`gr-mpe tx`."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._gnuradio import require_gnuradio
from ..io.transfers import FileSource
from ..mac.packets import OVERHEAD, piece_bytes
from ..phy.header import MAX_USER
from ..phy.waveforms import make_waveform, symbol_rate
from ..radios.radio import Radio
from ..settings import LinkSettings, PlanningSettings
from . import _options as opt
from . import _radio_options as radio_opt
from . import _simulation_options as simulation
from ._device_options import make_radio
from ._recording import settings_for_record

if TYPE_CHECKING:
    from ..stations.ends import TransmitEnd
    from ..stations.flowgraph import Flowgraph


def _delivery(text: str) -> tuple[int, Path]:
    user, _, path = text.partition("=")
    if not path:
        raise argparse.ArgumentTypeError(f"expected USER=FILE, but got {text!r}.")
    return opt.whole(0, MAX_USER)(user), Path(path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_opt.add_station_options(parser, transmits=True)
    parser.add_argument(
        "--send", type=_delivery, action="append", metavar="USER=FILE",
        help="send a file to a user, and stop when all have arrived (default: the test pattern)",
    )  # fmt: skip
    opt.add_value(parser, "--patience", opt.positive, 60.0, "give up on a file that has not moved for so many seconds")
    opt.add_switch(parser, "--no-retransmit", "send files once, as plain packets, with no check that they arrive")
    opt.add_scheme(parser)
    radio_opt.add_scheduling_options(parser)
    opt.add_switch(parser, "--continuous", "stream without a break, instead of in timed bursts")
    opt.add_value(
        parser, "--simulate", opt.whole(1, 64), None, "use a simulated radio with this many users", metavar="USERS"
    )
    radio = simulation.add_simulation_options(parser)
    opt.add_value(radio, "--snr", opt.real(-60, 100), 25.0, "in dB")
    opt.add_value(radio, "--doppler", opt.real(0, 1000), 0.0, "the largest Doppler shift, in Hz")
    opt.add_value(radio, "--feedback-loss", opt.real(0, 1), 0.0, "the share of the receivers' messages that is lost")
    opt.add_value(radio, "--seed", opt.whole(0), 0, "for the channel")


def _describe(status: dict[str, Any]) -> str:
    if not status:
        return "No frame has been sent yet."
    delay = "" if status["delay"] is None else f", {1e3 * status['delay']:.0f} ms after sounding"
    serving = f"serving users {status['users'].tolist()}{delay}" if len(status["users"]) else "sounding only"
    return f"Frame {status['sequence']}: {serving}; {status['underflows']} underflows, {status['late']} late"


def _simulated(options: argparse.Namespace, rate: float, level: float) -> Radio:
    from ..radios.simulated.radio import Simulated

    values = simulation.impairments(options, rate)
    opt.say(f"Simulating {options.snr:g} dB, {options.doppler:g} Hz of Doppler, {simulation.describe(values)}")
    values |= {"snr": options.snr, "doppler": options.doppler, "seed": options.seed, "level": level}
    return Simulated(options.air, options.simulate, **values)


def _check(options: argparse.Namespace) -> None:
    users = [user for user, _ in options.send or ()]
    if len(set(users)) < len(users):
        raise ValueError("--send names a user twice, so join that user's files into one.")
    if options.simulate and max(users, default=0) >= options.simulate:
        raise ValueError(f"--send names user {max(users)}, but --simulate has users 0 to {options.simulate - 1} only.")
    if not options.simulate and (flags := simulation.given(options)):
        raise ValueError(f"{flags[0]} is for the simulated radio. Add --simulate, or leave it out to go on the air.")


def _open(options: argparse.Namespace, graph: Flowgraph) -> TransmitEnd:
    """Open the radio, and connect the transmitting end to it and to the feedback."""
    from ..radios.simulated.radio import Simulated
    from ..stations.ends import PATTERN_PACKET_BITS, TransmitEnd
    from ..stations.feedback import feedback_in
    from ..stations.lossy_path import lossy_path

    settings, burst = LinkSettings(**radio_opt.given_settings(options)), not options.continuous
    if options.simulate:
        radio = _simulated(options, symbol_rate(settings), make_waveform(settings).assembler().level)
    else:
        radio = make_radio(options, transmits=True)
    sink = radio.open_sink(graph, settings.antennas, settings.sample_rate, burst)
    settings = dataclasses.replace(settings, sample_rate=radio_opt.true_rate(sink.sample_rate, settings.sample_rate))
    files = bool(options.send)
    code, retransmit = options.code or ("auto" if files else "none"), files and not options.no_retransmit
    in_pieces, size = retransmit or code != "none", settings.payload_bytes
    end = TransmitEnd(
        graph, settings, PlanningSettings(options.selector, options.precoder, options.modulation, code,
        8 * (piece_bytes(size) + OVERHEAD if in_pieces else size) if files else PATTERN_PACKET_BITS,
        options.fair or retransmit, not options.no_predict), record=options.record,
        test_pattern=not files, burst=burst, clock=radio.time, retransmit=retransmit,
    )  # fmt: skip
    if end.recorder:
        about = settings_for_record(options) | vars(settings) | {"code": code, "fair": options.fair or retransmit}
        if isinstance(radio, Simulated):
            end.recorder.describe(
                about | simulation.impairments(options, symbol_rate(settings)), radio.block.channel_at
            )
        else:
            end.recorder.describe({name: value for name, value in about.items() if name not in simulation.NAMES})
    feedback = feedback_in(options.feedback)
    if options.feedback_loss:
        graph.msg_connect(feedback, "out", lossy := lossy_path(options.feedback_loss, options.seed), "in")
        feedback = lossy
    end.listen(feedback)
    end.feed(sink)
    return end


def run(options: argparse.Namespace) -> int:
    _check(options)
    require_gnuradio()
    from ..stations.ends import check_saved
    from ..stations.flowgraph import Flowgraph
    from ..stations.transfers import FileTransfers
    from ..stations.unverified_sender import UnverifiedSender

    with contextlib.ExitStack() as stack:
        sources = {user: stack.enter_context(contextlib.closing(FileSource(path))) for user, path in options.send or ()}
        end = _open(options, graph := Flowgraph())
        block = end.transmitter
        files: UnverifiedSender | FileTransfers
        if options.no_retransmit:
            files = UnverifiedSender(block, sources, options.patience)
        else:
            files = FileTransfers(end, sources, options.patience)

        def trouble() -> str:
            between_packets = sources and not len(block.status().get("waiting", ()))
            return files.trouble() or ("" if between_packets else end.trouble())

        with graph.running():
            opt.say(f"Transmitting, and listening for estimates at {options.feedback}")
            stopped_by = radio_opt.watch(
                options.seconds, lambda: sources and files.poll(),
                lambda: files.describe() or _describe(block.status()), trouble,
            )  # fmt: skip
    if options.json:
        opt.print_json({**block.status(), "files": files.progress()} if sources else block.status())
    else:
        print("Stopped.", files.describe() or _describe(block.status()), flush=True)
    failures = files.failures(stopped_by)
    for failure in failures:
        opt.say(f"gr-mpe: {failure}")
    check_saved(end.recorder)
    return int(bool(failures))
