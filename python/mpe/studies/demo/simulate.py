"""The demo: the symbol-level blocks under the real scheduler, over many channel draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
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
from ...selection.schemes import Scheme
from ...stations.flowgraph import Flowgraph, wait_until
from .stepper import draw_stepper


@dataclass(frozen=True)
class Scenario:
    """Everything about a run but its case and its SNR."""

    antennas: int
    users: int
    frames: int  # channel draws
    symbols: int  # for each draw
    frame_bits: int = 100
    seed: int = 0
    estimate_error: float = 0.0
    channels: ComplexArray | None = None


def simulate(
    scenario: Scenario, scheme: Scheme, snr_db: float, on_frames: Callable[[int], Any] = lambda _: None
) -> dict[str, Any]:
    """Run one case and return its row of results. `on_frames` is told how many draws are done."""
    M, K, noise, graph = scenario.antennas, scenario.users, _checks.noise_at(snr_db), Flowgraph()
    cap = scheme.max_users(M, K)
    transmitter = precoder(M, K, symbols_per_plan=scenario.symbols)
    source = channel_source(
        M, K, noise, channels=scenario.channels, estimate_error=scenario.estimate_error, seed=scenario.seed
    )
    collector = channel_collector(M, max_age=0)
    selector = user_selector(
        scheme.selector,
        frame_bits=scenario.frame_bits,
        max_users=cap,
        precoder=scheme.precoder,
        modulation=scheme.modulation,
    )
    design = precoder_design(scheme.precoder)
    channel = miso_channel(M, K, noise, seed=scenario.seed)
    stepper = draw_stepper(scenario.frames)
    graph.chain("estimate", source, collector)
    graph.chain("channels", collector, selector, design)
    graph.chain("plan", design, transmitter)
    graph.chain("plan", design, stepper)
    graph.chain("done", transmitter, stepper)
    graph.chain("next", stepper, source)
    graph.msg_connect(source, "truth", channel, "channels")
    for antenna in range(M):
        graph.connect((transmitter, antenna), (channel, antenna))
    meters = [ber_meter(user, frame_bits=scenario.frame_bits) for user in range(K)]
    for user, meter in enumerate(meters):
        bits = analog.random_uniform_source_b(0, 2, 1 + (scenario.seed * K + user) % (2**31 - 1))  # 0 means the time
        graph.connect(bits, (transmitter, user))
        graph.connect((channel, user), receive_filter(user), meter)
        graph.connect(bits, (meter, 1))

    def progress() -> int:
        for block in (collector, selector, design, transmitter):
            if block.dropped:
                raise ValueError(f"channel draw {stepper.plans} failed: {block.last_error}")
        on_frames(stepper.plans)
        return stepper.plans

    def finished() -> bool:
        sent = stepper.streams * scenario.symbols
        return stepper.plans == scenario.frames and sum(meter.stats()["bits"] for meter in meters) >= sent

    with graph.running():
        wait_until(finished, progress, poll=0.02)
    on_frames(scenario.frames)

    counts = [stats for meter in meters if (stats := meter.stats())["bits"]]
    total = int(sum(stats["bits"] for stats in counts))
    divisor = total or math.nan
    return {
        **scheme.names(),
        "snr_db": snr_db,
        "users_served": stepper.served / scenario.frames,
        "streams": stepper.streams / scenario.frames,
        "bits": total,
        "ber": sum(stats["errors"] for stats in counts) / divisor,
        "predicted_ber": sum(stats["predicted_ber"] * stats["bits"] for stats in counts) / divisor,
        "ber_bound": math.hypot(*(stats["ber_bound"] * stats["bits"] for stats in counts)) / divisor,
        "throughput": sum(stats["good_bits"] for stats in counts) / (scenario.frames * scenario.symbols),
    }
