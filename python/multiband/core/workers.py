"""Running independent jobs in parallel: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

from .blas import single_thread
from .errors import MultibandError, describe

Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 10


def run_jobs(
    jobs: Sequence[Callable[[], Result]], processes: int | None = None, scheduler: str | None = None
) -> Iterator[Result | MultibandError]:
    """Each job's result in order, or the error that it ended with. One failure stops no other."""
    processes = min(processes or os.cpu_count() or 1, len(jobs))
    if scheduler is None and processes <= 1:
        yield from map(_attempt, jobs)
        return
    with ExitStack() as stack:
        if scheduler is None:
            context = multiprocessing.get_context("spawn")
            pool = ProcessPoolExecutor(
                processes, context, signal.signal, (signal.SIGINT, signal.SIG_DFL)
            )
            stack.callback(pool.shutdown, cancel_futures=True)
            futures: list[Any] = [pool.submit(_attempt, job) for job in jobs]
        else:
            client = stack.enter_context(_connect(scheduler))
            futures = [client.submit(_attempt, job, pure=False) for job in jobs]
        for future in futures:
            try:
                yield future.result()
            except Exception as error:  # a worker died, or could not import the job
                yield MultibandError(describe(error))


def _attempt(job: Callable[[], Result]) -> Result | MultibandError:
    try:
        with single_thread():
            return job()
    except Exception as error:
        return MultibandError(describe(error))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MultibandError("--scheduler needs the Python package distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MultibandError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
    except Exception:  # its type differs between versions
        client.close()
        raise MultibandError(f"the Dask scheduler at {address} has no workers") from None
    return client
