"""One scan's batches through its estimators and stages, and the results to the sinks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from estimators.pulses.health.limits import pieces_between_looks
from streamer.pipeline.follow_up import FollowUp
from streamer.pipeline.pieces import PIECE_VISITS

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Batch, Scan
    from streamer.pipeline.stats import StreamStats
    from streamer.sink import Sink


class Estimation:
    """Call it on the pipeline's thread only. It calls `stay_alive` during long work."""

    def __init__(
        self, scan: Scan, sinks: Sequence[Sink], stats: StreamStats, stay_alive: Callable[[], None]
    ) -> None:
        self._scan, self._sinks, self._stats, self._stay_alive = scan, sinks, stats, stay_alive
        self._stages = FollowUp(scan, stats, sinks)
        self._open_frame: int | None = None

    @property
    def is_busy(self) -> bool:
        return self._stages.is_busy

    def push(self, batch: Batch) -> None:
        """Estimate it in parts, which end where the stages are due or the judge has a verdict."""
        most, visits = self._stages.span or PIECE_VISITS, batch.histograms.visits
        scan = self._scan
        for first, stop, is_look in pieces_between_looks(scan.received, visits, most):
            if stop - first == visits:
                self._estimate(batch)
            else:
                part = batch.histograms.cut(first, stop)
                self._estimate(batch._replace(index=batch.index + first, histograms=part))
                batch = batch._replace(pause=0.0, missed=0)
            if is_look and scan.judge is not None:
                for estimator in scan.estimators.values():
                    estimator.poor_fit = scan.judge.poor_fit

    def catch_up(self, *, briefly: bool) -> None:
        self._deliver(self._stages.when_quiet())
        if not briefly:
            self._drain()

    def tick(self) -> None:
        """A sink that begins to take a kind of rows must not have to wait for more input."""
        self._stages.ask()
        self._deliver(self._stages.after())

    def finish(self) -> None:
        self._end_short_frame()
        self._drain()
        for name, estimator in self._scan.estimators.items():
            self._deliver((name, rows) for rows in estimator.finish())
        if self._scan.order:
            self._scan.order.finish()
        self._finish_frame()

    def close(self) -> None:
        self._stages.close()

    def _estimate(self, batch: Batch) -> None:
        scan, visits = self._scan, batch.histograms.visits
        if self._open_frame not in (None, batch.frame):
            self._end_short_frame()
            self._finish_frame()
        self._stages.before(visits)
        scan.received += visits
        self._stats.visits += visits
        self._stats.last_block = batch.arrival
        results = [
            (name, rows)
            for name, estimator in scan.estimators.items()
            for rows in estimator.push(
                batch.histograms,
                frame=batch.frame,
                index=batch.index,
                pause=batch.pause,
                dwell_scale=batch.dwell_scale,
            )
        ]
        self._open_frame = batch.frame
        self._deliver(self._stages.due() + results)

        stop = batch.index + visits
        if (beam := scan.beam(batch.frame, stop - 1)) is not None:
            for sink in self._sinks:
                sink.beam(scan, beam)
        for sink in self._sinks:
            sink.block_processed(scan, batch)
        if stop == scan.settings.visits:
            self._stages.ask()
            self._drain()
            self._deliver(self._stages.end_frame())
            self._finish_frame()
        else:
            # This comes last, so that the stages' threads get the interpreter's lock while this
            # one waits for input or is in a kernel.
            self._deliver(self._stages.after())

    def _end_short_frame(self) -> None:
        """Deliver the rows that still wait for visits, since those will not come."""
        self._stages.ask(urgent=True)
        self._drain()
        for name, estimator in self._scan.estimators.items():
            self._deliver((name, rows) for rows in estimator.end_frame())
        self._deliver(self._stages.end_frame())

    def _drain(self) -> None:
        for results in self._stages.drain():
            self._deliver(results)
            self._stay_alive()

    def _deliver(self, results: Iterable[tuple[str, Rows]]) -> None:
        for name, rows in results:
            for sink in self._sinks:
                if rows.shift is not None:
                    sink.shift(self._scan, name, rows.shift)
                if rows.rows:
                    sink.rows(self._scan, name, rows)
            self._scan.spectrum.take_rows(name, rows)

    def _finish_frame(self) -> None:
        frame, self._open_frame = self._open_frame, None
        if frame is not None:
            self._scan.frames += 1
            self._stats.frames += 1
            for sink in self._sinks:
                sink.frame_finished(self._scan, frame)
