"""The folder of one scan under `serve --save`. It is used on the disk thread only."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from streamer.common import disk
from streamer.common.logs import LimitedLog
from streamer.saving.images import FrameFiles
from streamer.saving.names import create_unique
from streamer.saving.report.shifts import append_to_table
from streamer.wire import ScanSettings

if TYPE_CHECKING:
    from estimators import Shift

# Frames up to this size are saved however little of them came: that costs a megabyte an image.
_SMALL_PIXELS = 512 * 512


class ScanFolder:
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
        self.started = datetime.now(UTC)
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
        def make(name: str) -> Path:
            (self._parent / name).mkdir(parents=True)
            return self._parent / name

        self.started, path = create_unique(self.started, make)
        text = json.dumps({"format_version": 1, **asdict(self._settings)}, indent=2)
        (path / "scan.json").write_text(text + "\n", encoding="ascii")
        return path

    def made(self) -> Path:
        """The folder, which even a scan without an image has in the end."""
        self._check_folder()
        self.path = self.path or self._create()
        return self.path

    def add_shifts(self, *shifts: Shift) -> int:
        try:
            return append_to_table(self.made(), *shifts)
        except PermissionError:  # On Windows a spreadsheet that shows the file locks it.
            self._log.warning("shifts", "shifts.csv in %s is locked, and lacks frames", self.path)
            return 0

    def describe(self, detector: str | None, findings: dict[str, Any]) -> int:
        """Keep, beside the images, what is needed to judge them."""
        folder = self.made()
        texts = {"detector.toml": detector}
        if findings["warnings"]:
            texts["warnings.txt"] = "".join(f"{line}\n" for line in findings["warnings"])
            texts["verdicts.json"] = json.dumps({"format_version": 1, **findings}, indent=2) + "\n"
        for name, text in texts.items():
            if text:
                (part := folder / f"{name}.part").write_text(text, encoding="utf-8")
                # On Windows a reader holds the old file in place. The new one then stays beside it.
                with suppress(PermissionError):
                    disk.rename(part, folder / name)
        return 0

    def tick(self) -> None:
        pass

    def finish_images(self) -> None:
        self._check_folder()
        try:
            for files in self._files.values():
                files.close()
        except FileNotFoundError:
            self._start_afresh()

    def close(self) -> None:
        self.finish_images()
        if any(files.left_out for files in self._files.values()):
            text = "Large frames of which almost nothing came were not saved in %s"
            self._log.warning("left_out", text, self.path)

    def abandon(self) -> None:
        for files in self._files.values():
            files.discard()
