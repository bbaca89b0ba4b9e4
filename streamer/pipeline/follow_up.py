"""Denoised and total rows, which follow the raw ones a few at a time: that costs far less."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Scan
    from streamer.pipeline.stats import StreamStats
    from streamer.sink import Sink

Results = list[tuple[str, "Rows"]]

# Raw rows are handed to the stages in spans of this many. The denoiser holds back eight more, so
# denoised rows trail the raw ones by at most sixteen.
_ROWS = 8
# Limits on a span. Below 64 pixels a row, the lower one lets them briefly trail by more.
_FEWEST_VISITS, _MOST_VISITS = 512, 4096
# Rows are handed on at this share of a span, so that the raw ones seldom have to wait for them.
_EARLY = 0.75
# While no sink takes rows that follow closely, so many spans are handed on together.
_UNAWAITED_SPANS = 4


class FollowUp:
    """Decides when one scan's stages run, and for whom. Methods return the rows to deliver now.

    `span` is the most visits whose raw rows may go out before the others follow, if any do.
    """

    def __init__(self, scan: Scan, stats: StreamStats, sinks: Sequence[Sink]) -> None:
        self._stages = {name: e.stages for name, e in scan.estimators.items() if e.stages}
        for stages in self._stages.values():
            stages.use_threads()
        self._scan, self._stats, self._sinks = scan, stats, sinks
        self._fresh = self._started = 0  # visits not yet handed on, and not yet waited for
        self._is_awaited = True
        self._span = min(max(_ROWS * scan.geometry.row_visits, _FEWEST_VISITS), _MOST_VISITS)
        self.span = self._span if self._stages else None
        self.ask()

    @property
    def is_busy(self) -> bool:
        """Whether rows are on their way."""
        return any(stages.is_busy for stages in self._stages.values())

    def ask(self, *, urgent: bool = False) -> None:
        """Find out what the sinks take. If it is `urgent`, denoising does not give way to load."""
        self._is_awaited, ending = False, self._scan.status is not None
        for name, stages in self._stages.items():
            kinds = {kind for sink in self._sinks for kind in sink.takes(self._scan, name)}
            stages.take(kinds, put_off=self._stats.shedding and not urgent, ending=ending)
            self._is_awaited |= stages.is_awaited

    def before(self, visits: int) -> None:
        """Call before so many visits are pushed."""
        if self._is_awaited and self._fresh and self._fresh + visits > self._span:
            self._start()
        self._fresh += visits

    def due(self) -> Results:
        """Call before raw rows go out. It waits for the stages if they would trail too far."""
        if self._is_awaited and self._started and self._started + self._fresh > self._span:
            self._started = 0
            return self._collect(wait=True)
        return []

    def after(self) -> Results:
        """Call once the raw rows are out."""
        if self._fresh >= self._span * (_EARLY if self._is_awaited else _UNAWAITED_SPANS):
            self._start()
        return self._collect()

    def when_quiet(self) -> Results:
        """Hand on all that waits. Without threads, also take a step with a held frame."""
        self._start(urgent=True)
        return self._collect(least=1.0)

    def drain(self) -> Iterator[Results]:
        """Finish what has been started, in short steps."""
        for name, stages in self._stages.items():
            while stages.is_busy:
                stages.step()
                yield [(name, rows) for rows in stages.collect()]

    def end_frame(self) -> Results:
        self._fresh = self._started = 0
        return [(name, rows) for name, each in self._stages.items() for rows in each.end_frame()]

    def close(self) -> None:
        for stages in self._stages.values():
            stages.close()

    def _start(self, *, urgent: bool = False) -> None:
        self.ask(urgent=urgent)
        self._fresh, self._started = 0, self._started + self._fresh
        for stages in self._stages.values():
            stages.start()

    def _collect(self, *, wait: bool = False, least: float = 0.0) -> Results:
        return [
            (name, rows)
            for name, stages in self._stages.items()
            for rows in stages.collect(wait=wait, least=least)
        ]
