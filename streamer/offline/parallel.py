"""Running jobs here, on local processes or on a Dask cluster. No failure stops the others."""

from __future__ import annotations

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from estimators.compiled.cores import usable_cores
from estimators.compiled.threads import use_cores
from streamer.common import compiling
from streamer.errors import UserError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[float], object]

_CONNECT_S = 10
_DIED = "the process working on it died; it may have run out of memory (try fewer --jobs)"
_POLL_S = 0.2

_own_share: Any = None  # in a worker: how far its job has got, in memory that its parent sees


def _start_worker(share: Any, cores: int) -> None:
    global _own_share
    _own_share = share
    use_cores(cores)
    # Ctrl-C reaches the whole process group. A worker that is idle should just go, in silence.
    _on_signals(signal.SIG_DFL)


def _on_signals(handler: Any) -> None:
    for number in signal.Signals:
        ignored = signal.getsignal(number) == signal.SIG_IGN  # as under nohup
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and not ignored:
            signal.signal(number, handler)


def _run_in_worker(work: Callable[[Job, Progress], Result], job: Job) -> Result:
    _on_signals(signal.default_int_handler)  # a busy one tidies up first
    try:
        with compiling.notice():
            return work(job, lambda share: setattr(_own_share, "value", share))
    finally:
        _on_signals(signal.SIG_DFL)


class _Worker:
    """One process. A process that dies breaks its whole pool, so each has a pool of its own."""

    def __init__(self, cores: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.share = context.RawValue("d")
        self.pool = ProcessPoolExecutor(1, context, _start_worker, (self.share, cores))


def in_turn(
    work: Callable[[Job, Progress], Result], jobs: Sequence[Job], progress: Progress
) -> Iterator[tuple[Job, Result | Exception]]:
    """Yield each job with its result or its error. `progress` gets the number done."""
    for done, job in enumerate(jobs):
        outcome: Result | Exception
        try:
            outcome = work(job, lambda share: progress(done + share))  # noqa: B023
        except Exception as error:
            outcome = error
        yield job, outcome


def on_processes(
    work: Callable[[Job, Progress], Result], jobs: Sequence[Job], progress: Progress, processes: int
) -> Iterator[tuple[Job, Result | Exception]]:
    """As `in_turn`, on several processes and in the order in which the jobs finish."""
    waiting = deque(jobs)
    processes = min(processes, len(jobs))
    cores = max(usable_cores() // max(processes, 1), 1)
    free = [_Worker(cores) for _ in range(processes)]
    running: dict[Future[Result], tuple[Job, _Worker]] = {}
    try:
        while waiting or running:
            while waiting and free:
                job, worker = waiting.popleft(), free.pop()
                worker.share.value = 0
                running[worker.pool.submit(_run_in_worker, work, job)] = job, worker
            done = len(jobs) - len(waiting) - len(running)
            progress(done + sum(worker.share.value for _, worker in running.values()))
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                outcome: Result | Exception
                try:
                    outcome = future.result()
                except BrokenProcessPool:
                    worker.pool.shutdown()
                    outcome, worker = UserError(_DIED), _Worker(cores)
                except Exception as error:
                    outcome = error
                free.append(worker)
                yield job, outcome
    finally:
        for worker in free + [worker for _, worker in running.values()]:
            worker.pool.shutdown(cancel_futures=True)


def on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str, warn: Callable[[str], None]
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
        if not client.nthreads():  # no error, since a cluster may start them on demand
            warn(f"the scheduler at {address} has no workers; waiting for one to join")
        futures = {client.submit(work, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], error
