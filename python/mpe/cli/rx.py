"""`gr-mpe rx`."""

import argparse
import contextlib
import sys

from .._gnuradio import require_gnuradio
from ..io.places import is_written_to, output_descriptor
from ..settings import REPORT_PERIOD, LinkSettings, RadioSettings
from ..stations.options import UserStationSettings
from . import _options as opt
from . import _stations
from ._settings import add_setting, given, given_link_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _stations.add_station_flags(parser, transmits=False)
    add_setting(parser, UserStationSettings, "user")
    add_setting(parser, UserStationSettings, "tap")
    add_setting(parser, UserStationSettings, "swap_iq")
    add_setting(parser, UserStationSettings, "report_period")
    source = parser.add_mutually_exclusive_group()
    add_setting(source, UserStationSettings, "input", type=_stations.path, metavar="FILE")
    add_setting(source, UserStationSettings, "simulate")
    add_setting(parser, UserStationSettings, "output", type=_stations.path, metavar="FILE")
    add_setting(parser, UserStationSettings, "save_samples", type=_stations.path, metavar="NAME")
    add_setting(parser, UserStationSettings, "idle")
    add_setting(parser, UserStationSettings, "udp", metavar="PORT")
    opt.add_switch(parser, "--dry-run", "with no radio: does this computer keep up with these settings?")


def _dry_run(options: argparse.Namespace, station: UserStationSettings, radio: RadioSettings) -> int:
    """Decode made-up frames. No file is read or written."""
    link = LinkSettings(**given_link_settings(options))
    period = REPORT_PERIOD if station.report_period is None else station.report_period
    require_gnuradio()
    from ..stations.dry_run.user import run_rx_dry_run

    with _stations.printing() as callbacks:
        result = run_rx_dry_run(
            link,
            radio,
            user=station.user or 0,
            seconds=station.seconds,
            callbacks=callbacks,
            tap=station.tap,
            report_period=period,
        )
    return _stations.report(result, options.json)


def run(options: argparse.Namespace) -> int:
    station = UserStationSettings(**given(options, UserStationSettings))
    radio = RadioSettings(**given(options, RadioSettings))
    if options.dry_run:
        return _dry_run(options, station, radio)
    results = sys.stdout
    if station.output:
        if is_written_to(station.output, sys.stderr.fileno()):
            raise ValueError("`output` is also standard error, whose messages would spoil it. Send those elsewhere.")
        if output_descriptor(station.output) == results.fileno() or is_written_to(station.output, results.fileno()):
            results = sys.stderr
    require_gnuradio()
    from ..stations.user import run_user_station

    with _stations.printing() as callbacks:
        result = run_user_station(station, given(options, LinkSettings), radio, callbacks)
    with contextlib.redirect_stdout(results):
        return _stations.report(result, options.json)
