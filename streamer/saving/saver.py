"""The sink behind `serve --save`."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from estimators.health.verdict_log import VerdictLog
from estimators.health.verdicts import listed
from streamer.common import disk
from streamer.common.logs import LimitedLog
from streamer.saving.disk_sink import DiskSink
from streamer.saving.findings import verdicts_on
from streamer.saving.images import FrameFiles, images_of
from streamer.wire import ScanSettings

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Batch, Scan

# Frames up to this size are saved however little of them came: that costs a megabyte an image.
_SMALL_PIXELS = 512 * 512


class _ScanFolder:
    """A new folder named by the clock, with a subfolder of images for each estimator.

    If it or an unfinished image is deleted or moved, `vanished` is told and saving starts afresh.
    """

    def __init__(
        self,
        parent: Path,
        settings: ScanSettings,
        log: LimitedLog,
        vanished: Callable[[Path], None],
    ) -> None:
        self._vanished = vanished
        self.path: Path | None = None
        self._parent, self._settings, self._log = parent, settings, log
        self._started = datetime.now(UTC)
        self._files: dict[str, FrameFiles] = {}

    def add(self, estimator: str, frame: int, row: int, images: dict[str, NDArray[Any]]) -> int:
        self._check_folder()
        try:
            self._files_of(estimator).add(frame, row, images)
        except FileNotFoundError:
            if self.path is None:
                raise
            self._start_afresh()
            self._files_of(estimator).add(frame, row, images)
        return sum(image.nbytes for image in images.values())

    def _check_folder(self) -> None:
        if self.path is not None and not (self.path / "scan.json").exists():
            self._start_afresh()

    def _start_afresh(self) -> None:
        assert self.path is not None
        self._vanished(self.path)
        self.abandon()
        self._files.clear()
        if not (self.path / "scan.json").exists():
            self.path = None

    def _files_of(self, estimator: str) -> FrameFiles:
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
        return self._files[estimator]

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

    def describe(self, detector: str | None, findings: dict[str, Any]) -> int:
        """Keep, beside the images, what is needed to judge them."""
        self._check_folder()
        texts = {"detector.toml": detector}
        if findings["warnings"]:
            texts["warnings.txt"] = "".join(f"{line}\n" for line in findings["warnings"])
            texts["verdicts.json"] = json.dumps({"format_version": 1, **findings}, indent=2) + "\n"
        for name, text in texts.items():
            if text and self.path is not None:
                (part := self.path / f"{name}.part").write_text(text, encoding="utf-8")
                # On Windows a reader holds the old file in place. The new one then stays beside it.
                with suppress(PermissionError):
                    disk.rename(part, self.path / name)
        return 0

    def tick(self) -> None:
        pass

    def close(self) -> None:
        self._check_folder()
        try:
            for files in self._files.values():
                files.close()
        except FileNotFoundError:
            self._start_afresh()
        if any(files.scraps for files in self._files.values()):
            text = "Large frames of which almost nothing came were not saved in %s"
            self._log.warning("scraps", text, self.path)

    def abandon(self) -> None:
        for files in self._files.values():
            files.discard()


class FrameSaver(DiskSink):
    """Saves every image of every frame as a TIFF, which appears when its frame is over."""

    def __init__(self, folder: Path, *, held_back: Callable[[], bool] = lambda: False) -> None:
        self._scan_folder: _ScanFolder
        self._verdicts: VerdictLog | None = None
        self._described = (0, 0)
        self._notes = LimitedLog(logging.getLogger(__name__))
        super().__init__(folder, "Saving frames", held_back)

    def scan_started(self, scan: Scan) -> None:
        self._scan_folder = _ScanFolder(self.folder, scan.settings, self._notes, self._vanished)
        self._begin(self._scan_folder)
        self._verdicts, self._described = VerdictLog(scan, scan.judge), (0, 0)

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        images = images_of(rows)
        work = partial(self._scan_folder.add, estimator, rows.frame, rows.row, images)
        size = sum(image.nbytes for image in images.values())
        self._submit(work, size)
        if self._verdicts and estimator == scan.primary and rows.kind == "rows":
            self._verdicts.take_images(rows.arrays)

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        assert self._verdicts is not None
        self._verdicts.place(batch.frame, batch.index, batch.histograms.visits)

    def frame_finished(self, scan: Scan, frame: int) -> None:
        """Frames are taken away while a scan runs, so their verdicts cannot wait for its end."""
        assert self._verdicts is not None
        if (known := (self._verdicts.judged, scan.missed)) != self._described:
            self._described = known
            self._describe(scan, last=False)

    def scan_ended(self, scan: Scan) -> None:
        assert self._verdicts is not None
        self._verdicts.ended = True
        self._describe(scan, last=True)
        super().scan_ended(scan)
        self._verdicts = None  # it would keep the scan's estimators in memory

    def _describe(self, scan: Scan, *, last: bool) -> None:
        assert self._verdicts is not None
        findings = listed(verdicts_on(scan, self._verdicts), self._verdicts.notes)
        detector = scan.detector_in_use if last else None
        if detector or findings["warnings"]:
            self._submit(partial(self._scan_folder.describe, detector, findings), 0, last=last)
