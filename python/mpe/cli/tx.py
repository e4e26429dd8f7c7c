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
from ..radios.usrp import Usrp
from ..selection import SELECTORS
from ..selection.cases import Case
from . import _options as opt
from . import _radio_options as radio_opt

_START_LEAD_SECONDS = 2.0


def _delivery(text: str) -> tuple[int, Path]:
    user, _, path = text.partition("=")
    if not path:
        raise argparse.ArgumentTypeError(f"expected USER=FILE, but got {text!r}.")
    return opt.whole(0, MAX_USER)(user), Path(path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_opt.add_station_options(parser)
    parser.add_argument(
        "--send", type=_delivery, action="append", metavar="USER=FILE",
        help="send a file to a user, and stop when all have gone (default: the test pattern)",
    )  # fmt: skip
    opt.add_value(parser, "--selector", str, "phase-aware", "how users are chosen", choices=SELECTORS)
    opt.add_value(parser, "--precoder", str, "mpe", "how they are served", choices=PRECODERS)
    opt.add_switch(parser, "--fair", "select with proportional fairness")
    opt.add_switch(parser, "--continuous", "stream without a break, instead of in timed bursts")
    opt.add_value(
        parser, "--simulate", opt.whole(1, 64), None, "use a simulated radio with this many users", metavar="USERS"
    )
    opt.add_value(parser, "--snr", opt.real(-60, 100), 25.0, "with --simulate: in dB")
    opt.add_value(parser, "--seed", opt.whole(0), 0, "with --simulate: for the channel")


def _describe(status: dict[str, Any]) -> str:
    if not status:
        return "No frame has been sent yet."
    delay = "" if status["delay"] is None else f", {1e3 * status['delay']:.0f} ms after sounding"
    serving = f"serving users {status['users'].tolist()}{delay}" if len(status["users"]) else "sounding only"
    return f"Frame {status['sequence']}: {serving}; {status['underflows']} underflows, {status['late']} late"


def run(options: argparse.Namespace) -> None:
    if not options.simulate and (options.frequency is None or options.gain is None):
        raise ValueError("transmitting needs an explicit --frequency and --gain, on a band that you may use.")
    if len(dict(options.send or ())) < len(options.send or ()):
        raise ValueError("--send names a user twice, so join that user's files into one.")
    require_gnuradio()
    from ..radios.simulated import Simulated
    from ..stations.ends import PATTERN_PACKET_BITS, LinkSettings, TransmitEnd
    from ..stations.feedback import feedback_in
    from ..stations.file_sender import FileSender
    from ..stations.flowgraph import Flowgraph

    settings, graph, burst = LinkSettings(**radio_opt.given_settings(options)), Flowgraph(), not options.continuous
    with contextlib.ExitStack() as stack:
        files = {user: stack.enter_context(path.open("rb")) for user, path in options.send or ()}
        level = settings.layout.assembler().level
        radio: Radio = (
            Simulated(options.air, options.simulate, snr=options.snr, level=level, seed=options.seed)
            if options.simulate
            else Usrp(radio_opt.tuning(options, options.gain))
        )
        sink = radio.open_sink(graph, settings.antennas, settings.sample_rate, burst)
        settings = dataclasses.replace(
            settings, sample_rate=radio_opt.true_rate(sink.sample_rate, settings.sample_rate)
        )
        end = TransmitEnd(
            graph, settings, Case(options.selector, options.precoder),
            8 * settings.payload_bytes if files else PATTERN_PACKET_BITS, fair=options.fair, record=options.record,
            test_pattern=not files, burst=burst, start_time=radio.time() + _START_LEAD_SECONDS,
        )  # fmt: skip
        end.listen(feedback_in(options.feedback))
        end.feed(sink)

        sender = FileSender(end.transmitter, files, end.transmitter.largest_packet)
        with graph.running():
            opt.say(f"Transmitting, and listening for estimates at {options.feedback}")
            radio_opt.watch(
                options.seconds, lambda: files and sender.pump(), lambda: _describe(end.transmitter.status())
            )
    if options.json:
        opt.print_json(end.transmitter.status())
    else:
        print("Stopped.", _describe(end.transmitter.status()))
