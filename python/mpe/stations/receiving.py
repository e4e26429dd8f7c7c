"""A receiver in a flowgraph, with whatever is saved from it."""

from pathlib import Path
from typing import Any

from ..blocks.receiver import receiver
from ..blocks.recorder import recorder
from ..io.transfers import FileSink, PipeSink
from ..settings import LinkSettings
from .file_writer import file_writer
from .flowgraph import Flowgraph
from .sample_writer import sample_writer
from .user_station import user_station


def check_saved(*savers: recorder | sample_writer | None) -> None:
    """Raise the error of a write that failed while the flowgraph ran."""
    for saver in savers:
        if saver and saver.write_error:
            raise saver.write_error


class ReceiveEnd:
    """A receiver on a stream, with whatever is to be saved from it. With a `feedback` address, it is a user station.

    Args:
        network: Further arguments of `user_station`.

    Attributes:
        station: The user station, or None.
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
        swap_iq: bool = False,
        **network: Any,
    ) -> None:
        self._graph = graph
        self._source = source
        self._settings = settings
        self._user = user
        options = {**settings.as_dict(), "tap": tap, "report_period": report_period, "swap_iq": swap_iq}
        self._block: receiver | user_station
        self.station: user_station | None = None
        if feedback:
            self._block = self.station = user_station(
                user, **options, feedback=feedback, frequency=frequency, **network
            )
            self.receiver: receiver = self._block.receiver
        else:
            self._block = self.receiver = receiver(user, **options)
        self.output: file_writer | None = None
        self.recorder: recorder | None = None
        self.samples: sample_writer | None = None
        graph.connect(source, self._block)

    def save_packets(self, sink: FileSink | PipeSink) -> file_writer:
        """Write a transfer's bytes, or any other packets', to an open file."""
        self.output = file_writer(self._user, sink)
        self._graph.chain("packets", self._block, self.output)
        if isinstance(self._block, user_station):
            self._graph.chain("progress", self.output, self._block)
        return self.output

    def save_record(self, path: Path, about: dict[str, Any] | None = None) -> None:
        """Log estimates, statistics and some symbols, under the link's settings and what is told `about` the run."""
        self.recorder = recorder(path, {**(about or {}), **self._settings.as_dict(), "user": self._user})
        self._graph.chain("estimate", self._block, self.recorder)
        self._graph.chain("stats", self._block, self.recorder)
        self._graph.chain("symbols", self._block, self.recorder)

    def save_samples(self, path: Path, frequency: float | None = None) -> None:
        """Keep the samples as SigMF, with a mark at each overflow."""
        from ..io.captures import start_capture

        data = start_capture(path, {**self._settings.as_dict(), "user": self._user}, frequency)
        self.samples = sample_writer(data, self._settings.sample_rate)
        self._graph.connect(self._source, self.samples)
