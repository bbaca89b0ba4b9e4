"""The sink that turns one scan from a file into images on disk."""

from __future__ import annotations

import tempfile
from collections import deque
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.registry import LIVE_METHODS, check_takes_waveforms
from streamer.errors import UserError
from streamer.offline import whole_frames
from streamer.offline.captures.source import CaptureSource
from streamer.offline.judging import Judging
from streamer.offline.sources import ArraySource, Item, Source
from streamer.offline.spool import Spool
from streamer.offline.truth import TruthRows, copy_truth, lam_from_file, truth_file
from streamer.saving.images import FrameFiles, images_of
from streamer.saving.report.digest import Digest, scaled_dwells
from streamer.saving.report.shifts import append_to_table
from streamer.saving.tiff import RowReader
from streamer.sink import Sink
from streamer.wire import Block, Message

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import NDArray

    from estimators import Rows, Shift
    from streamer.offline.request import Job
    from streamer.pipeline.scan import Batch, Scan

# Frames up to this size are written however little of them is in the file.
_SMALL_PIXELS = 4096 * 4096


class Collector(Sink):
    """Writes a live method's rows as they come, or runs another method on each finished frame.

    The pipeline passes on messages without a simulator's truth, so that is looked up in `items`,
    the latest that were fed. It takes several, since a block after a gap is held until the next.
    """

    def __init__(self, job: Job, source: Source, method: str, folder: Path) -> None:
        self.scan: Scan | None = None
        self.files: FrameFiles
        self.digest: Digest
        self.items: deque[Item] = deque(maxlen=3)
        self.frame_info: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.new_fields: list[int] = []  # the frames at which the total began afresh
        self.judging = Judging()  # a second sink, which the pipeline must be given too
        self._job, self._source, self.method, self._folder = job, source, method, folder
        self._truth_rows: TruthRows
        self._known_lam: Callable[[int], NDArray[Any]] | None = None
        self._batches: list[Batch] = []
        self._stack = ExitStack()

    def scan_started(self, scan: Scan) -> None:
        if self.scan is not None:
            raise UserError("the recording holds more than one scan, which beamtrack never writes")
        if scan.reducer is not None:
            check_takes_waveforms(self.method)
            if self._job.array.dwell_s not in (None, scan.settings.dwell_s):
                raise UserError(
                    f"the recording's dwell of {scan.settings.dwell_s!r} s sets its sample rate, "
                    "and cannot be changed. Leave out --dwell."
                )
        if scan.unavailable:
            raise UserError(scan.unavailable[self.method])
        if self.method not in LIVE_METHODS:
            whole_frames.check_pattern(self.method, scan.geometry)
        elif (estimator := scan.estimators[self.method]).puts_off_work:
            scratch = self._stack.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
            estimator.keep_pools_in(Spool(scratch))
        self.scan = scan
        shape = (scan.geometry.height, scan.geometry.width)
        pixel_size_m = self._job.array.pixel_size_m or scan.settings.pixel_size_m
        self.files = FrameFiles(self._folder, shape, pixel_size_m, small_pixels=_SMALL_PIXELS)
        self.digest = Digest(scan.geometry)
        self._truth_rows = TruthRows(scan.geometry, self.files)
        if isinstance(self._source, ArraySource):
            self._copy_truth(self._source.array.path, self._source.array.shape[0])
        elif isinstance(self._source, CaptureSource):
            self._copy_truth(self._source.capture.path, None)
        if self._job.lam == "truth":
            self._known_lam = self._true_lam
        elif self._job.lam is not None:
            self._known_lam = lam_from_file(Path(self._job.lam), shape, self._stack)

    def _copy_truth(self, simulated: Path, frames: int | None) -> None:
        if (path := truth_file(simulated)).is_file():
            try:
                copy_truth(path, frames, self.files)
            except UserError as error:
                self.warnings.append(f"the truth is not used: {error}")

    def _true_lam(self, frame: int) -> NDArray[Any]:
        self._truth_rows.finish(frame)
        if frame not in self.files.frames["true_lam"]:
            raise UserError(
                "--lam truth needs a file made by `beamtrack simulate --out`, and this one has no "
                "truth. Give --lam a file with the dose of each pixel instead."
            )
        return RowReader(self.files.path("true_lam", frame)).rows(0, self.files.shape[0])

    def message_accepted(self, scan: Scan, message: Message, arrival: float) -> None:
        item = next((item for item in self.items if item.message is message), None)
        if item and item.truth and isinstance(message, Block):
            self._truth_rows.add(message.frame, message.index, item.truth)

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        images = images_of(rows)
        self.files.add(rows.frame, rows.row, images)
        self.digest.add(rows.frame, rows.row, images | scaled_dwells(rows))

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        append_to_table(self._folder, shift)
        self.digest.add_shift(shift)
        if shift.new_field:
            self.new_fields.append(shift.frame)

    def _keep(self, frame: int, row: int, images: dict[str, NDArray[Any]]) -> None:
        self.files.add(frame, row, images)
        self.digest.add(frame, row, images)

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        if self.method not in LIVE_METHODS:
            self._batches.append(batch)

    def frame_finished(self, scan: Scan, frame: int) -> None:
        batches, self._batches = self._batches, []
        if not batches:
            return
        uneven = f"{self.method} takes every dwell as nominal and ignores pauses; auto does not"
        irregular = batches[0].dwell_scale != 1 or any(
            batch.pause or batch.dwell_scale != 1 for batch in batches[1:]
        )
        if irregular and uneven not in self.warnings:
            self.warnings.append(uneven)
        options = replace(scan.options, lam=self._known_lam(frame) if self._known_lam else None)
        result = whole_frames.estimate_batches(
            batches,
            scan.geometry,
            self.method,
            options,
            poor_fit=self.judging.judged_log.judge.poor_fit,
        )
        self._keep(frame, result.row, result.images)
        self.judging.judged_log.take_images(result.images)
        if options.lam is not None:
            self.judging.judged_log.take_images({"known_lam": options.lam})
        self.frame_info.append({"frame": frame, **result.info})

    def scan_ended(self, scan: Scan) -> None:
        self._truth_rows.flush()
        self.files.close()
        self.digest.finish()

    def close(self) -> None:
        self._stack.close()
        if self.scan is not None:
            self.files.discard()
