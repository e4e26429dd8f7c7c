"""Workers on a Dask cluster."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any


class Cluster:
    """Runs jobs through the scheduler at an address."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ImportError('--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"') from None
        # Its failures reach us as exceptions too, and closing it while it reconnects logs a page of traceback.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=10)
        except OSError:
            raise ValueError(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
        self.width = 3 * max(sum(self._client.nthreads().values()), 8)  # spare jobs hide the network's delay
        self._executor = self._client.get_executor(pure=False)
        self._busy: dict[Future[Any], str] = {}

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
                "see the scheduler's log, then run the command again."
            ) from None

    def submit(self, key: str, job: Callable[[], Any]) -> None:
        with self._explained():
            self._busy[self._executor.submit(job)] = key

    def collect(self, seconds: float) -> Iterator[tuple[str, Any]]:
        for future in wait(self._busy, seconds, FIRST_COMPLETED).done:
            with self._explained():
                result = future.result()
            yield self._busy.pop(future), result

    def close(self) -> None:
        self._client.close()
