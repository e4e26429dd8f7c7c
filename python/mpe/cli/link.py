"""`gr-mpe link`."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from .._gnuradio import require_gnuradio
from ..selection.cases import Case
from ..studies.tables import Row, format_table
from . import _options as opt
from . import _simulation_options as simulation
from ._radio_options import add_link_settings, add_scheduling_options, given_settings

_CASES = (Case("sus", "zf"), Case("phase-aware", "mpe"))
_COLUMNS = {
    **opt.CASE_COLUMNS,
    "doppler": ("Doppler Hz", "g"),
    "ber": ("BER", ".2e"),
    "predicted_ber": ("predicted", ".2e"),
    "ideal_ber": ("ideal", ".2e"),
    "loss_db": ("loss dB", ".2f"),
    "frames_lost": ("frames lost", ".2%"),
    "packet_error_rate": ("packets lost", ".2%"),
    "throughput": ("goodput", ".2f"),
    "bit_rate": ("bits/s", ".3g"),
    "delay": ("delay s", ".3f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_settings(parser)
    opt.add_value(parser, "--users", opt.whole(1, 64), None, "users offered (default: four for each antenna)")
    opt.add_comparison(parser, [15.0])
    opt.add_value(parser, "--frames", opt.whole(1), 100, "data frames for each case")
    opt.add_value(parser, "--frames-per-draw", opt.whole(1), 10, "frames before channels and offsets are drawn again")
    delay = parser.add_mutually_exclusive_group()
    opt.add_value(delay, "--feedback-frames", opt.whole(2, 10_000), 2, "frames from a sounding to its plan")
    opt.add_value(
        delay, "--feedback-delay", opt.real(0, 1), None, "the same in seconds, to the nearest frame from 2 up"
    )
    add_scheduling_options(parser)
    opt.add_value(parser, "--frame-bits", opt.whole(1, 10**9), 1024, "phase-aware selects for packets of this length")
    radio = simulation.add_simulation_options(parser)
    opt.add_list(radio, "--doppler", opt.real(0, 1000), [0.0], "the largest Doppler shift, in Hz")
    opt.add_value(
        radio, "--channels", Path, None, "start each draw from a snapshot of this file, at unit power", metavar="FILE"
    )
    opt.add_switch(parser, "--processes", "run in real time on one draw, with each receiver in its own process")
    opt.add_value(parser, "--save-samples", Path, None, "keep each user's first draw as SigMF", metavar="DIR")
    opt.add_value(parser, "--plot", Path, None, "plot goodput against Doppler, or against SNR", metavar="FILE")
    opt.add_file_options(parser)


def _plot(path: Path, title: str, rows: Sequence[Row]) -> None:
    """Plot goodput against Doppler if that varies, with a curve for each case and SNR. Otherwise plot against SNR."""
    from ..studies.plots import Panel, case_name, save_plot

    by_doppler, by_snr = (len({row[key] for row in rows}) > 1 for key in ("doppler", "snr_db"))

    def name(row: Row) -> str:
        return f"{case_name(row)}, {row['snr_db']:g} dB" if by_doppler and by_snr else case_name(row)

    save_plot(path, Panel(title, rows, "throughput", "doppler" if by_doppler else "snr_db", name))


def _feedback_frames(options: argparse.Namespace, frame_seconds: float) -> int:
    if options.processes and options.feedback_delay is not None:
        raise ValueError("--processes has the delay that this computer achieves, so leave out --feedback-delay.")
    if options.queue_depth and not options.processes:
        raise ValueError(
            "--queue-depth acts only in real time. Add --processes, or state the delay as --feedback-delay."
        )
    if options.feedback_delay is None:
        return options.feedback_frames
    return max(round(options.feedback_delay / frame_seconds), 2)


def run(options: argparse.Namespace) -> None:
    require_gnuradio()
    from ..stations.ends import LinkSettings
    from ..studies.link import LinkScenario, run_link
    from ..studies.link_processes import run_link_processes

    given, users, channels = given_settings(options), options.users, None
    if options.channels:
        channels = opt.shuffled_channels(options, users, given.get("antennas"))
        users, given["antennas"] = channels.shape[1:]
    settings = LinkSettings(**given)
    lag = _feedback_frames(options, settings.frame_seconds)
    scenario = LinkScenario(
        settings, users or 4 * settings.antennas, options.frames, options.frames_per_draw, lag, options.frame_bits,
        seed=options.seed, predict=not options.no_predict, fair=options.fair, channels=channels, record=options.record,
        samples=options.save_samples, code=options.code or "none",
    )  # fmt: skip
    impairments = simulation.impairments(options, settings.symbol_rate)
    assumed = {**impairments, "fair": scenario.fair, "predict": scenario.predict, "code": scenario.code}
    delay = "as measured in real time" if options.processes else f"{1e3 * lag * settings.frame_seconds:.3g} ms"
    assumptions = f"Assumed: feedback delay {delay}, {simulation.describe(impairments)}"
    assumptions += "; no prediction" * options.no_predict + "; fair" * options.fair + f"; code {scenario.code}"
    runs = [
        (case, snr, hz) for snr in options.snr for hz in options.doppler for case in opt.chosen_cases(options, _CASES)
    ]
    if options.save_samples:
        if len(runs) > 1:
            raise ValueError("--save-samples keeps one run. Give one --selector, --precoder, --snr and --doppler.")
        options.save_samples.mkdir(parents=True, exist_ok=True)

    runner, rows = run_link_processes if options.processes else run_link, []
    try:
        with tqdm(total=len(runs) * options.frames, unit="frame", leave=False, mininterval=0.5) as bar:
            for case, snr, doppler in runs:
                impaired = dataclasses.replace(scenario, impairments={**impairments, "doppler": doppler})
                rows.append({**runner(impaired, case, snr, bar.update), "doppler": doppler, **assumed})
    finally:
        if rows and options.json:
            opt.say(assumptions)
            opt.print_json(rows)
        elif rows:
            print(f"{settings.antennas} antennas, {scenario.users} users offered, over a simulated radio")
            print(assumptions + "\n")
            print(format_table(rows, _COLUMNS))
            print("\nGoodput is in bits per channel use, counting good packets' data, net of all overhead.", flush=True)
        if len(rows) < len(runs):
            opt.say(f"Only {len(rows)} of {len(runs)} runs were finished.")
        for row in (row for row in rows if row["cause"]):
            opt.say(
                f"{row['selector']} + {row['precoder']}, {row['snr_db']:g} dB, {row['doppler']:g} Hz: {row['cause']}"
            )
    if options.plot:
        _plot(options.plot, f"Goodput: {settings.antennas} antennas, {scenario.users} offered", rows)
