"""A thread for the disk, behind a queue that is bounded in bytes and in how long it blocks."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

log = logging.getLogger(__name__)

# What a job costs beside its payload. It also keeps a queue of tiny jobs short in time.
_JOB_BYTES = 2048
# A disk that finishes no job in this time has hung. Nothing waits for it any longer.
_HUNG_S = 10.0
# How far the disk may fall behind an instrument that cannot wait.
_BEHIND_S = 1.0
_TICK_S = 0.05
# Smaller amounts wait for the next tick: each waking takes the interpreter from the estimators.
_WAKE_BYTES = 2**20
# Room beyond the budget for the jobs that end a scan, which are tiny and decide how it reads.
_RESERVE_BYTES = 2**17


class _Job(NamedTuple):
    work: Callable[[], None]
    size: int
    queued: float


class DiskThread:
    """Runs jobs in order, holding at most `budget` bytes of them (or one job, however large).

    While the disk is too slow, up to `spare` bytes wait rather than be refused.

    `tick` runs after every job and twenty times a second when there is none, `finish` at the end.
    Whatever any of them raises goes to `failed`, and the thread carries on.
    """

    def __init__(
        self,
        name: str,
        budget: int,
        *,
        failed: Callable[[Exception], None],
        finish: Callable[[], None],
        tick: Callable[[], None] = lambda: None,
        spare: int = 0,
    ) -> None:
        self.queued_bytes = 0
        self._budget, self._spare = budget, spare
        self._failed, self._finish, self._tick = failed, finish, tick
        self._jobs: deque[_Job] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._progressed = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def delay_s(self) -> float:
        """How long the oldest job has waited."""
        with self._changed:
            return time.monotonic() - self._jobs[0].queued if self._jobs else 0.0

    def submit(
        self, work: Callable[[], None], size: int, *, patient: bool = False, last: bool = False
    ) -> bool:
        """Queue a job, or return False if the disk is not keeping up.

        A full queue is waited for only until its oldest job is a second old. A burst then loses
        nothing, while a disk that hangs delays the caller once and not for every job. A `patient`
        caller waits for as long as the disk gets anything done. The `last` jobs of a scan may use
        a reserve.
        """
        size += _JOB_BYTES
        reserve = _RESERVE_BYTES if last else 0
        most = max(self._budget, self._spare) + reserve
        room = self._budget + reserve if patient else most
        with self._changed:
            while self._jobs and self.queued_bytes + size > room:
                queued = self._jobs[0].queued
                until = max(queued, self._progressed) + _HUNG_S if patient else queued + _BEHIND_S
                self._changed.notify_all()
                if (left := until - time.monotonic()) <= 0:
                    if self.queued_bytes + size <= most:
                        break
                    return False
                self._changed.wait(left)
            self._jobs.append(_Job(work, size, time.monotonic()))
            self.queued_bytes += size
            if self.queued_bytes >= min(_WAKE_BYTES, self._budget // 4) or size == _JOB_BYTES:
                self._changed.notify_all()
        return True

    def offer(self, work: Callable[[], None], size: int) -> bool:
        """Like `submit`, but never waits."""
        with self._changed:
            full = self._jobs and self.queued_bytes + size + _JOB_BYTES > self._budget
            return not full and self.submit(work, size)

    def close(self) -> None:
        """Finish the queued jobs and end the thread."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        waiting = None
        while self._thread.is_alive() and waiting != len(self._jobs):
            waiting = len(self._jobs)
            self._thread.join(_HUNG_S)
        if self._thread.is_alive():
            log.error("%s: the disk does not answer; giving up on what is left", self._thread.name)

    def _run(self) -> None:
        while True:
            with self._changed:
                if not self._jobs and self._closing:
                    break
                if not self._jobs:
                    self._changed.wait(_TICK_S)
            if self._jobs:
                # The job stays in the queue while it runs: its bytes and its age still count.
                self._guarded(self._jobs[0].work)
                with self._changed:
                    self.queued_bytes -= self._jobs.popleft().size
                    self._progressed = time.monotonic()
                    self._changed.notify_all()
            self._guarded(self._tick)
        self._guarded(self._finish)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self._failed(error)
