"""A service with one more sink, which writes each row's mean beam to a CSV file.

    python examples/new_sink.py beam.csv

See docs/contributing.md.
"""

from __future__ import annotations

import logging
import queue
import sys
import threading
import time
from pathlib import Path

from estimators import Rows
from streamer.config import Config
from streamer.pipeline.scan import Scan
from streamer.service import BackgroundService
from streamer.sink import Sink

log = logging.getLogger(__name__)


class BeamLog(Sink):
    """The hooks run on the service's worker, so the disk is left to a thread of its own."""

    def __init__(self, path: Path) -> None:
        self.dropped = 0
        self._file = path.open("x", encoding="utf-8")
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=10_000)
        self._lines.put("frame,row,lam\n")
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        if rows.kind != "rows" or estimator != "auto":
            return
        for k, lam in enumerate(rows.arrays["lam"]):
            measured = lam[rows.arrays["measured"][k] == 1]  # the rest is assumed, or missed
            mean = measured.mean() if measured.size else float("nan")
            try:
                self._lines.put_nowait(f"{rows.frame},{rows.row + k},{mean:.6g}\n")
            except queue.Full:
                self.dropped += 1

    def close(self) -> None:
        self._lines.put(None)
        self._writer.join()
        self._file.close()
        if self.dropped:
            log.warning("%d lines are missing: the disk was too slow, or failed", self.dropped)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            try:
                self._file.write(line)
            except OSError:
                self.dropped += 1


if __name__ == "__main__":
    with BackgroundService(Config(), sinks=[BeamLog(Path(sys.argv[1]))]) as service:
        print(f"Serving {service.url} until Ctrl-C")
        while service.running:
            time.sleep(0.2)
