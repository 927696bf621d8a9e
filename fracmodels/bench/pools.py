"""Run jobs in workers on this machine."""

import queue
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, TypeAlias

from fracmodels.bench.jobs import Job
from fracmodels.bench.worker import Worker

Finished: TypeAlias = Generator[tuple[int, dict[str, Any]], None, None]
"""Each job's position and measurements, as it finishes."""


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
