"""`gr-mpe tx`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .._gnuradio import require_gnuradio
from ..phy.header import MAX_USER
from ..planning.rates import CODE_CHOICES
from ..settings import USUAL_GAP, LinkSettings, PlanningSettings, RadioSettings, RoomSettings
from ..stations.options import BaseStationSettings
from ..stations.rates import fastest, may_negotiate
from . import _options as opt
from . import _stations
from ._settings import add_setting, add_settings, given, given_link_settings

if TYPE_CHECKING:
    from ..stations.running import Result


def _delivery(text: str) -> tuple[int, Path]:
    user, _, path = text.partition("=")
    if not path:
        raise argparse.ArgumentTypeError(f"expected USER=FILE, but got {text!r}.")
    return opt.whole(0, MAX_USER)(user), _stations.path(path)


def _datagrams(text: str) -> tuple[int, int]:
    user, _, port = text.partition("=")
    if not port:
        raise argparse.ArgumentTypeError(f"expected USER=PORT, but got {text!r}.")
    return opt.whole(0, MAX_USER)(user), opt.whole(1, 65535)(port)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _stations.add_station_flags(parser, transmits=True)
    add_setting(parser, BaseStationSettings, "send", type=_delivery, action="append", metavar="USER=FILE")
    add_setting(parser, BaseStationSettings, "udp", type=_datagrams, action="append", metavar="USER=PORT")
    for name in ("patience", "retransmit", "continuous", "gap", "spectral_mask"):
        add_setting(parser, BaseStationSettings, name)
    opt.add_scheme(parser)
    parser.set_defaults(modulation=None)
    summary = (
        "the payload's; auto and ldpc pick each stream's (default: none, but auto for files. With neither this nor "
        "--modulation, files get adaptive and ldpc once all their receivers announce that they read them. "
        "--tun and --udp get those two from the start)"
    )
    add_setting(parser, PlanningSettings, "code", default=None, choices=CODE_CHOICES, help=summary)
    add_setting(parser, PlanningSettings, "fair")
    add_setting(parser, PlanningSettings, "predict")
    opt.add_switch(parser, "--dry-run", "with no radio: does this computer keep up with these settings?")
    simulation = parser.add_argument_group("the simulated radio")
    add_setting(simulation, BaseStationSettings, "simulate", metavar="USERS")
    add_settings(simulation, RoomSettings)
    add_setting(simulation, BaseStationSettings, "feedback_loss")
    add_setting(simulation, BaseStationSettings, "seed")


def _dry_run(station: BaseStationSettings, link: LinkSettings, planning: PlanningSettings) -> Result:
    """Serve as many users as the real run names. No file is read or written."""
    from ..stations.dry_run.base import USUAL_USERS, run_tx_dry_run

    users = sorted(station.send) if station.send else range(station.simulate or USUAL_USERS)
    if station.continuous:
        raise ValueError("a dry run judges timed bursts, so leave `continuous` out.")
    packets = bool(station.send) or station.has_network
    with _stations.printing() as callbacks:
        return run_tx_dry_run(
            link,
            planning,
            users=users,
            packets=packets,
            seconds=station.seconds,
            callbacks=callbacks,
            retransmit=packets and station.retransmit,
            gap=USUAL_GAP if station.gap is None else station.gap,
            spectral_mask=station.spectral_mask,
        )


def run(options: argparse.Namespace) -> int:
    station = BaseStationSettings(**given(options, BaseStationSettings))
    link = LinkSettings(**given_link_settings(options))
    usual = {"modulation": station.usual_modulation, "code": station.usual_code}
    planning = PlanningSettings.among(usual | given(options, PlanningSettings))
    radio = RadioSettings(**given(options, RadioSettings))
    room = RoomSettings(**given(options, RoomSettings))
    is_open = options.modulation is None and options.code is None
    negotiate = is_open and may_negotiate(station, planning)
    require_gnuradio()
    if options.dry_run:
        return _stations.report(_dry_run(station, link, fastest(planning) if negotiate else planning), options.json)
    from ..stations.base import run_base_station

    with _stations.printing() as callbacks:
        result = run_base_station(station, link, planning, radio, room, callbacks, negotiate)
    return _stations.report(result, options.json)
