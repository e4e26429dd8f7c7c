"""The two ends of a link as flowgraphs, around whatever radio they are given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..blocks._runtime.block import Block
from ..blocks.channel_collector import channel_collector
from ..blocks.precoder_design import precoder_design
from ..blocks.receiver import receiver
from ..blocks.recorder import recorder
from ..blocks.transmitter import transmitter
from ..blocks.user_selector import user_selector
from ..io.transfers import FileSink
from ..mac.packets import OVERHEAD, PATTERN_BYTES
from ..monitor.diagnosis import why_failing, why_unserved
from ..phy.waveform import Waveform
from ..phy.waveforms import make_waveform
from ..radios.radio import Sink
from ..selection.schemes import Scheme
from .file_writer import file_writer
from .flowgraph import Flowgraph
from .sample_writer import sample_writer

PATTERN_PACKET_BITS = 8 * (PATTERN_BYTES + OVERHEAD)


@dataclass(frozen=True)
class LinkSettings:
    """What both ends must agree on."""

    antennas: int = 2
    sample_rate: float = 1e6
    payload_bytes: int = 1024
    samples_per_symbol: int = 2
    waveform: str = "single-carrier"
    subcarriers: int = 64
    prefix: int = 16

    @property
    def frame_seconds(self) -> float:
        return self.layout.samples / self.sample_rate

    @property
    def symbol_rate(self) -> float:
        """Channel uses a second."""
        layout = self.layout
        return self.sample_rate / (layout.samples / layout.channel_uses)

    @property
    def layout(self) -> Waveform:
        return make_waveform(**{name: value for name, value in vars(self).items() if name != "sample_rate"})


class TransmitEnd:
    """Collector, selector, design and transmitter. The caller brings the estimates and the clock to the collector."""

    def __init__(
        self, graph: Flowgraph, settings: LinkSettings, scheme: Scheme, frame_bits: int, *, fair: bool = False,
        code: str = "none", predict: bool = True, feedback_delay: float = 0.0, record: Path | None = None,
        **options: Any,
    ) -> None:  # fmt: skip
        M, self._is_band = settings.antennas, settings.layout.fft_size is not None
        self._graph, self._retransmits = graph, options.get("retransmit", False)
        cap = scheme.max_users(M, limit=settings.layout.slots // (2 if scheme.modulation == "qpsk" else 1))
        self.transmitter = transmitter(**vars(settings), **options)
        max_age = max(0.5, 10 * settings.frame_seconds) + feedback_delay
        self.collector = channel_collector(M, max_age=max_age, predict=predict)
        self.transmitter.set_max_delay(2 * max_age)
        self.selector = user_selector(
            scheme.selector,
            frame_bits=frame_bits,
            max_users=cap,
            fair=fair,
            code=code,
            precoder=scheme.precoder,
            modulation=scheme.modulation,
        )
        self.design = precoder_design(scheme.precoder)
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

    def trouble(self) -> str:
        """Return why nobody is served, or why packets fail against the prediction. It is empty if all is well."""
        reports, planning_error = self.collector.stats(), self.selector.last_error or self.design.last_error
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
    """A receiver on a stream, with whatever is to be saved from it."""

    def __init__(
        self, graph: Flowgraph, settings: LinkSettings, user: int, source: Any, tap: str = "forwarded"
    ) -> None:
        self._graph, self._source, self._settings, self._user = graph, source, settings, user
        self.receiver = receiver(user, **vars(settings), tap=tap)
        self.savers: list[Block] = []
        self.samples: sample_writer | None = None
        graph.connect(source, self.receiver)

    def save_packets(self, sink: FileSink) -> file_writer:
        """Write a transfer's bytes, or any other packets', to an open file."""
        self.savers.append(writer := file_writer(self._user, sink))
        self._graph.chain("packets", self.receiver, writer)
        return writer

    def save_record(self, path: Path, about: dict[str, Any] | None = None) -> None:
        """Log the estimates and the statistics, under the link's settings and whatever else is told `about` the run."""
        self.savers.append(recorder(path, {**(about or {}), **vars(self._settings), "user": self._user}))
        self._graph.chain("estimate", self.receiver, self.savers[-1])
        self._graph.chain("stats", self.receiver, self.savers[-1])

    def save_samples(self, path: Path, frequency: float | None = None) -> None:
        """Keep the samples as SigMF."""
        from ..io.captures import start_capture

        data = start_capture(path, {**vars(self._settings), "user": self._user}, frequency)
        self.samples = sample_writer(data)
        self._graph.connect(self._source, self.samples)
