"""`gr-mpe tx`."""

import argparse
from pathlib import Path

from .._gnuradio import require_gnuradio
from ..phy.header import MAX_USER
from ..planning.rates import CODE_CHOICES
from ..settings import LinkSettings, PlanningSettings, RadioSettings, RoomSettings
from ..stations.options import BaseStationSettings
from . import _options as opt
from . import _stations
from ._settings import add_setting, add_settings, given, given_link_settings


def _delivery(text: str) -> tuple[int, Path]:
    user, _, path = text.partition("=")
    if not path:
        raise argparse.ArgumentTypeError(f"expected USER=FILE, but got {text!r}.")
    return opt.whole(0, MAX_USER)(user), _stations.path(path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _stations.add_station_flags(parser, transmits=True)
    add_setting(parser, BaseStationSettings, "send", type=_delivery, action="append", metavar="USER=FILE")
    for name in ("patience", "retransmit", "continuous"):
        add_setting(parser, BaseStationSettings, name)
    opt.add_scheme(parser)
    summary = "the payload's; auto picks each user's (default: none, but auto for files)"
    add_setting(parser, PlanningSettings, "code", default=None, choices=CODE_CHOICES, help=summary)
    add_setting(parser, PlanningSettings, "fair")
    add_setting(parser, PlanningSettings, "predict")
    simulation = parser.add_argument_group("the simulated radio")
    add_setting(simulation, BaseStationSettings, "simulate", metavar="USERS")
    add_settings(simulation, RoomSettings)
    add_setting(simulation, BaseStationSettings, "feedback_loss")
    add_setting(simulation, BaseStationSettings, "seed")


def run(options: argparse.Namespace) -> int:
    station = BaseStationSettings(**given(options, BaseStationSettings))
    link = LinkSettings(**given_link_settings(options))
    planning = PlanningSettings.among({"code": station.usual_code} | given(options, PlanningSettings))
    radio = RadioSettings(**given(options, RadioSettings))
    room = RoomSettings(**given(options, RoomSettings))
    require_gnuradio()
    from ..stations.base import run_base_station

    with _stations.printing() as callbacks:
        result = run_base_station(station, link, planning, radio, room, callbacks)
    return _stations.report(result, options.json)
