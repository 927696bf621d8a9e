"""Where jobs run: in workers on this machine, or in workers kept by a Dask cluster."""

import contextlib
import queue
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, TypeAlias

from fracmodels.bench.jobs import Job
from fracmodels.bench.worker import Worker
from fracmodels.support.errors import InputError

Finished: TypeAlias = Generator[tuple[int, dict[str, Any]], None, None]
"""Each job's position and measurements, as it finishes."""

CONNECT_SECONDS = 15


def locally(jobs: Sequence[Job], count: int) -> Finished:
    workers = [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def perform(job: Job) -> dict[str, Any]:
        worker = idle.get()
        try:
            return worker.perform(job)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(count)
    try:
        positions = {threads.submit(perform, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        threads.shutdown()
        for worker in workers:
            worker.close()


_of_thread = threading.local()


def _perform_on_cluster(job: list[Any]) -> dict[str, Any]:
    if not hasattr(_of_thread, "worker"):
        _of_thread.worker = Worker()
    row: dict[str, Any] = _of_thread.worker.perform(Job(*job))
    return row


def on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """The scheduler hands a lost worker's jobs to another, so each still finishes once."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Run: pip install distributed") from None
    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(distributed.Client(address, timeout=CONNECT_SECONDS))
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler with a worker answers at {address}: {error}. "
                "Start `dask scheduler` and `dask worker ADDRESS`."
            ) from None
        futures = client.map(_perform_on_cluster, [list(job) for job in jobs], pure=False)
        positions = {future.key: position for position, future in enumerate(futures)}
        try:
            for future, row in distributed.as_completed(futures, with_results=True):
                yield positions[future.key], row
        except Exception as error:  # not a solver's doing: that would have come back as a row
            raise InputError(
                f"the cluster at {address} failed: {type(error).__name__}: {error}. Check that "
                "its workers have fracmodels; the same command then resumes."
            ) from None
