"""The recorder behind `serve --record`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from streamer.common import clock
from streamer.recording.layout import Manifest
from streamer.recording.series import FileSeries
from streamer.saving.disk_sink import Attempt, DiskSink
from streamer.saving.settings import stored_options
from streamer.wire import End, Message

if TYPE_CHECKING:
    from estimators import Options
    from streamer.pipeline.account import Account


class Recorder(DiskSink):
    """Records each scan's accepted messages, starting a new file after about `roll_bytes`.

    The service calls it on the receiver's thread, ahead of the pipeline.
    """

    def __init__(
        self,
        folder: Path,
        *,
        estimators: Sequence[str],
        options: Options,
        roll_bytes: int = 2**30,
        held_back: Callable[[], bool] = lambda: False,
        busy: Callable[[], bool] = lambda: False,
        spare: int = 0,
    ) -> None:
        self._manifest = Manifest(tuple(estimators), stored_options(options))
        self._roll_bytes, self._busy = roll_bytes, busy
        self._series: FileSeries
        self._sequence = 0
        super().__init__(folder, "Recording", held_back, spare)

    @property
    def attempt(self) -> Attempt:
        """That of the latest scan."""
        return self._feeding

    @property
    def is_working(self) -> bool:
        """Whether there has been a scan, and the latest one's writing has not stopped."""
        return bool(self._scans) and not self._feeding.stopped

    @property
    def queued_bytes(self) -> int:
        return self._thread.queued_bytes

    @property
    def delay_s(self) -> float:
        """How far the disk trails, or 0 once that has cost data: nothing is left to save then."""
        return 0.0 if self._error else self._thread.delay_s

    def scan_started(self, scan: Account) -> None:
        manifest = replace(self._manifest, detector=scan.detector_text)
        self._series = FileSeries(self.folder, manifest, self._roll_bytes, self._vanished)
        self._sequence = 0
        self._begin(self._series)

    def message_accepted(self, scan: Account, message: Message, arrival: float) -> None:
        self.record(message, arrival)

    def record(self, message: Message, arrival: float) -> bool:
        """Queue a message of the latest scan, or return False if it is left out."""
        self._note_sender(message)
        frames, arrival_ns = message.frames, round(arrival * 1e9)
        write, urgent, busy = self._series.write, not self._lossless, self._busy()
        work = partial(write, self._sequence, frames, arrival_ns, urgent=urgent, busy=busy)
        self._sequence += 1
        return self._submit(work, sum(map(len, frames)), last=isinstance(message, End))

    def scan_ended(self, scan: Account) -> None:
        """Blocks that were not used are not recorded, so what they showed must be."""
        if remarks := list(scan.mistakes.values()):
            now_ns = round(clock.now() * 1e9)
            self._submit(partial(self._series.remark, remarks, now_ns), 0, last=True)
        self._end()
