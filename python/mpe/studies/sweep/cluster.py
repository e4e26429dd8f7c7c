"""Workers on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

_POLL_SECONDS = 0.01


class Cluster:
    """Runs jobs through the scheduler at an address."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ImportError('`scheduler` needs Dask. In the checkout, run: pip install ".[cluster]"') from None
        # Its failures reach us as exceptions too, and closing it while it reconnects logs a page of traceback.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=10)
        except OSError:
            raise ValueError(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
        self.width = 3 * max(sum(self._client.nthreads().values()), 8)  # spare jobs hide the network's delay
        self._busy: dict[str, Any] = {}  # Dask's own futures: its Executor can lose an error, and never finish

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, (CancelledError, KilledWorker)):
                raise
            raise ConnectionError(
                "the cluster has gone away, or its workers keep dying. Finished batches are kept: "
                "see the scheduler's log, then run it again."
            ) from None

    def submit(self, key: str, job: Callable[[], Any]) -> None:
        with self._explained():
            self._busy[key] = self._client.submit(job, pure=False)

    def collect(self, seconds: float) -> Iterator[tuple[str, Any]]:
        time.sleep(min(seconds, _POLL_SECONDS))
        for key in [key for key, future in self._busy.items() if future.done()]:
            with self._explained():
                result = self._busy.pop(key).result()
            yield key, result

    def close(self) -> None:
        self._client.close()
