"""`gr-mpe simulate`."""

import argparse
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._gnuradio import require_gnuradio
from .._limits import MAX_ANTENNAS, MAX_STREAMS
from ..selection.schemes import Scheme
from ..studies.tables import format_table
from . import _options as opt
from ._file_options import add_file_options, shuffled_channels

_SCHEMES = (
    Scheme("greedy", "wl-mmse"),
    Scheme("greedy", "zf", "qpsk"),
    Scheme("gus", "mpe"),
    Scheme("phase-aware", "mpe"),
)
_COLUMNS = {
    **opt.SCHEME_COLUMNS,
    "throughput": ("throughput", ".2f"),
    "ber": ("measured BER", ".2e"),
    "predicted_ber": ("predicted BER", ".2e"),
    "ber_bound": ("+- 3 sigma", ".1e"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    opt.add_value(parser, "--antennas", opt.whole(1, MAX_ANTENNAS), None, "M (default: 2, or the file's)")
    opt.add_value(parser, "--users", opt.whole(1, MAX_STREAMS), None, "users offered (default: 50, or the file's)")
    opt.add_comparison(parser, [2.0, 6.0, 10.0])
    opt.add_value(parser, "--frames", opt.whole(1), 60, "channel draws for each case and SNR")
    opt.add_value(parser, "--symbols", opt.whole(1), 2000, "symbols sent on each draw")
    opt.add_value(
        parser, "--frame-bits", opt.whole(1, 10**9), 100, "throughput counts error-free runs of this many bits"
    )
    opt.add_value(parser, "--estimate-error", opt.real(0, 0.99), 0.0, "the variance of the transmitter's channel error")
    opt.add_value(
        parser, "--channels", Path, None, "draw snapshots from a file instead of Rayleigh fading", metavar="FILE"
    )
    opt.add_value(parser, "--plot", Path, Path("results/simulate.png"), "where to save the plot", metavar="FILE")
    add_file_options(parser)


def _report(options: argparse.Namespace, title: str, rows: list[dict[str, Any]]) -> None:
    if options.json:
        opt.print_json(rows)
    else:
        print(f"{title}, {options.frames:,} channel draws of {options.symbols:,} symbols\n")
        print(format_table(rows, _COLUMNS))
        print(
            f"\nThroughput is in bits per channel use, counting error-free frames of {options.frame_bits} bits.",
            flush=True,
        )


def run(options: argparse.Namespace) -> None:
    require_gnuradio()
    from ..studies.demo.simulate import Scenario, simulate
    from ..studies.plots import Panel, save_plot

    users, antennas, channels = options.users or 50, options.antennas or 2, None
    if options.channels:
        channels = shuffled_channels(options, options.users, options.antennas)[: options.frames]
        users, antennas = channels.shape[1:]
    scenario = Scenario(
        antennas,
        users,
        options.frames,
        options.symbols,
        options.frame_bits,
        options.seed,
        options.estimate_error,
        channels,
    )
    schemes = opt.chosen_schemes(options, _SCHEMES)
    runs = [(scheme, snr) for snr in options.snr for scheme in schemes]
    for scheme, _ in runs:
        scheme.max_users(antennas, users)

    title = f"{antennas} antennas, {users} users offered"
    rows: list[dict[str, Any]] = []
    try:
        with tqdm(total=len(runs) * options.frames, unit="draw", leave=False, mininterval=0.5) as bar:
            for scheme, snr in runs:
                bar.set_description(f"{scheme.selector} + {scheme.precoder} at {snr:g} dB", refresh=False)
                rows.append(
                    simulate(scenario, scheme, snr, lambda done: bar.update(len(rows) * options.frames + done - bar.n))
                )
    finally:
        if rows:
            _report(options, title, rows)
    options.plot.parent.mkdir(parents=True, exist_ok=True)
    save_plot(
        options.plot,
        Panel(title, rows, "throughput"),
        Panel("Predicted (lines) and measured (circles)", rows, "predicted_ber"),
    )
    opt.say(f"Saved the plot as {options.plot}")
