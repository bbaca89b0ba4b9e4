"""The sink behind `serve --record`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from streamer.common import clock
from streamer.recording.layout import Manifest
from streamer.recording.series import Series
from streamer.saving.disk_sink import DiskSink
from streamer.saving.settings import stored_options
from streamer.wire import End, Message

if TYPE_CHECKING:
    from estimators import Options
    from streamer.pipeline.scan import Scan


class Recorder(DiskSink):
    """Records each scan's accepted messages, starting a new file after about `roll_bytes`."""

    def __init__(
        self,
        folder: Path,
        *,
        estimators: Sequence[str],
        options: Options,
        roll_bytes: int = 2**30,
        held_back: Callable[[], bool] = lambda: False,
    ) -> None:
        self._manifest = Manifest(tuple(estimators), stored_options(options))
        self._roll_bytes = roll_bytes
        self._series: Series
        self._sequence = 0
        super().__init__(folder, "Recording", held_back)

    def scan_started(self, scan: Scan) -> None:
        manifest = replace(self._manifest, detector=scan.detector_text)
        self._series = Series(self.folder, manifest, self._roll_bytes, self._vanished)
        self._sequence = 0
        self._begin(self._series)

    def message_accepted(self, scan: Scan, message: Message, arrival: float) -> None:
        super().message_accepted(scan, message, arrival)
        frames, arrival_ns, urgent = message.frames, round(arrival * 1e9), not self._lossless
        work = partial(self._series.write, self._sequence, frames, arrival_ns, urgent=urgent)
        self._submit(work, sum(map(len, frames)), last=isinstance(message, End))
        self._sequence += 1

    def scan_ended(self, scan: Scan) -> None:
        """Blocks that were not used are not recorded, so what they showed must be."""
        if remarks := list(scan.mistakes.values()):
            now_ns = round(clock.now() * 1e9)
            self._submit(partial(self._series.remark, remarks, now_ns), 0, last=True)
        super().scan_ended(scan)
