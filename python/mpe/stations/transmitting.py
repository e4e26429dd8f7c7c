"""A base station in a flowgraph, with its radio, its record and the streams that it carries."""

from pathlib import Path
from typing import Any

from ..blocks._runtime.block import Block
from ..blocks.recorder import recorder
from ..monitor.diagnosis import why_failing, why_unserved
from ..radios.radio import Sink
from ..settings import LinkSettings, PlanningSettings
from .base_station import base_station
from .flowgraph import Flowgraph

_REPORTS_TO_JUDGE = 50


def station_arguments(link: LinkSettings, planning: PlanningSettings) -> dict[str, Any]:
    """Return settings as `base_station` takes them."""
    arguments = link.as_dict() | planning.as_dict()
    arguments.update(frame_bits=None, max_users=planning.max_users or 0, antenna_peak=arguments.pop("peak"))
    return arguments


class Transmitting:
    """Feeds an open radio. The station works out `frame_bits` for itself, unless that is among the options.

    Args:
        gap: Seconds between bursts. None is what the radio needs.
        options: Further arguments of `base_station`.
    """

    def __init__(
        self,
        graph: Flowgraph,
        sink: Sink,
        link: LinkSettings,
        planning: PlanningSettings,
        record: Path | None = None,
        gap: float | None = None,
        **options: Any,
    ) -> None:
        self._graph = graph
        options["gap"] = sink.gap if gap is None else gap
        options["lead_in"] = min(sink.lead_in, options["gap"])
        self.station = base_station(**station_arguments(link, planning) | options)
        self.transmitter = self.station.transmitter
        for antenna, endpoint in enumerate(sink.inputs):
            graph.connect((self.station, antenna), endpoint)
        graph.chain("async_msgs", sink.events, self.station)
        self.recorder = recorder(record) if record else None
        if self.recorder:
            graph.chain("channels", self.station, self.recorder)
            graph.chain("plan", self.station, self.recorder)
            graph.msg_connect(self.station, "status", self.recorder, "stats")
            if link.waveform == "ofdm":  # a band is replayed from its estimates
                graph.chain("estimate", self.station, self.recorder)

    def carry(self, stream: Block) -> None:
        """Connect the sending end of a byte stream."""
        self._graph.chain("packets", stream, self.station)
        self._graph.chain("progress", self.station, stream)

    def planning_failure(self) -> str:
        """Return why plans have stopped coming, or an empty string. A run that ends with one has failed."""
        return self.station.failure

    def disagreement(self, user: int | None = None) -> str:
        """Return how the settings of one user's receiver, or of any, differ from ours. It is empty if they do not."""
        return " ".join(text for whose, text in self.transmitter.news.disagreements if user in (None, whose))

    def trouble(self) -> str:
        """Return why nobody is served, or why packets fail against the prediction. It is empty if all is well."""
        if self.station.failure:
            return f"no plan can be made: {self.station.failure}"
        reports = self.station.stats()
        if reports["strangers"] and not reports["reports"]:
            return "every station so far was refused over its key. Give both ends the same `key` file."
        cause = why_unserved(self.station.status(), reports, self.transmitter.news.last_error)
        return self.disagreement() or (f"nobody is served: {cause}" if cause else why_failing(reports))

    def why_never_served(self) -> str:
        """Return why nobody has been served so far, though some user was there. Otherwise it is empty."""
        if self.transmitter.has_served:
            return ""
        was_heard = self.station.stats()["reports"] >= _REPORTS_TO_JUDGE
        return self.disagreement() or self.transmitter.slow_call or (self.trouble() if was_heard else "")

    def close(self) -> None:
        """End the planner's process."""
        self.station.close()
