"""The two ends of a link as flowgraphs, around whatever radio they are given."""

from pathlib import Path
from typing import Any

from ..blocks._runtime.block import Block
from ..blocks.channel_collector import channel_collector
from ..blocks.precoder_design import precoder_design
from ..blocks.receiver import receiver
from ..blocks.recorder import recorder
from ..blocks.transmitter import transmitter
from ..blocks.user_selector import user_selector
from ..io.transfers import FileSink, PipeSink
from ..mac.packets import OVERHEAD, PATTERN_BYTES
from ..monitor.diagnosis import why_failing, why_unserved
from ..phy.waveforms import frame_seconds, make_waveform
from ..planning.planner import resolved
from ..radios.radio import Sink
from ..selection.schemes import Scheme
from ..settings import LinkSettings, PlanningSettings
from ..streams import MODULATIONS
from .file_writer import file_writer
from .flowgraph import Flowgraph
from .sample_writer import sample_writer
from .user_station import user_station

PATTERN_PACKET_BITS = 8 * (PATTERN_BYTES + OVERHEAD)


class TransmitEnd:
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
        waveform = make_waveform(link)
        planning = resolved(planning)
        self._graph = graph
        self._is_band = waveform.fft_size is not None
        self._retransmits = options.get("retransmit", False)
        max_age = max(0.5, 10 * frame_seconds(link)) + feedback_delay
        self.transmitter = transmitter(**link.as_dict(), max_delay=2 * max_age, **options)
        self.collector = channel_collector(link.antennas, max_age=max_age, predict=planning.predict)
        scheme = Scheme(planning.selector, planning.precoder, planning.modulation)
        users_in_a_frame = waveform.slots // min(MODULATIONS[planning.modulation].axes)
        most_users = min(users_in_a_frame, planning.max_users or users_in_a_frame)
        self.selector = user_selector(
            planning.selector,
            power=planning.power,
            priorities=planning.priorities,
            frame_bits=planning.frame_bits,
            max_users=scheme.max_users(link.antennas, limit=most_users),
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

    def planning_failure(self) -> str:
        """Return why plans have stopped coming, or an empty string. A run that ends with one has failed."""
        return self.selector.failure or self.design.failure

    def trouble(self) -> str:
        """Return why nobody is served, or why packets fail against the prediction. It is empty if all is well."""
        failure = self.planning_failure()
        if failure:
            return f"no plan can be made: {failure}"
        reports = self.collector.stats()
        planning_error = self.selector.last_error or self.design.last_error
        cause = why_unserved(self.transmitter.status(), reports, planning_error)
        return f"nobody is served: {cause}" if cause else why_failing(reports)

    def listen(self, feedback: Any, port: str = "out") -> None:
        """Close the loop, with the receivers' feedback from a block's message port."""
        self._feedback = feedback, port
        self._graph.msg_connect(*self._feedback, self.collector, "estimate")
        if self.recorder and self._is_band:  # a band is replayed from its estimates
            self._graph.msg_connect(*self._feedback, self.recorder, "estimate")
        if self._retransmits:
            self._graph.msg_connect(*self._feedback, self.transmitter, "feedback")
        self._graph.msg_connect(self.transmitter, "status", self.collector, "clock")

    def carry(self, stream: Block) -> None:
        """Connect the sending end of a byte stream, once the loop is closed."""
        self._graph.chain("packets", stream, self.transmitter)
        self._graph.msg_connect(*self._feedback, stream, "progress")


def check_saved(*savers: recorder | sample_writer | None) -> None:
    """Raise the error of a write that failed while the flowgraph ran."""
    for saver in savers:
        if saver and saver.write_error:
            raise saver.write_error


class ReceiveEnd:
    """A receiver on a stream, with whatever is to be saved from it. With a `feedback` address, it is a user station.

    Attributes:
        output, recorder, samples: The block that saves each, or None.
    """

    def __init__(
        self,
        graph: Flowgraph,
        settings: LinkSettings,
        user: int,
        source: Any,
        tap: str = "forwarded",
        report_period: float = 0.0,
        *,
        feedback: str = "",
        frequency: float | None = None,
    ) -> None:
        self._graph = graph
        self._source = source
        self._settings = settings
        self._user = user
        options = {**settings.as_dict(), "tap": tap, "report_period": report_period}
        self._block: receiver | user_station
        if feedback:
            self._block = user_station(user, **options, feedback=feedback, frequency=frequency)
            self.receiver: receiver = self._block.receiver
        else:
            self._block = self.receiver = receiver(user, **options)
        self._feeds_back = bool(feedback)
        self.output: file_writer | None = None
        self.recorder: recorder | None = None
        self.samples: sample_writer | None = None
        graph.connect(source, self._block)

    def save_packets(self, sink: FileSink | PipeSink) -> file_writer:
        """Write a transfer's bytes, or any other packets', to an open file."""
        self.output = file_writer(self._user, sink)
        self._graph.chain("packets", self._block, self.output)
        if self._feeds_back:
            self._graph.chain("progress", self.output, self._block)
        return self.output

    def save_record(self, path: Path, about: dict[str, Any] | None = None) -> None:
        """Log the estimates and the statistics, under the link's settings and whatever else is told `about` the run."""
        self.recorder = recorder(path, {**(about or {}), **self._settings.as_dict(), "user": self._user})
        self._graph.chain("estimate", self._block, self.recorder)
        self._graph.chain("stats", self._block, self.recorder)

    def save_samples(self, path: Path, frequency: float | None = None) -> None:
        """Keep the samples as SigMF, with a mark at each overflow."""
        from ..io.captures import start_capture

        data = start_capture(path, {**self._settings.as_dict(), "user": self._user}, frequency)
        self.samples = sample_writer(data, self._settings.sample_rate)
        self._graph.connect(self._source, self.samples)
