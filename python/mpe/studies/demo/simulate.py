"""The demo: the symbol-level blocks under the real scheduler, over many channel draws."""

import math
from collections.abc import Callable
from typing import Any

from gnuradio import analog

from ... import _checks
from ..._arrays import ComplexArray
from ...blocks.ber_meter import ber_meter
from ...blocks.channel_collector import channel_collector
from ...blocks.channel_source import channel_source
from ...blocks.miso_channel import miso_channel
from ...blocks.precoder import precoder
from ...blocks.precoder_design import precoder_design
from ...blocks.receive_filter import receive_filter
from ...blocks.user_selector import user_selector
from ...settings import PlanningSettings
from ...stations.flowgraph import Flowgraph, wait_until
from ..choices import scheme_of
from .settings import DemoSettings
from .stepper import draw_stepper

_BUFFER_ITEMS = 1 << 16


def simulate(
    demo: DemoSettings,
    planning: PlanningSettings,
    snr_db: float,
    channels: ComplexArray | None = None,
    on_frames: Callable[[int], Any] = lambda _: None,
) -> dict[str, Any]:
    """Run one case and return its row of results. `on_frames` is told how many draws are done."""
    M = demo.antennas
    K = demo.users
    noise = _checks.noise_at(snr_db)
    graph = Flowgraph()
    transmitter = precoder(M, K, symbols_per_plan=demo.symbols)
    source = channel_source(M, K, noise, channels=channels, estimate_error=demo.estimate_error, seed=demo.seed)
    collector = channel_collector(M, max_age=0)
    selector = user_selector(
        planning.selector,
        frame_bits=planning.frame_bits,
        max_users=planning.max_users or 0,
        precoder=planning.precoder,
        modulation=planning.modulation,
    )
    design = precoder_design(planning.precoder)
    channel = miso_channel(M, K, noise, seed=demo.seed)
    transmitter._hold(_BUFFER_ITEMS)
    channel._hold(_BUFFER_ITEMS)
    stepper = draw_stepper(demo.frames)
    graph.chain("estimate", source, collector)
    graph.chain("channels", collector, selector, design)
    graph.chain("plan", design, stepper, transmitter)
    graph.chain("done", transmitter, stepper)
    graph.chain("next", stepper, source)
    graph.msg_connect(source, "truth", channel, "channels")
    for antenna in range(M):
        graph.connect((transmitter, antenna), (channel, antenna))
    meters = [ber_meter(user, frame_bits=planning.frame_bits) for user in range(K)]
    for user, meter in enumerate(meters):
        bits = analog.random_uniform_source_b(0, 2, 1 + (demo.seed * K + user) % (2**31 - 1))  # 0 means the time
        graph.connect(bits, (transmitter, user))
        detector = receive_filter(user)
        detector.set_output_multiple(_BUFFER_ITEMS // 4)  # a starved block is asked to forecast every half down to this
        graph.connect((channel, user), detector, meter)
        graph.connect(bits, (meter, 1))

    def progress() -> int:
        for block in (collector, selector, design, transmitter):
            if block.dropped:
                raise ValueError(f"channel draw {stepper.plans} failed: {block.last_error}")
        on_frames(stepper.sent)
        return stepper.plans + stepper.sent

    def finished() -> bool:
        sent = stepper.streams * demo.symbols
        return stepper.plans == demo.frames and sum(meter.stats()["bits"] for meter in meters) >= sent

    with graph.running():
        wait_until(finished, progress, poll=0.02)
    on_frames(demo.frames)

    counts = [stats for stats in map(ber_meter.stats, meters) if stats["bits"]]
    total = int(sum(stats["bits"] for stats in counts))
    divisor = total or math.nan
    return {
        **scheme_of(planning).names(),
        "snr_db": snr_db,
        "users_served": stepper.served / demo.frames,
        "streams": stepper.streams / demo.frames,
        "bits": total,
        "ber": sum(stats["errors"] for stats in counts) / divisor,
        "predicted_ber": sum(stats["predicted_ber"] * stats["bits"] for stats in counts) / divisor,
        "ber_bound": math.hypot(*(stats["ber_bound"] * stats["bits"] for stats in counts)) / divisor,
        "throughput": sum(stats["good_bits"] for stats in counts) / (demo.frames * demo.symbols),
    }
