"""Run jobs in worker processes on this machine."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import Any, TypeAlias

from fracmodels.bench.jobs import Job
from fracmodels.bench.worker import Worker

FinishedJobs: TypeAlias = Generator[tuple[int, dict[str, Any]], None, None]
"""Each job's position in the list and its measurements, in the order in which the jobs finish."""


def locally(jobs: Sequence[Job], count: int) -> FinishedJobs:
    """Run the jobs, `count` at a time."""
    with ThreadPoolExecutor(count) as threads, ExitStack() as stack:
        idle = [stack.enter_context(closing(Worker())) for _ in range(count)]
        waiting = deque(enumerate(jobs))
        running: dict[Future[dict[str, Any]], tuple[int, Worker]] = {}
        while waiting or running:
            while waiting and idle:
                (position, job), worker = waiting.popleft(), idle.pop()
                running[threads.submit(worker.perform, job)] = position, worker
            # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                position, worker = running.pop(future)
                idle.append(worker)
                yield position, future.result()
