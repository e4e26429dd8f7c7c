"""A user station's dry run: all that `gr-mpe rx --dry-run` does."""

import statistics
import tempfile
import time
from typing import Any

from gnuradio import blocks, gr

from ... import _checks
from ...phy.waveforms import frame_seconds
from ...radios import soapy
from ...radios.devices import drivers
from ...settings import LinkSettings, RadioSettings
from ..flowgraph import Flowgraph
from ..running import Callbacks, Result
from ..user_station import user_station
from .frames import made_up_frames, paced_source
from .measuring import INTERRUPTED, judged, keep_calling, measuring_seconds
from .verdict import RECEIVING, RESAMPLING, Measurement

_SETTLING_SECONDS = 0.5
_RADIO_BUFFER = 0.1  # seconds for which a sample may wait, before a radio would overflow
_TIMED_SAMPLES = 1 << 22


def _resampling(radio: RadioSettings, sample_rate: float) -> soapy.Resampling:
    if _checks.choice("radio", radio.radio, drivers(transmits=False)) == "soapy":
        return soapy.usual_resampling(radio.device, sample_rate)
    return soapy.Resampling(sample_rate)  # a USRP does its own


def _resampling_load(resampling: soapy.Resampling) -> float:
    """Return the share of a core that resampling takes at the full rate, from a short run of it alone."""
    graph = Flowgraph()
    head = blocks.head(gr.sizeof_gr_complex, _TIMED_SAMPLES)
    sink = blocks.null_sink(gr.sizeof_gr_complex)
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), head, *resampling.blocks(), sink)
    before = time.process_time()
    graph.run_to_end()
    return (time.process_time() - before) * resampling.device_rate / _TIMED_SAMPLES


def _measure(
    source: paced_source, station: user_station, link: LinkSettings, seconds: float, callbacks: Callbacks
) -> Measurement:
    delays = []

    def note_delay() -> None:
        decoded = station.receiver.nitems_read(0) / link.sample_rate
        delays.append(source.seconds() - decoded)

    began = time.monotonic()
    cpu_before = time.process_time()
    frames_before = station.stats()["frames_served"]
    keep_calling(note_delay, seconds, callbacks)
    elapsed = time.monotonic() - began
    frames = station.stats()["frames_served"] - frames_before
    return Measurement(
        air_share=min(frames * frame_seconds(link) / elapsed, 1.0),  # whole frames are counted
        allowed_share=1.0,
        late_share=sum(delay > _RADIO_BUFFER for delay in delays) / len(delays),
        median_delay=statistics.median(delays),
        users_served=1.0 if frames else 0.0,
        median_users=1.0 if frames else 0.0,
        loads={RECEIVING: (time.process_time() - cpu_before) / elapsed},
    )


def _with_resampling(measured: Measurement, full_load: float) -> Measurement:
    """Return the measurement with the resampling's part of the process's load set apart."""
    total = measured.loads[RECEIVING]
    part = min(full_load * measured.air_share, total)
    return measured._replace(loads={RESAMPLING: part, RECEIVING: total - part})


def run_rx_dry_run(
    link: LinkSettings | None = None,
    radio: RadioSettings | None = None,
    *,
    user: int = 0,
    seconds: float | None = None,
    callbacks: Callbacks | None = None,
    **options: Any,
) -> Result:
    """Run a user station against the wall clock, served in every frame, and fail if this computer does not keep up.

    Args:
        link, user: As the station is to have them.
        radio: Whose resampling the samples go through. It is not opened.
        seconds: How long to measure for.
        callbacks: For notices, and to stop it.
        options: Further arguments of `user_station`.
    """
    link = link or LinkSettings()
    callbacks = callbacks or Callbacks()
    seconds = measuring_seconds(seconds, link)
    resampling = _resampling(radio or RadioSettings(), link.sample_rate)
    stages = resampling.blocks()
    resampling_load = _resampling_load(resampling) if stages else 0.0
    with tempfile.TemporaryDirectory() as folder:
        graph = Flowgraph(real_time=True)
        source = paced_source(made_up_frames(link, user, resampling), resampling.device_rate)
        station = user_station(user, **link.as_dict(), feedback=f"ipc://{folder}/feedback", **options)
        graph.connect(source, *stages, station)
        try:
            with graph.running():
                rate = f"{resampling.device_rate / 1e6:g} MS/s"
                callbacks.notice(f"Dry run for {seconds:.3g} s, with no radio: made-up frames at {rate}")
                keep_calling(lambda: False, _SETTLING_SECONDS, callbacks)
                measured = _measure(source, station, link, seconds, callbacks)
        except KeyboardInterrupt:
            return Result({}, "Stopped.", [INTERRUPTED])
    if stages:
        measured = _with_resampling(measured, resampling_load)
    summary = (
        f"Decoded {measured.air_share:.1%} of the air, {1e3 * (measured.median_delay or 0):.0f} ms after it came; "
        f"{measured.late_share:.1%} of the samples waited over {1e3 * _RADIO_BUFFER:.0f} ms."
    )
    counts = station.stats()
    more = {"device_rate": resampling.device_rate, **{name: counts[name] for name in ("packets", "packet_errors")}}
    return judged(measured, link, summary, more)
