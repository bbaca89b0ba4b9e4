"""Keeps the frame so far and the beam's recent past, for browsers to fetch at their own pace."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from streamer.common import clock
from streamer.sink import Sink
from streamer.web.charts import TREND_BIN_S, Trend
from streamer.web.picture import Picture
from streamer.web.scope import Scope

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Batch, Beam, Scan
    from streamer.pipeline.stats import StreamStats


class PageSink(Sink):
    """The hooks only keep rows; browsers add nothing to their cost."""

    def __init__(
        self,
        estimators: Sequence[str],
        stats: StreamStats,
        health: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        # It stays after its scan has ended, until the next one starts.
        self.picture: Picture | None = None
        self.kinds = {
            name: ["rows", "denoised", "total"] if name == "auto" else ["rows"]
            for name in estimators
        }
        self._stats = stats
        self._trend = Trend()
        self._scope: Scope | None = None
        self._health, self._asked = health, -math.inf
        self._no_figure = False

    def scan_started(self, scan: Scan) -> None:
        self.picture = Picture(scan)
        self._scope = Scope() if scan.reducer else None
        self._no_figure = False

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

    def beam(self, scan: Scan, beam: Beam) -> None:
        if math.isfinite(beam.lam) and not self._no_figure:
            self._trend.add(clock.now(), beam.lam)
        if self.picture is not None and scan.options.dose is None and beam.model is not None:
            self.picture.dose = float(beam.model.mean)

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        if self._scope is None or scan.reducer is None:
            return
        self._scope.add(scan.reducer.excerpt)
        # Health is a little behind the readings that a fault of the detector has made wrong.
        if (now := clock.now()) - self._asked >= TREND_BIN_S / 2:
            self._asked = now
            self._no_figure = bool(self._health().get("beam", {}).get("no_figure"))
            if self._no_figure:
                self._trend.forget(now - 2 * TREND_BIN_S)

    def scope(self) -> dict[str, Any] | None:
        scope = self._scope
        return scope.describe() if scope else None

    def scan_ended(self, scan: Scan) -> None:
        if self.picture is not None:
            self.picture.ended = scan.status

    def charts(self, estimator: str) -> dict[str, Any]:
        picture = self.picture
        trace = picture.traces.get(estimator or picture.primary or "") if picture else None
        return {"trace": trace and trace.describe(), "trend": self._trend.describe(clock.now())}
