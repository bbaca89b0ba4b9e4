"""A scan that is judged outside the service, by the service's judge at its default limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.health.choice import judge_for
from estimators.health.thresholds import Thresholds
from estimators.health.verdict_log import VerdictLog

if TYPE_CHECKING:
    from collections.abc import Iterable

    from estimators.band import Statistics
    from estimators.health.protocols import Scan
    from estimators.results import Rows


class _Batch(NamedTuple):
    histograms: Any
    dwell_scale: float


class JudgedLog(VerdictLog):
    """Give it the rows that some visits have finished, then those visits; at the end, `finish`."""

    def __init__(self, scan: Scan) -> None:
        self.judge = judge_for(scan, Thresholds())
        super().__init__(scan, self.judge)

    def take_rows(self, estimator: str, finished: Iterable[Rows]) -> None:
        for rows in finished:
            if rows.kind == "rows":
                self.judge.take_rows(estimator, rows)
                self.take_images(rows.arrays)

    def take_visits(
        self, visits: Statistics, frame: int, index: int, dwell_scale: float = 1.0
    ) -> None:
        self.place(frame, index, visits.visits)
        self.judge.take_batch(_Batch(visits, dwell_scale))

    def finish(self) -> None:
        self.judge.finish()
        self.ended = True
