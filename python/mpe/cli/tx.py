"""`gr-mpe tx`."""

import argparse
import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from .._gnuradio import require_gnuradio
from ..phy.header import MAX_USER
from ..precoding import PRECODERS
from ..radios.radio import Radio
from ..selection import SELECTORS
from ..selection.cases import Case
from . import _options as opt
from . import _radio_options as radio_opt
from . import _simulation_options as simulation
from ._device_options import make_radio


def _delivery(text: str) -> tuple[int, Path]:
    user, _, path = text.partition("=")
    if not path:
        raise argparse.ArgumentTypeError(f"expected USER=FILE, but got {text!r}.")
    return opt.whole(0, MAX_USER)(user), Path(path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_opt.add_station_options(parser, transmits=True)
    parser.add_argument(
        "--send", type=_delivery, action="append", metavar="USER=FILE",
        help="send a file to a user, and stop when all have gone (default: the test pattern)",
    )  # fmt: skip
    opt.add_value(parser, "--selector", str, "phase-aware", "how users are chosen", choices=SELECTORS)
    opt.add_value(parser, "--precoder", str, "mpe", "how they are served", choices=PRECODERS)
    radio_opt.add_scheduling_options(parser)
    opt.add_switch(parser, "--continuous", "stream without a break, instead of in timed bursts")
    opt.add_value(
        parser, "--simulate", opt.whole(1, 64), None, "use a simulated radio with this many users", metavar="USERS"
    )
    radio = simulation.add_simulation_options(parser)
    opt.add_value(radio, "--snr", opt.real(-60, 100), 25.0, "in dB")
    opt.add_value(radio, "--doppler", opt.real(0, 1000), 0.0, "the largest Doppler shift, in Hz")
    opt.add_value(radio, "--seed", opt.whole(0), 0, "for the channel")


def _describe(status: dict[str, Any]) -> str:
    if not status:
        return "No frame has been sent yet."
    delay = "" if status["delay"] is None else f", {1e3 * status['delay']:.0f} ms after sounding"
    serving = f"serving users {status['users'].tolist()}{delay}" if len(status["users"]) else "sounding only"
    return f"Frame {status['sequence']}: {serving}; {status['underflows']} underflows, {status['late']} late"


def _simulated(options: argparse.Namespace, symbol_rate: float, level: float) -> Radio:
    from ..radios.simulated import Simulated

    values = simulation.impairments(options, symbol_rate)
    opt.say(f"Simulating {options.snr:g} dB, {options.doppler:g} Hz of Doppler, {simulation.describe(values)}")
    values |= {"snr": options.snr, "doppler": options.doppler, "seed": options.seed, "level": level}
    return Simulated(options.air, options.simulate, **values)


def run(options: argparse.Namespace) -> None:
    device = None if options.simulate else make_radio(options, transmits=True)
    if len(dict(options.send or ())) < len(options.send or ()):
        raise ValueError("--send names a user twice, so join that user's files into one.")
    require_gnuradio()
    from ..stations.ends import PATTERN_PACKET_BITS, LinkSettings, TransmitEnd
    from ..stations.feedback import feedback_in
    from ..stations.file_sender import FileSender
    from ..stations.flowgraph import Flowgraph

    settings, graph, burst = LinkSettings(**radio_opt.given_settings(options)), Flowgraph(), not options.continuous
    with contextlib.ExitStack() as stack:
        files = {user: stack.enter_context(path.open("rb")) for user, path in options.send or ()}
        radio = device or _simulated(options, settings.symbol_rate, settings.layout.assembler().level)
        sink = radio.open_sink(graph, settings.antennas, settings.sample_rate, burst)
        settings = dataclasses.replace(
            settings, sample_rate=radio_opt.true_rate(sink.sample_rate, settings.sample_rate)
        )
        end = TransmitEnd(
            graph, settings, Case(options.selector, options.precoder),
            8 * settings.payload_bytes if files else PATTERN_PACKET_BITS, fair=options.fair, record=options.record,
            test_pattern=not files, burst=burst, predict=not options.no_predict, clock=radio.time,
        )  # fmt: skip
        end.listen(feedback_in(options.feedback))
        end.feed(sink)

        sender = FileSender(end.transmitter, files, end.transmitter.largest_packet)
        with graph.running():
            opt.say(f"Transmitting, and listening for estimates at {options.feedback}")
            radio_opt.watch(
                options.seconds,
                lambda: files and sender.pump(),
                lambda: _describe(end.transmitter.status()),
                end.trouble,
            )
    if options.json:
        opt.print_json(end.transmitter.status())
    else:
        print("Stopped.", _describe(end.transmitter.status()))
