"""What the sinks that write to disk share: a thread, and failing loudly but harmlessly."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from streamer.common import disk
from streamer.common.logs import LimitedLog
from streamer.pipeline.scan import Scan
from streamer.saving.disk_thread import DiskThread
from streamer.sink import Sink
from streamer.wire import Block, Message

# A third of a second of a 100 MS/s digitiser.
_QUEUE_BYTES = 32 * 2**20


class DiskStatus(NamedTuple):
    """How a sink is doing. `error` explains the state "failed", which lasts until a later scan
    is written without fault. `skipped` counts the messages or bands of rows left out."""

    state: Literal["idle", "recording", "failed"]
    error: str | None
    bytes_written: int
    skipped: int
    failures: int
    queued_bytes: int


class ScanFiles(Protocol):
    """The files of one scan. Its methods are called on the disk thread only."""

    def tick(self) -> None: ...

    def close(self) -> None: ...

    def abandon(self) -> None: ...


@dataclass
class Attempt:
    """The writing of one scan. Of its jobs, the first `written` of the `queued` are done."""

    files: ScanFiles
    number: int
    queued: int = 0
    written: int = 0
    stopped: bool = False
    damaged: bool = False  # what was written may be gone


class DiskSink(Sink):
    """Writes each scan under `folder`. An error stops the writing of that scan and nothing else.

    A slow disk holds back a sender that can wait, which costs it nothing. Its blocks say so, or
    else `held_back` does. For one that cannot, up to `spare` bytes wait in memory.
    """

    def __init__(
        self, folder: Path, activity: str, held_back: Callable[[], bool], spare: int = 0
    ) -> None:
        self.folder = Path(folder)
        disk.check_writable(self.folder)
        self._held_back = held_back
        self._promised_lossless = False
        self._activity = activity
        self._log = LimitedLog(logging.getLogger(type(self).__module__), burst=5)
        self._scans = self._faulty_scan = self._failures = self._bytes = 0
        self._refused = self._dropped = 0  # by the pipeline's thread and by the disk's
        self._error: str | None = None
        self._feeding: Attempt
        self._writing: Attempt | None = None
        self._thread = DiskThread(
            activity,
            _QUEUE_BYTES,
            failed=self._failed,
            finish=self._finish,
            tick=self._tick,
            spare=spare,
        )

    @property
    def status(self) -> DiskStatus:
        """May be read from any thread."""
        error, writing = self._error, self._writing
        return DiskStatus(
            "failed" if error else "recording" if writing else "idle",
            error,
            self._bytes,
            self._refused + self._dropped,
            self._failures,
            self._thread.queued_bytes,
        )

    @property
    def _lossless(self) -> bool:
        return self._promised_lossless or self._held_back()

    def message_accepted(self, scan: Scan, message: Message, arrival: float) -> None:
        self._note_sender(message)

    def _note_sender(self, message: Message) -> None:
        if isinstance(message, Block):  # `end` comes from the same sender as the last block
            self._promised_lossless = message.lossless

    def scan_ended(self, scan: Scan) -> None:
        self._end()

    def _end(self) -> None:
        # If there is no room for this, the next scan or the shutdown closes the files.
        self._thread.submit(self._finish, 0, last=True)

    def close(self) -> None:
        self._thread.close()

    def _begin(self, files: ScanFiles) -> None:
        self._scans += 1
        self._feeding = Attempt(files, self._scans)

    def _submit(self, work: Callable[[], int], size: int, *, last: bool = False) -> bool:
        """Queue `work`, which holds `size` bytes and returns how many it wrote, if it can be."""
        attempt = self._feeding
        job = partial(self._write, attempt, work)
        if not attempt.stopped:
            if self._thread.submit(job, size, patient=self._lossless, last=last):
                attempt.queued += 1
                return True
            if self._faulty_scan != attempt.number:
                self._report(
                    attempt.number,
                    f"{self._activity} is losing data: the disk under {self.folder} is too slow "
                    "or has hung. Use a faster, local disk.",
                )
        self._refused += 1
        return False

    def _write(self, attempt: Attempt, work: Callable[[], int]) -> None:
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
        attempt.written += 1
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
        attempt.stopped = attempt.damaged = True
        attempt.files.abandon()
        cause = getattr(error, "strerror", None) or repr(error)
        cure = "Free some space or check the disk"
        if isinstance(
            error, FileNotFoundError | NotADirectoryError | FileExistsError | PermissionError
        ):
            cure = "Check that the folder is there and may be written to"
        self._report(
            attempt.number,
            f"{self._activity} has stopped: {cause} in {self.folder}. {cure}; "
            "the next scan will try again.",
        )

    def _vanished(self, path: Path) -> None:
        """For a scan's files to call, on the disk thread, before they start afresh."""
        assert self._writing is not None
        self._writing.damaged = True
        self._report(
            self._writing.number,
            f"{self._activity} has lost data: {path} was deleted or moved while it was being "
            "written. The rest of the scan goes into new files; keep clean-up and sync programs "
            f"out of {self.folder}.",
        )

    def _report(self, scan_number: int, text: str) -> None:
        self._faulty_scan = max(self._faulty_scan, scan_number)
        self._failures += 1
        self._error = text
        self._log.log(logging.ERROR, "failure", "%s The live estimate goes on.", text)
