"""Denoised and total rows, which follow the raw ones a few at a time: that costs far less."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Scan
    from streamer.pipeline.stats import StreamStats

# With the denoiser's own seven rows, eight keep it within sixteen of the beam. The fewest visits
# bound the cost of a narrow frame, which below 64 pixels can briefly lag by more.
_ROWS, _FEWEST_VISITS, _MOST_VISITS = 8, 512, 4096


class FollowUp:
    """Decides when one scan's stages run. Each method returns rows to deliver now.

    `span` is the most visits whose raw rows may go out before the others follow, if any do.
    """

    def __init__(self, scan: Scan, stats: StreamStats) -> None:
        self._stages = {name: e.stages for name, e in scan.estimators.items() if e.stages}
        self._stats = stats
        self._visits = 0  # pushed since the stages last ran
        span = min(max(_ROWS * scan.geometry.row_visits, _FEWEST_VISITS), _MOST_VISITS)
        self.span = span if self._stages else None

    @property
    def is_busy(self) -> bool:
        """Whether a frame that has ended is still to be pooled."""
        return any(stages.is_busy for stages in self._stages.values())

    def before(self, visits: int) -> list[tuple[str, Rows]]:
        """Call before so many visits are pushed."""
        results = self.now() if self.span and self._visits + visits > self.span else []
        self._visits += visits
        return results

    def after(self) -> list[tuple[str, Rows]]:
        """Call once their raw rows are out."""
        return self.now() if self.span and self._visits >= self.span else []

    def now(self, *, urgent: bool = False) -> list[tuple[str, Rows]]:
        """The rows that are due. A held frame is pooled in step with the visits that follow it.

        If it is `urgent`, that goes at least one step on, and denoising does not give way to load.
        """
        self._visits, denoise = 0, urgent or not self._stats.shedding
        return [
            (name, rows)
            for name, stages in self._stages.items()
            for rows in stages.run(denoise=denoise, least=float(urgent))
        ]
