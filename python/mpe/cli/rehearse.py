"""`gr-mpe rehearse`."""

import argparse
import sys
import tempfile
from pathlib import Path

from .._gnuradio import require_gnuradio
from ..phy.waveforms import WAVEFORMS
from ..radios.rehearsal.build import built
from ..radios.rehearsal.lab import DONGLES, Lab
from ..settings import LinkSettings
from . import _options as opt
from ._rehearsal import KITS, rehearse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kits = "a B210 with RTL-SDRs, or two X310s with USRP receivers (default: b210)"
    parser.add_argument("--kit", choices=KITS, default="b210", help=kits)
    parser.add_argument("--users", type=opt.whole(1, len(DONGLES)), default=4, help="receivers (default: 4)")
    parser.add_argument("--sample-rate", type=float, default=250e3, help="of the link (default: 250e3)")
    parser.add_argument("--waveform", choices=WAVEFORMS, default="single-carrier", help="(default: single-carrier)")
    parser.add_argument("--bytes", type=opt.whole(1, 10**8), default=20_000, help="in each file (default: 20000)")
    parser.add_argument("program", nargs="*", help="after --: run this among the test devices instead, such as bash")


def run(options: argparse.Namespace) -> int:
    link = LinkSettings(sample_rate=options.sample_rate, waveform=options.waveform)
    require_gnuradio()
    with tempfile.TemporaryDirectory(prefix="gr-mpe-lab-") as folder:
        lab = Lab(Path(folder), built(opt.say))
        if options.program:
            with lab.start(options.program, stdout=sys.stdout) as process:
                return process.wait()
        failures = rehearse(lab, options.kit, options.users, link.sample_rate, link.waveform, options.bytes, opt.say)
    for failure in failures:
        opt.say(f"gr-mpe: {failure}")
    if not failures:
        print(f"{options.users} file(s) arrived whole, through the real drivers and test devices. No radio was used.")
    return int(bool(failures))
