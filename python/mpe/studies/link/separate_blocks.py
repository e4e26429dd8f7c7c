"""The transmitting end from its separate blocks, which a lockstep run steps frame by frame."""

from pathlib import Path
from typing import Any

from ...blocks.channel_collector import channel_collector
from ...blocks.precoder_design import precoder_design
from ...blocks.recorder import recorder
from ...blocks.transmitter import transmitter
from ...blocks.user_selector import user_selector
from ...planning.planner import resolved
from ...radios.radio import Sink
from ...settings import LinkSettings, PlanningSettings
from ...stations.base_station import max_age_of, users_in_a_frame
from ...stations.flowgraph import Flowgraph


class SeparateBlocks:
    """Collector, selector, design and transmitter. The caller brings the estimates and the clock to the collector.

    Args:
        feedback_delay: Seconds by which reports are held back on purpose.
        options: Further arguments of `transmitter`.
    """

    def __init__(
        self,
        graph: Flowgraph,
        link: LinkSettings,
        planning: PlanningSettings,
        *,
        feedback_delay: float = 0.0,
        record: Path | None = None,
        **options: Any,
    ) -> None:
        planning = resolved(planning)
        self._graph = graph
        max_age = max_age_of(link, feedback_delay)
        self.transmitter = transmitter(**link.as_dict(), max_delay=2 * max_age, **options)
        self.collector = channel_collector(link.antennas, max_age=max_age, predict=planning.predict)
        self.selector = user_selector(
            planning.selector,
            power=planning.power,
            priorities=planning.priorities,
            frame_bits=planning.frame_bits,
            max_users=users_in_a_frame(link, planning),
            fair=planning.fair,
            code=planning.code,
            precoder=planning.precoder,
            modulation=planning.modulation,
        )
        self.design = precoder_design(
            planning.precoder, power=planning.power, peak=planning.peak or 0.0, weights=planning.weights
        )
        graph.chain("channels", self.collector, self.selector, self.design)
        graph.chain("plan", self.design, self.transmitter)
        self.recorder = recorder(record) if record else None
        if self.recorder:
            graph.chain("channels", self.collector, self.recorder)
            graph.chain("plan", self.design, self.recorder)
            graph.msg_connect(self.transmitter, "status", self.recorder, "stats")

    def feed(self, sink: Sink) -> None:
        """Connect an open radio."""
        for antenna, endpoint in enumerate(sink.inputs):
            self._graph.connect((self.transmitter, antenna), endpoint)
        self._graph.chain("async_msgs", sink.events, self.transmitter)
