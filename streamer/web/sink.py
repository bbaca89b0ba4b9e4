"""Keeps the frame so far and the beam's recent past, for browsers to fetch at their own pace."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from estimators.health.hindsight import Hindsight
from estimators.registry import method_named
from streamer.common import clock
from streamer.sink import KINDS, Sink
from streamer.web.analysis import Analysis
from streamer.web.charts import Trend
from streamer.web.picture import Picture
from streamer.web.scope import Scope

if TYPE_CHECKING:
    from estimators import Rows, Shift
    from estimators.pulses.reducer import Reducer
    from streamer.pipeline.scan import Batch, Beam, Scan
    from streamer.pipeline.stats import StreamStats

_UNSEEN_EXCERPT_S = 1.0


class PageSink(Sink):
    """The hooks only keep rows. Denoised and total ones are taken while there is a `viewer`.

    They are also taken at a scan's end, as its last images stay on show.
    """

    def __init__(self, estimators: Sequence[str], stats: StreamStats) -> None:
        # It stays after its scan has ended, until the next one starts.
        self.picture: Picture | None = None
        self.kinds = {name: list(method_named(name).kinds) for name in estimators}
        self._stats = stats
        self._viewers, self._excerpt_due = 0, 0.0
        self._running: Scan | None = None
        self._trend = Trend()
        self._scope: Scope | None = None
        self._analysis: Analysis | None = None
        self._hindsight = Hindsight(clock.now())

    @contextmanager
    def viewer(self) -> Iterator[None]:
        """For the event loop."""
        self._viewers += 1
        try:
            yield
        finally:
            self._viewers -= 1

    def is_current(self, estimator: str, kind: str) -> bool:
        """Whether a layer has caught up on the time without a viewer, or cannot under load."""
        if self._stats.shedding:
            return True
        running = (scan := self._running) and scan.estimators.get(estimator)
        return not (running and running.stages) or running.stages.is_current(kind)

    def takes(self, scan: Scan, estimator: str) -> Collection[str]:
        is_shown = self._viewers and not self._stats.shedding
        return KINDS if is_shown or scan.status is not None else ("rows",)

    def scan_started(self, scan: Scan) -> None:
        self._running, self._excerpt_due = scan, 0.0
        self.picture = Picture(scan)
        self._analysis = Analysis(scan)
        self._scope = Scope() if scan.reducer else None
        self._hindsight = Hindsight(clock.now())

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        if self.picture is None or self._stats.shedding:
            return
        self.picture.paint(estimator, rows)
        if rows.kind != "rows":
            return
        if "lam_sd" in rows.arrays:
            self.picture.traces[estimator].add(rows, rows.arrays["lam_sd"])
        else:
            reading = scan.estimators[estimator].reading
            self.picture.traces[estimator].add(rows, reading.lam_sd if reading else 0.0)

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        if self._analysis is not None:
            self._analysis.add_shift(estimator, shift)
        if self.picture is not None and shift.new_field:
            self.picture.begin_field(estimator, shift.frame)

    def beam(self, scan: Scan, beam: Beam) -> None:
        if not beam.measured or (scan.judge and scan.judge.no_beam):
            return
        if math.isfinite(beam.lam):
            self._trend.add(clock.now(), beam.lam)
        if self.picture is not None and scan.options.dose is None and beam.model is not None:
            self.picture.dose = float(beam.model.mean)

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        if self._analysis is not None:
            self._analysis.look_at(scan)
        if self._scope is not None and scan.reducer is not None:
            self._take_excerpt(self._scope, scan.reducer)
        if scan.judge is None:
            return
        if (since := self._hindsight.spoiled_since(scan.judge, clock.now())) is not None:
            self._trend.forget(since)

    def _take_excerpt(self, scope: Scope, reducer: Reducer) -> None:
        """Taking one has the next one made, so without a viewer few are taken."""
        now = clock.now()
        if (self._viewers or now >= self._excerpt_due) and (excerpt := reducer.excerpt):
            scope.add(excerpt)
            self._excerpt_due = now + _UNSEEN_EXCERPT_S

    def scope(self) -> dict[str, Any] | None:
        scope = self._scope
        return scope.describe() if scope else None

    def analysis(self, sent: dict[str, object]) -> dict[str, Any] | None:
        analysis = self._analysis
        return analysis.describe(sent) if analysis else None

    def scan_ended(self, scan: Scan) -> None:
        self._running = None
        if self._analysis is not None:
            self._analysis.look_at(scan)
        if self.picture is not None:
            self.picture.ended = scan.status

    def charts(self, estimator: str) -> dict[str, Any]:
        picture = self.picture
        trace = picture.traces.get(estimator or picture.primary or "") if picture else None
        return {"trace": trace and trace.describe(), "trend": self._trend.describe(clock.now())}
