"""The sink behind `serve --save`."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from estimators.health.verdict_log import VerdictLog
from estimators.health.verdicts import Verdict, listed
from streamer.common.logs import LimitedLog
from streamer.saving.disk_sink import DiskSink
from streamer.saving.findings import verdicts_on
from streamer.saving.images import images_of
from streamer.saving.report.digest import Digest, scaled_dwells
from streamer.saving.report.result import ScanFacts, ScanResult
from streamer.saving.report.shifts import not_aligned
from streamer.saving.report.support import Support
from streamer.saving.report.writer import ReportWriter
from streamer.saving.scan_folder import ScanFolder

if TYPE_CHECKING:
    from estimators import Rows, Shift
    from streamer.pipeline.scan import Batch, Scan

# A scan may run for weeks. Beyond so many frames, their sums are kept for several together.
_MOST_RUNS = 2048
# What a scan that waits for its summary counts in the queue, so that thousands cannot gather.
_FACTS_BYTES = 2**15


class FrameSaver(DiskSink):
    """Saves every image of every frame as a TIFF, which appears when its frame is over.

    A scan's summary and report follow its end. The report waits while the service is `busy`.
    """

    def __init__(
        self,
        folder: Path,
        *,
        held_back: Callable[[], bool] = lambda: False,
        busy: Callable[[], bool] = lambda: False,
    ) -> None:
        self._scan_folder: ScanFolder
        self._digest: Digest | None = None
        self._verdicts: VerdictLog | None = None
        self._described = (0, 0)
        self._refused_before = 0
        self._total_method: str | None = None
        self._unaligned_frame: int | None = None
        self._notes = LimitedLog(logging.getLogger(__name__))
        super().__init__(folder, "Saving frames", held_back)
        self._reports = ReportWriter(busy)

    def scan_started(self, scan: Scan) -> None:
        self._scan_folder = ScanFolder(self.folder, scan.settings, self._notes, self._vanished)
        self._begin(self._scan_folder)
        self._digest, self._refused_before = Digest(scan.geometry, _MOST_RUNS), self._refused
        self._verdicts, self._described = VerdictLog(scan, scan.judge), (0, 0)
        self._total_method = self._unaligned_frame = None

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        images, primary = images_of(rows), estimator == scan.primary
        is_total = rows.kind.startswith("total")
        reported = self._gives_reported_total(estimator) if is_total else primary
        digest = self._digest if reported else None
        place, dwells = (rows.frame, rows.row), scaled_dwells(rows)
        work = partial(_keep, self._scan_folder, digest, estimator, *place, images, dwells)
        self._submit(work, sum(image.nbytes for image in images.values()))
        is_unaligned = rows.kind == "total" and reported and not scan.options.align
        if is_unaligned and rows.frame != self._unaligned_frame:
            self._unaligned_frame = rows.frame
            self._submit(partial(self._scan_folder.add_shifts, not_aligned(rows.frame)), 0)
        if self._verdicts and primary and rows.kind == "rows":
            self._verdicts.take_images(rows.arrays)

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        if self._digest is not None and self._gives_reported_total(estimator):
            self._submit(partial(_keep_shift, self._scan_folder, self._digest, shift), 0)

    def _gives_reported_total(self, estimator: str) -> bool:
        """That is the first estimator to make a total, since the primary one may make none."""
        self._total_method = self._total_method or estimator
        return estimator == self._total_method

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        assert self._verdicts is not None
        self._verdicts.place(batch.frame, batch.index, batch.histograms.visits)

    def frame_finished(self, scan: Scan, frame: int) -> None:
        """Users take frames away while a scan runs, so their verdicts cannot wait for its end."""
        assert self._verdicts is not None
        if (known := (self._verdicts.judged, scan.missed + scan.not_estimated)) != self._described:
            self._described = known
            if (findings := listed(self._verdicts_so_far(scan), self._verdicts.notes))["warnings"]:
                self._submit(partial(self._scan_folder.describe, None, findings), 0)

    def scan_ended(self, scan: Scan) -> None:
        assert self._verdicts is not None
        assert self._digest is not None
        self._verdicts.ended = True
        verdicts = self._verdicts_so_far(scan)
        notes, folder = self._verdicts.notes, self._scan_folder
        describe = partial(folder.describe, scan.detector_in_use, listed(verdicts, notes))
        self._submit(describe, 0, last=True)
        disordered = bool(scan.order and scan.order.fault)
        support = Support(
            verdicts, scan.primary, scan.received, known_beam=False, disordered=disordered
        )
        scan_facts = ScanFacts.of(scan, scan.primary, self._total_method)
        conclude = partial(self._conclude, folder, scan_facts, self._digest, support, notes)
        self._submit(conclude, _FACTS_BYTES, last=True)
        super().scan_ended(scan)
        self._verdicts = self._digest = None  # they would keep estimators and images in memory

    def close(self) -> None:
        super().close()
        self._reports.close()

    def _verdicts_so_far(self, scan: Scan) -> list[Verdict]:
        assert self._verdicts is not None
        found = [
            Verdict.general("cannot_estimate", f"{name} could not run: {why}")
            for name, why in scan.unavailable.items()
        ]
        if self._refused > self._refused_before:
            text = "the disk was too slow: some rows are missing from the images and the figures"
            found.append(Verdict.general("recorder_failed", text))
        return found + verdicts_on(scan, self._verdicts)

    def _conclude(
        self,
        folder: ScanFolder,
        scan_facts: ScanFacts,
        digest: Digest,
        support: Support,
        notes: list[str],
    ) -> int:
        """On the disk thread. The images are finished first, so that a failure spares them."""
        folder.finish_images()
        folder.add_shifts()
        path = folder.made()
        try:
            digest.finish()
            result = ScanResult.of(scan_facts, digest, support, notes)
            result.summary["started"] = folder.started.isoformat()
            result.write_summary(path)
        except Exception as error:
            self._reports.failed(error)
        else:
            self._reports.write(path, result)
        return 0


def _keep_shift(folder: ScanFolder, digest: Digest, shift: Shift) -> int:
    digest.add_shift(shift)
    return folder.add_shifts(shift)


def _keep(
    folder: ScanFolder,
    digest: Digest | None,
    estimator: str,
    frame: int,
    row: int,
    images: dict[str, NDArray[Any]],
    dwells: dict[str, NDArray[Any]],
) -> int:
    written = folder.add(estimator, frame, row, images)
    if digest is not None:
        digest.add(frame, row, images | dwells)
    return written
