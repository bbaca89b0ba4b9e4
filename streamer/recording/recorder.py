"""The sink behind `serve --record`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamer.recording.layout import Manifest
from streamer.recording.series import Series
from streamer.saving.disk_sink import DiskSink
from streamer.wire import Block, Message

if TYPE_CHECKING:
    from estimators import Options
    from streamer.pipeline.scan import Scan


_WHOLE_FRAME_ONLY = {"lam_max", "fdf_width", "fdf_height", "debias", "tolerance", "max_iterations"}


def stored_options(options: Options, *, live: bool = True) -> dict[str, Any]:
    """The options that are set, defaults too, since a later release may have other ones."""
    left_out = {"lam"} | (_WHOLE_FRAME_ONLY if live else set())
    values = {f.name: getattr(options, f.name) for f in fields(options) if f.name not in left_out}
    return {name: value for name, value in values.items() if value is not None}


class Recorder(DiskSink):
    """Records each scan's accepted messages, starting a new file after about `roll_bytes`."""

    def __init__(
        self,
        folder: Path,
        *,
        estimators: Sequence[str],
        options: Options,
        roll_bytes: int = 2**30,
    ) -> None:
        self._manifest = Manifest(tuple(estimators), stored_options(options))
        self._roll_bytes = roll_bytes
        self._series: Series
        self._sequence = 0
        self._lossless = False
        super().__init__(folder, "Recording")

    def scan_started(self, scan: Scan) -> None:
        manifest = replace(self._manifest, detector=scan.detector_text)
        self._series = Series(self.folder, manifest, self._roll_bytes)
        self._sequence = 0
        self._begin(self._series)

    def message_accepted(self, scan: Scan, message: Message, arrival: float) -> None:
        if isinstance(message, Block):  # `end` comes from the same sender as the last block
            self._lossless = message.lossless
        frames, lossless = message.frames, self._lossless
        self._submit(
            partial(
                self._series.write,
                self._sequence,
                frames,
                round(arrival * 1e9),
                urgent=not lossless,
            ),
            sum(map(len, frames)),
            lossless=lossless,
        )
        self._sequence += 1
