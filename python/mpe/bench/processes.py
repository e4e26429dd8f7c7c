"""A whole link on the wall clock: a base station, its planner, the air and four receivers, all on this computer."""

import math
from collections.abc import Iterator

from .._gnuradio import require_gnuradio
from ..studies.link.api import run_link
from .measuring import Result

_FRAMES = 2000


def measure(effort: float) -> Iterator[Result]:
    """Yield this section's results."""
    require_gnuradio()
    frames = math.ceil(_FRAMES * effort)
    (row,) = run_link(
        processes=True,
        waveform="ofdm",
        sample_rate=2e6,
        delay_spread=500e-9,
        users=4,
        selector="phase-aware",
        precoder="mpe",
        frames=frames,
    )
    detail = f"{frames:,} frames, {row['users_served']:.2f} users served, plans {1e3 * row['median_delay']:.0f} ms old"
    yield Result("frames lost by a link in processes at 2 MS/s, %", 100 * row["frames_lost"], detail, at_most=1)
    yield Result("air filled by that link, %", 100 * row["air_filled"], f"{row['late_bursts']:.2%} of bursts late")
