"""Run jobs on a Dask cluster, and say so when it fails rather than wait."""

import contextlib
import logging
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from fracmodels.bench.jobs import Job
from fracmodels.bench.pools import Finished
from fracmodels.bench.worker import Worker
from fracmodels.support.errors import InputError

PATIENCE_SECONDS = 15.0
"""How long the cluster may be without a scheduler, or without any worker."""

_RESUME = "The finished rows are kept, and the same command resumes."

_of_thread = threading.local()


def on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """The scheduler hands a lost worker's jobs to another, so each still finishes once."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask. Run: pip install distributed") from None
    with contextlib.ExitStack() as stack:
        stack.enter_context(_without_tracebacks())
        try:
            client = distributed.Client(address, timeout=PATIENCE_SECONDS, set_as_default=False)
            stack.callback(_close, client)
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler with a worker answers at {address}: {error}. "
                "Start `dask scheduler` and `dask worker ADDRESS`."
            ) from None
        plain = [list(job) for job in jobs]
        futures = client.map(_perform, plain, run=uuid.uuid4().hex, pure=False)  # repeats differ
        positions = {future.key: position for position, future in enumerate(futures)}
        arrivals = distributed.as_completed(
            futures, loop=client.loop, with_results=True, raise_errors=False
        )
        while not arrivals.is_empty():
            _wait(arrivals, client, address)
            batch = arrivals.next_batch(block=False)
            for future, answer in batch:
                if isinstance(answer, dict):
                    yield positions[future.key], answer
                    future.release()  # or Dask would run it again if its worker were lost
            for _, answer in batch:
                if not isinstance(answer, dict):
                    raise _failure(answer, address)


def _perform(job: list[Any], run: str) -> dict[str, Any]:
    """On a Dask worker. Each run has new processes, which see a plugin as it is by then."""
    if getattr(_of_thread, "run", None) != run:
        if hasattr(_of_thread, "worker"):
            _of_thread.worker.close()
        _of_thread.run, _of_thread.worker = run, Worker()
    try:
        row: dict[str, Any] = _of_thread.worker.perform(Job(*job))
    except InputError as error:
        raise InputError(f"on the worker at {socket.gethostname()}, {error}") from None
    return row


def _wait(arrivals: Any, client: Any, address: str) -> None:
    """Until something arrives. Dask itself would wait for ever for a worker."""
    asked = staffed = time.monotonic()
    has_warned = False
    while not (arrivals.has_ready() or arrivals.is_empty()):
        time.sleep(0.02)
        if time.monotonic() < asked + 0.5:
            continue
        try:
            workers = client.nthreads(callback_timeout=PATIENCE_SECONDS)
        except Exception:  # which one depends on how far the client has got with closing
            raise _lost_scheduler(address) from None
        asked = time.monotonic()
        if workers:
            staffed, has_warned = asked, False
        elif asked > staffed + PATIENCE_SECONDS:
            raise InputError(
                f"the cluster at {address} has had no worker for {PATIENCE_SECONDS:g} s. "
                f"Start `dask worker {address}`. {_RESUME}"
            )
        elif not has_warned:
            has_warned = True
            warnings.warn("the cluster has lost its last worker. Waiting for one.", stacklevel=1)


def _failure(answer: Any, address: str) -> InputError:
    """No solver's doing: that would have come back as a row."""
    if not isinstance(answer, tuple):  # in place of a result, Dask gives its cancellation
        return _lost_scheduler(address)
    _, error, _ = answer
    if isinstance(error, InputError):
        return InputError(f"{error} {_RESUME}")
    return InputError(
        f"the cluster at {address} failed: {type(error).__name__}: {error}. "
        f"Check that its scheduler and workers have this fracmodels. {_RESUME}"
    )


def _lost_scheduler(address: str) -> InputError:
    return InputError(f"the Dask scheduler at {address} was lost. Start it again. {_RESUME}")


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """The client logs one for a lost scheduler, of which our own message tells."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    with contextlib.ExitStack() as stack:
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).addFilter(is_plain)
            stack.callback(logging.getLogger(name).removeFilter, is_plain)
        yield


def _close(client: Any) -> None:
    with contextlib.suppress(Exception):  # a lost scheduler does not answer the farewell
        client.close(timeout=2)
