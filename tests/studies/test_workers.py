import functools
import itertools
import os
import time

import pytest
from gnuradio.mpe.studies.sweep.workers import Job, open_workers, run_in_order


class LastInFirstOut:
    """The first job finishes only when nothing else is left to."""

    width = 2

    def __init__(self):
        self.jobs = []

    def submit(self, key, job):
        self.jobs.append((key, job))

    def collect(self, seconds):
        key, job = self.jobs.pop()
        yield key, job()


def test_endless_jobs_come_back_in_order_with_few_held():
    finished = []
    jobs = (Job(str(n), functools.partial(int, n), None if n % 5 < 4 else n) for n in itertools.count())
    results = run_in_order(LastInFirstOut(), jobs, lambda _, result: finished.append(result))
    assert list(itertools.islice(results, 500)) == list(range(500))
    assert finished != sorted(finished)
    assert len(finished) < 500
    assert all(n % 5 < 4 for n in finished)


def test_a_worker_has_one_blas_thread_and_the_caller_keeps_its_environment(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with open_workers(1) as workers:
        job = Job("a", lambda: os.environ["OMP_NUM_THREADS"])
        assert list(run_in_order(workers, iter([job]), lambda *_: None)) == ["1"]
    assert "OMP_NUM_THREADS" not in os.environ


@pytest.mark.timeout(60)
def test_a_worker_that_dies_while_a_large_job_is_on_its_way_is_an_error():
    with open_workers(1) as workers:
        workers.submit("a", functools.partial(max, bytes(10**7), time.sleep))
        workers._workers[0]._process.kill()
        with pytest.raises(ChildProcessError, match="ended abruptly"):
            list(workers.collect(50))
