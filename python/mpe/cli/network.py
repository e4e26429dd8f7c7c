"""`gr-mpe network`."""

import argparse
import json
import shutil
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from .._gnuradio import require_gnuradio
from ..phy.waveforms import frame_seconds
from ..planning.rates import CODE_CHOICES
from ..settings import LinkSettings, PlanningSettings, RoomSettings
from ..stations.options import BaseStationSettings
from . import _network_traffic
from . import _options as opt
from ._network_namespaces import enclosed, require_tools
from ._settings import add_setting, add_settings, given
from ._wording import flag_of

_MOST_USERS = 16  # each is a process that decodes in real time
_SECONDS = 10
_SECONDS_FOR_A_SIZE = 300
_HEADINGS = ("user", "idle lost", "idle ms", "loaded lost", "loaded ms", "download Mb/s", "drops")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    opt.add_value(parser, "--users", opt.whole(1, _MOST_USERS), 4, "each has a namespace and a receiver")
    opt.add_value(parser, "--pings", opt.whole(1, 10_000), 20, "to each user before the downloads, five a second")
    seconds = f"of each download (default: {_SECONDS}); with --bytes, its limit (default: {_SECONDS_FOR_A_SIZE})"
    opt.add_value(parser, "--seconds", opt.whole(1, 3600), None, seconds)
    opt.add_value(parser, "--bytes", opt.whole(1, 10**10), None, "download so many to each user, which must all arrive")
    opt.add_switch(parser, "--json", "print the results as JSON")
    parser.add_argument("program", nargs="*", help="after --: run this in the base station's namespace instead")
    link = parser.add_argument_group("the link")
    add_setting(link, LinkSettings, "waveform", default="ofdm")
    add_settings(link, LinkSettings, leave_out=("waveform",))
    add_setting(link, PlanningSettings, "selector")
    add_setting(link, PlanningSettings, "precoder")
    add_setting(link, PlanningSettings, "modulation", default="adaptive")
    add_setting(link, PlanningSettings, "code", default="ldpc", choices=CODE_CHOICES)
    room = parser.add_argument_group("the simulated radio")
    add_setting(room, RoomSettings, "snr", default=20.0)
    add_settings(room, RoomSettings, leave_out=("snr",))
    add_setting(room, BaseStationSettings, "feedback_loss")
    add_setting(room, BaseStationSettings, "seed")


def _flags(values: Mapping[str, Any]) -> list[str]:
    texts = {name: ",".join(map(str, value)) if isinstance(value, tuple) else value for name, value in values.items()}
    return [f"{flag_of(name)}={text}" for name, text in texts.items()]


def _job(options: argparse.Namespace, link: LinkSettings) -> _network_traffic.Job:
    changed = {name: value for name, value in link.as_dict().items() if value != getattr(LinkSettings, name)}
    link.refuse_idle(changed)
    base = given(options, PlanningSettings) | given(options, RoomSettings)
    base |= {"feedback_loss": options.feedback_loss, "seed": options.seed}
    seconds = options.seconds or (_SECONDS_FOR_A_SIZE if options.bytes else _SECONDS)
    return _network_traffic.Job(
        options.users, _flags(changed), _flags(base), options.pings, seconds, options.bytes, options.program
    )


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _print_table(results: Mapping[str, Any]) -> None:
    lines = [list(_HEADINGS)]
    for row in results["users"]:
        cells = [str(row["user"])]
        for phase in ("idle", "loaded"):
            cells += [f"{row[f'{phase}_lost']}/{row[f'{phase}_sent']}", _shown(row[f"{phase}_median_ms"], ".1f")]
        lines.append([*cells, f"{row['bit_rate'] / 1e6:.3f}", str(row["drops"])])
    for cells in lines:
        print("  ".join(cell.rjust(len(heading)) for cell, heading in zip(cells, _HEADINGS)))
    print(
        f"Together {results['bit_rate'] / 1e6:.3f} Mb/s, with Jain's index {_shown(results['jain_index'], '.3f')}. "
        f"A frame lasts {1e3 * results['frame_seconds']:.1f} ms."
    )
    print("Times are pings' median round trips. Times and rates are on the wall clock, over a simulated radio.")


def run(options: argparse.Namespace) -> int:
    link = LinkSettings(**given(options, LinkSettings))
    frame = frame_seconds(link)
    job = _job(options, link)
    command = [sys.executable, "-m", _network_traffic.__name__, json.dumps(job)]
    require_gnuradio()
    if options.program:
        if options.json or options.seconds or options.bytes:
            raise ValueError("a program runs instead of the measurements, so leave out --json, --seconds and --bytes.")
        if not shutil.which(options.program[0]):
            raise ValueError(f"there is no program {options.program[0]!r}. Install it, or give its path.")
        require_tools()
        with enclosed(command, stdout=sys.stdout) as process:
            return process.wait()
    require_tools("iperf3")
    with enclosed(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        if process.wait():
            return 1  # it has said why
    results = {"clock": "wall", "radio": "simulated", "frame_seconds": frame, **json.loads(output)}
    if options.json:
        opt.print_json(results)
    else:
        _print_table(results)
    sys.stdout.flush()
    for failure in results["failures"]:
        opt.say(f"gr-mpe: {failure}")
    return int(bool(results["failures"]))
