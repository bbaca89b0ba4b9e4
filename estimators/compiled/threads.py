"""One pool of threads for the whole process, with a thread for each core but the caller's.

Whoever waits for work that no thread has begun does it itself. So the same code runs with any
number of threads, or none, and a busy pool never holds its caller up for longer than one step.
"""

from __future__ import annotations

import atexit
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from queue import SimpleQueue
from typing import Generic, TypeVar

from estimators.compiled.cores import usable_cores

Result = TypeVar("Result")

# More would only queue for the interpreter's lock.
_MOST_THREADS = 8
# On fewer cores the other stages fill them all, and a caller would wait for its own parts.
_CORES_FOR_PARTS = 4


class _Pool:
    def __init__(self, cores: int | None = None) -> None:
        self.size = min((cores or usable_cores()) - 1, _MOST_THREADS)
        self._queue: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()

    def offer(self, work: Callable[[], None]) -> None:
        if len(self._threads) < self.size:
            self._start()
        if self.size:
            self._queue.put(work)

    def stop(self) -> None:
        """Let the threads finish what is queued. Later work is left to those who wait for it."""
        with self._lock:
            self.size, threads, self._threads = 0, self._threads, []
        for _ in threads:
            self._queue.put(None)
        for thread in threads:
            thread.join()

    def _start(self) -> None:
        with self._lock:
            while len(self._threads) < self.size:
                thread = threading.Thread(target=self._serve, name="beamtrack-pool", daemon=True)
                try:
                    thread.start()
                except RuntimeError:  # The system allows no more.
                    self.size = len(self._threads)
                else:
                    self._threads.append(thread)

    def _serve(self) -> None:
        while (work := self._queue.get()) is not None:
            work()
            del work  # or an idle thread would keep a scan's memory


_pool = _Pool()


def _after_fork() -> None:
    global _pool
    _pool = _Pool(_pool.size + 1)


# A thread that is still inside a library when the interpreter ends can abort the process.
atexit.register(lambda: _pool.stop())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def pool_threads() -> int:
    return _pool.size


def use_cores(cores: int | None) -> None:
    """Size the pool for so many cores, or for all that are usable. Call it between scans."""
    global _pool
    old, _pool = _pool, _Pool(cores)
    old.stop()


class Task(Generic[Result]):
    """A call that a thread of the pool may make before its `result` is wanted."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work: Callable[[], Result] | None = work
        self._turn = threading.Lock()
        self._result: Result
        self._error: BaseException | None = None
        _pool.offer(self.try_here)

    def done(self) -> bool:
        return self._work is None

    def try_here(self) -> None:
        """Make the call now, unless another thread has begun it."""
        if self._turn.acquire(blocking=False):
            self._call()
            self._turn.release()

    def result(self) -> Result:
        with self._turn:
            self._call()
        if self._error is not None:
            raise self._error
        return self._result

    def _call(self) -> None:
        if self._work is not None:
            try:
                self._result = self._work()
            except BaseException as error:
                self._error = error
            self._work = None


class Strand(Generic[Result]):
    """Iterators that are run in order, a step at a time, and never by two threads at once.

    The caller bounds the queue, by `len` and `wait`. After a step has failed no more are taken,
    and `step`, `wait` and `results` raise its error. Unless `pooled`, only callers take steps.
    """

    def __init__(self, *, pooled: bool = True) -> None:
        self.pooled = pooled
        self._queue: deque[Iterator[Result | None]] = deque()
        self._results: deque[Result] = deque()
        self._turn, self._offered = threading.Lock(), threading.Lock()
        self._error: BaseException | None = None

    def __len__(self) -> int:
        """The iterators that are not yet at their end."""
        return len(self._queue)

    @property
    def is_busy(self) -> bool:
        """Whether there are steps or results to be taken."""
        return bool(self._queue or self._results or self._error)

    def add(self, steps: Iterator[Result | None]) -> None:
        self._queue.append(steps)
        self._offer()

    def call(self, work: Callable[[], Result | None]) -> None:
        """Add a single step."""
        self.add(each() for each in (work,))

    def results(self) -> list[Result]:
        """Take what the steps so far have yielded, but for None."""
        self._check()
        return [self._results.popleft() for _ in range(len(self._results))]

    def step(self) -> None:
        """Take the next step here, after any that another thread is taking."""
        with self._turn:
            self._step()
        self._offer()
        self._check()

    def wait(self, left: int = 0) -> None:
        """Return once no more than so many iterators are `left`."""
        if len(self._queue) > left:
            with self._turn:
                while len(self._queue) > left:
                    self._step()
        self._offer()
        self._check()

    def cancel(self) -> None:
        """Drop all that waits, once the step under way has ended."""
        pooled, self.pooled = self.pooled, False
        with self._turn:
            self._queue.clear()
            self._results.clear()
        self.pooled = pooled

    def _offer(self) -> None:
        if self._queue and self.pooled and _pool.size and self._offered.acquire(blocking=False):
            _pool.offer(self._in_pool)

    def _in_pool(self) -> None:
        self._offered.release()
        # Whoever has the turn offers the strand again afterwards.
        if self._turn.acquire(blocking=False):
            self._step()
            self._turn.release()
            self._offer()

    def _step(self) -> None:
        if self._error is not None:
            self._queue.clear()
        if not self._queue:
            return
        try:
            if (result := next(self._queue[0])) is not None:
                self._results.append(result)
        except StopIteration:
            self._queue.popleft()
        except BaseException as error:
            self._error = error
            self._queue.clear()

    def _check(self) -> None:
        if self._error is not None:
            raise self._error


def in_parts(work: Callable[[int, int], object], count: int, least: int) -> None:
    """Call `work(first, stop)` for parts of `range(count)`, side by side if there are spare cores.

    Parts begin at multiples of `least`, which should be a tenth of a millisecond's work or more.
    """
    units = count // least
    parts = min(units, _pool.size) if _pool.size + 1 >= _CORES_FOR_PARTS else 1
    if parts <= 1:
        work(0, count)
        return
    edges = [*(units * part // parts * least for part in range(parts)), count]
    own, *others = itertools.pairwise(edges)
    tasks = [Task(partial(work, *part)) for part in others]
    work(*own)
    for task in reversed(tasks):
        task.try_here()
    for task in tasks:
        task.result()
