"""The thread that writes a service's reports."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from streamer.common.logs import LimitedLog
from streamer.saving.disk_thread import DiskThread
from streamer.saving.report.document import write_document
from streamer.saving.report.result import ScanResult

_QUEUE_BYTES = 64 * 2**20
# What a result holds beside its digest: the summary, the trace and the spectrum.
_RESULT_BYTES = 2**18
_LOOK_AGAIN_S = 0.1


class ReportWriter:
    """Nothing ever waits for it, and it waits while the service is `busy`."""

    def __init__(self, busy: Callable[[], bool]) -> None:
        self._busy = busy
        self._closing = threading.Event()
        self._log = LimitedLog(logging.getLogger(__name__))
        self._thread = DiskThread("Reports", _QUEUE_BYTES, failed=self.failed, finish=lambda: None)

    def write(self, folder: Path, result: ScanResult) -> None:
        size = result.digest.nbytes + _RESULT_BYTES
        if not self._thread.offer(partial(self._write, folder, result), size):
            text = "%s gets no report, since too many are waiting. Its other files are saved."
            self._log.warning("behind", text, folder)

    def failed(self, error: Exception) -> None:
        text = "A scan's report could not be written: %r. Its images are not affected."
        self._log.log(logging.ERROR, "failed", text, error)

    def close(self) -> None:
        self._closing.set()
        self._thread.close()

    def _write(self, folder: Path, result: ScanResult) -> None:
        while self._busy() and not self._closing.wait(_LOOK_AGAIN_S):
            pass
        write_document(folder, result, result.summary["scan"]["scan"])
