"""The sink behind `serve --save`."""

from __future__ import annotations

import json
import logging
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from streamer.common.logs import LimitedLog
from streamer.saving.disk_sink import DiskSink
from streamer.saving.images import FrameFiles, images_of
from streamer.wire import Block, Message, ScanSettings

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Scan

# Frames up to this size are saved however little of them came: that costs a megabyte an image.
_SMALL_PIXELS = 512 * 512


class _ScanFolder:
    """A new folder named by the clock, with a subfolder of images for each estimator."""

    def __init__(self, parent: Path, settings: ScanSettings, log: LimitedLog) -> None:
        self.path: Path | None = None
        self._parent, self._settings, self._log = parent, settings, log
        self._started = datetime.now(UTC)
        self._files: dict[str, FrameFiles] = {}

    def add(self, estimator: str, frame: int, row: int, images: dict[str, NDArray[Any]]) -> int:
        if estimator not in self._files:
            settings = self._settings
            self.path = self.path or self._create()
            self._files[estimator] = FrameFiles(
                self.path / estimator,
                (settings.height, settings.width),
                settings.pixel_size_m,
                small_pixels=_SMALL_PIXELS,
                remember=False,
            )
        self._files[estimator].add(frame, row, images)
        return sum(image.nbytes for image in images.values())

    def _create(self) -> Path:
        while True:
            path = self._parent / f"scan-{self._started:%Y%m%dT%H%M%S-%f}Z"
            try:
                path.mkdir(parents=True)
            except FileExistsError:
                self._started += timedelta(microseconds=1)
            else:
                text = json.dumps({"format_version": 1, **asdict(self._settings)}, indent=2)
                (path / "scan.json").write_text(text + "\n", encoding="ascii")
                return path

    def describe(self, detector: str | None, caveats: list[str]) -> int:
        """Keep, beside the images, what is needed to judge them."""
        texts = {"detector.toml": detector, "warnings.txt": "".join(f"{c}\n" for c in caveats)}
        for name, text in texts.items():
            if text and self.path is not None:
                (self.path / name).write_text(text, encoding="utf-8")
        return 0

    def tick(self) -> None:
        pass

    def close(self) -> None:
        for files in self._files.values():
            files.close()
        if any(files.scraps for files in self._files.values()):
            text = "Large frames of which almost nothing came were not saved in %s"
            self._log.warning("scraps", text, self.path)

    def abandon(self) -> None:
        for files in self._files.values():
            files.discard()


class FrameSaver(DiskSink):
    """Saves every image of every frame as a TIFF, which appears when its frame is over."""

    def __init__(self, folder: Path) -> None:
        self._scan_folder: _ScanFolder
        self._lossless = False
        self._notes = LimitedLog(logging.getLogger(__name__))
        super().__init__(folder, "Saving frames")

    def scan_started(self, scan: Scan) -> None:
        self._scan_folder = _ScanFolder(self.folder, scan.settings, self._notes)
        self._begin(self._scan_folder)

    def message_accepted(self, scan: Scan, message: Message, arrival: float) -> None:
        if isinstance(message, Block):
            self._lossless = message.lossless

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        images = images_of(rows)
        work = partial(self._scan_folder.add, estimator, rows.frame, rows.row, images)
        size = sum(image.nbytes for image in images.values())
        self._submit(work, size, lossless=self._lossless)

    def scan_ended(self, scan: Scan) -> None:
        if scan.reducer is not None:
            work = partial(self._scan_folder.describe, scan.detector_in_use, scan.caveats)
            self._submit(work, 0, lossless=self._lossless)
        super().scan_ended(scan)
