"""`run_demo`: the symbol-level blocks beside theory, for every case and SNR."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from ..._arrays import ComplexArray
from ..._fields import keywords_from
from ..._gnuradio import require_gnuradio
from ...selection.schemes import Scheme
from ...settings import PlanningSettings
from ...streams import MODULATIONS
from ..choices import Method, schemes_of, several
from ..snapshots import shuffled_snapshots
from ..tables import Row
from .settings import DemoSettings

DEFAULT_SNRS = (2.0, 6.0, 10.0)
_SCHEMES = (
    Scheme("greedy", "wl-mmse-joint"),
    Scheme("greedy", "zf", "qpsk"),
    Scheme("gus", "mpe"),
    Scheme("phase-aware", "mpe"),
)


@keywords_from(DemoSettings)
def run_demo(
    *,
    snr: float | Iterable[float] = DEFAULT_SNRS,
    selector: Method | Iterable[Method] | None = None,
    precoder: Method | Iterable[Method] | None = None,
    modulation: str | Iterable[str] | None = None,
    frame_bits: int = PlanningSettings.frame_bits,
    channels: ComplexArray | None = None,
    progress: bool = False,
    on_row: Callable[[Row, DemoSettings], Any] | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Run the demo, as `gr-mpe simulate` does, and return a row for each case and SNR.

    Args:
        channels: A (snapshots, users, antennas) array, instead of Rayleigh fading.
        on_row: Called with each row as it is finished, and the settings, whose size may be that of `channels`.
    """
    require_gnuradio()
    from .simulate import simulate

    demo = DemoSettings(**settings)
    if channels is not None:
        channels = shuffled_snapshots(channels, settings.get("users"), settings.get("antennas"), demo.seed)
        channels = channels[: demo.frames]
        demo = replace(demo, users=channels.shape[-2], antennas=channels.shape[-1])
    schemes = schemes_of(selector, precoder, modulation, _SCHEMES)
    for scheme in schemes:
        if MODULATIONS[scheme.modulation].bits > 1:
            raise ValueError(
                f"the demo's blocks carry only BPSK streams, so `modulation` cannot be {scheme.modulation}. "
                "Use bpsk, qpsk or auto, or else run a sweep or a link."
            )
    plannings = [
        PlanningSettings(*scheme, frame_bits=frame_bits, max_users=scheme.max_users(demo.antennas, demo.users))
        for scheme in schemes
    ]
    runs = [(planning, snr_db) for snr_db in several("snr", snr) for planning in plannings]
    rows: list[dict[str, Any]] = []
    with tqdm(total=len(runs) * demo.frames, unit="draw", leave=False, mininterval=0.5, disable=not progress) as bar:

        def show(draws: int) -> None:
            bar.update(len(rows) * demo.frames + draws - bar.n)

        for planning, snr_db in runs:
            bar.set_description(f"{planning.selector} + {planning.precoder} at {snr_db:g} dB", refresh=False)
            rows.append(simulate(demo, planning, snr_db, channels, show))
            if on_row:
                on_row(rows[-1], demo)
    return rows
