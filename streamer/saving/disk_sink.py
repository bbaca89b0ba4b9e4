"""What the sinks that write to disk share: a thread, and failing loudly but harmlessly."""

from __future__ import annotations

import logging
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from streamer.common.logs import LimitedLog
from streamer.pipeline.scan import Scan
from streamer.sink import Sink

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

# A third of a second of a 100 MS/s digitiser.
_QUEUE_BYTES = 32 * 2**20


class _Job(NamedTuple):
    work: Callable[[], None]
    size: int
    queued: float


class DiskThread:
    """Runs jobs in order, holding at most `budget` bytes of them (or one job, however large).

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
    ) -> None:
        self.queued_bytes = 0
        self._budget = budget
        self._failed, self._finish, self._tick = failed, finish, tick
        self._jobs: deque[_Job] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._progressed = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[], None], size: int, *, patient: bool = False) -> bool:
        """Queue a job, or return False if the disk is not keeping up.

        A full queue is waited for only until its oldest job is a second old. A burst then loses
        nothing, while a disk that hangs delays the caller once and not for every job. A `patient`
        caller waits for as long as the disk gets anything done.
        """
        size += _JOB_BYTES
        with self._changed:
            while self._jobs and self.queued_bytes + size > self._budget:
                queued = self._jobs[0].queued
                until = max(queued, self._progressed) + _HUNG_S if patient else queued + _BEHIND_S
                self._changed.notify_all()
                if (left := until - time.monotonic()) <= 0:
                    return False
                self._changed.wait(left)
            self._jobs.append(_Job(work, size, time.monotonic()))
            self.queued_bytes += size
            if self.queued_bytes >= min(_WAKE_BYTES, self._budget // 4) or size == _JOB_BYTES:
                self._changed.notify_all()
        return True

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


class DiskStatus(NamedTuple):
    """How a sink is doing. `error` explains the state "failed", which lasts until a later scan
    is written without fault. `skipped` counts the messages or bands of rows left out."""

    state: Literal["idle", "recording", "failed"]
    error: str | None
    file: str | None
    bytes_written: int
    skipped: int
    failures: int
    queued_bytes: int


class ScanFiles(Protocol):
    """The files of one scan. Its methods are called on the disk thread only."""

    path: Path | None

    def tick(self) -> None: ...

    def close(self) -> None: ...

    def abandon(self) -> None: ...


@dataclass
class _Attempt:
    files: ScanFiles
    number: int
    stopped: bool = False


class DiskSink(Sink):
    """Writes each scan under `folder`. An error stops the writing of that scan and nothing else."""

    def __init__(self, folder: Path, activity: str) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from None
        self._activity = activity
        self._log = LimitedLog(logging.getLogger(type(self).__module__), burst=5)
        self._scans = self._faulty_scan = self._failures = self._bytes = 0
        self._refused = self._dropped = 0  # by the pipeline's thread and by the disk's
        self._error: str | None = None
        self._feeding: _Attempt
        self._writing: _Attempt | None = None
        self._thread = DiskThread(
            activity, _QUEUE_BYTES, failed=self._failed, finish=self._finish, tick=self._tick
        )

    @property
    def status(self) -> DiskStatus:
        """May be read from any thread."""
        error, writing = self._error, self._writing
        return DiskStatus(
            "failed" if error else "recording" if writing else "idle",
            error,
            writing.files.path.name if writing and writing.files.path else None,
            self._bytes,
            self._refused + self._dropped,
            self._failures,
            self._thread.queued_bytes,
        )

    def scan_ended(self, scan: Scan) -> None:
        # If there is no room for this, the next scan or the shutdown closes the files.
        self._thread.submit(self._finish, 0)

    def close(self) -> None:
        self._thread.close()

    def _begin(self, files: ScanFiles) -> None:
        self._scans += 1
        self._feeding = _Attempt(files, self._scans)

    def _submit(self, work: Callable[[], int], size: int, *, lossless: bool) -> None:
        """Queue `work`, which holds `size` bytes and returns how many it wrote.

        A `lossless` sender is held back by a slow disk, which costs it nothing.
        """
        attempt = self._feeding
        if attempt.stopped:
            self._refused += 1
        elif not self._thread.submit(partial(self._write, attempt, work), size, patient=lossless):
            self._refused += 1
            if self._faulty_scan != attempt.number:
                self._report(
                    attempt.number,
                    f"{self._activity} is losing data: the disk under {self.folder} is too slow "
                    "or has hung. Use a faster, local disk.",
                )

    def _write(self, attempt: _Attempt, work: Callable[[], int]) -> None:
        if attempt.stopped:
            self._dropped += 1
            return
        if self._writing is not attempt:
            try:
                self._finish()
            except OSError as error:
                self._failed(error)
            self._writing = attempt
        self._bytes += work()
        if attempt.number > self._faulty_scan:
            self._error = None

    def _tick(self) -> None:
        if self._writing is not None:
            self._writing.files.tick()

    def _finish(self) -> None:
        if self._writing is not None:
            self._writing.files.close()
            self._writing = None

    def _failed(self, error: Exception) -> None:
        attempt, self._writing = self._writing, None
        assert attempt is not None
        attempt.stopped = True
        attempt.files.abandon()
        cause = getattr(error, "strerror", None) or repr(error)
        self._report(
            attempt.number,
            f"{self._activity} has stopped: {cause} in {self.folder}. Free some space or check "
            "the disk; the next scan will try again.",
        )

    def _report(self, scan_number: int, text: str) -> None:
        self._faulty_scan = max(self._faulty_scan, scan_number)
        self._failures += 1
        self._error = text
        self._log.log(logging.ERROR, "failure", "%s The live estimate goes on.", text)
