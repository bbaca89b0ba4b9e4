"""Running jobs here, on local processes or on a Dask cluster. No failure stops the others."""

from __future__ import annotations

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from streamer.errors import UserError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_S = 10
_DIED = "the process working on it died; it may have run out of memory (try fewer --jobs)"


def _quiet_worker() -> None:
    # Ctrl-C reaches the whole process group. A worker that is idle should just go, in silence.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def on_processes(
    work: Callable[[Job], Result], jobs: Sequence[Job], processes: int
) -> Iterator[tuple[Job, Result | Exception]]:
    """Yield each job with its result or its error, as they finish."""

    # A process that dies breaks its whole pool, so each gets a pool of its own.
    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _quiet_worker)

    waiting = deque(jobs)
    free = [new_pool() for _ in range(min(processes, len(jobs)))]
    running: dict[Future[Result], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and free:
                job, pool = waiting.popleft(), free.pop()
                running[pool.submit(work, job)] = job, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                outcome: Result | Exception
                try:
                    outcome = future.result()
                except BrokenProcessPool:
                    pool.shutdown()
                    outcome, pool = UserError(_DIED), new_pool()
                except Exception as error:
                    outcome = error
                free.append(pool)
                yield job, outcome
    finally:
        for pool in free + [pool for _, pool in running.values()]:
            pool.shutdown(cancel_futures=True)


def on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Iterator[tuple[Job, Result | Exception]]:
    """As `on_processes`, on the workers of the Dask scheduler at `address`."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise UserError(
            "--scheduler needs Dask. Install it with `pip install distributed`, which the extras "
            "[dask] and [all] also bring."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        futures = {client.submit(work, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], error
