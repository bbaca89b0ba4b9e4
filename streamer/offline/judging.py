"""Having a scan from a file judged as the service would judge it."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from estimators import Options
from estimators.errors import SettingError
from estimators.health.counts import CountJudge
from estimators.health.judged_log import JudgedLog
from estimators.health.verdicts import Verdict, listed
from estimators.registry import DEFAULT_METHOD
from streamer.offline.sources import NO_END
from streamer.pipeline import Pipeline
from streamer.saving.findings import verdicts_on
from streamer.sink import Sink
from streamer.wire import Block

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.offline.readers.items import Item
    from streamer.pipeline.scan import Batch, Scan
    from streamer.recording import Manifest


class Judging(Sink):
    scan: Scan
    judged_log: JudgedLog

    def scan_started(self, scan: Scan) -> None:
        self.scan, self.judged_log = scan, JudgedLog(scan)
        scan.judge = self.judged_log.judge

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        self.judged_log.take_rows(estimator, [rows])

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        self.judged_log.take_visits(batch.histograms, batch.frame, batch.index, batch.dwell_scale)

    def scan_ended(self, scan: Scan) -> None:
        self.judged_log.finish()

    def verdicts(self, of_file: list[str]) -> list[Verdict]:
        """A fault of the file comes first, since it may be the cause of the rest."""
        faults = [Verdict.general("input", text) for text in of_file]
        return faults + verdicts_on(self.scan, self.judged_log)


class _JudgingSamples(Judging):
    """For `inspect`, which runs no method: counts are judged as if for the default one."""

    def scan_started(self, scan: Scan) -> None:
        super().scan_started(scan)
        if isinstance(scan.judge, CountJudge):
            scan.judge.is_corrected = True


class Examination:
    """Judges a scan without keeping any image. A waveform shows its beam only through `auto`."""

    def __init__(self, manifest: Manifest, *, check_order: bool) -> None:
        self._manifest, self._check_order, self._judging = manifest, check_order, _JudgingSamples()
        self._pipeline: Pipeline | None = None

    def feed(self, item: Item) -> None:
        if self._pipeline is None:
            if not isinstance(item.message, Block):
                return
            names = [DEFAULT_METHOD] if item.message.settings.signal == "waveform" else []
            options = Options()
            with suppress(SettingError):  # a recording can hold any value
                options = Options(dose=self._manifest.options.get("dose"))
            detector = self._manifest.detector
            self._pipeline = Pipeline(
                names, options, [self._judging], detector=detector, check_order=self._check_order
            )
        self._pipeline.feed(item.message, item.arrival)

    def findings(self, of_file: list[str]) -> dict[str, Any]:
        assert self._pipeline is not None
        self._pipeline.end_scan("unfinished", NO_END)
        reasons = self._judging.scan.unavailable.values()
        unjudged = [Verdict.general("cannot_estimate", reason) for reason in reasons]
        return listed(self._judging.verdicts(of_file) + unjudged, self._judging.judged_log.notes)

    def close(self) -> None:
        if self._pipeline is not None:
            self._pipeline.close(flush=False)
