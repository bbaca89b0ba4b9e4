"""The starts of the frames that a frame signal marks, despite a missed or a doubled edge."""

from __future__ import annotations

import math

from streamer.errors import UserError
from streamer.offline.captures.buffer import SampleBuffer
from streamer.offline.captures.notes import Notes
from streamer.offline.captures.sync.edges import Edges

_MISSED = "<count> frame trigger(s) did not come; those frames are timed from the others"
_STRAY = "<count> extra edge(s) of --frame-sync within a frame are ignored"
_RESTART = "<count> frame(s) were cut short by the next frame's start"


class FrameSync:
    """`line` is the line period in samples. `period` is the frames' own, once it is known."""

    def __init__(
        self, buffer: SampleBuffer, edges: Edges, height: int, line: float, notes: Notes
    ) -> None:
        self.edges = edges
        self.period: float | None = None
        self._buffer, self._height, self._line, self._notes = buffer, height, line, notes
        self._shortest, self._slack = (height - 0.5) * line, line / 2
        self._last: float | None = None
        self._seen = -math.inf
        self._looked_ahead = False

    def begun(self, until: float, *, sweeping: bool) -> float | None:
        """The start of the newest frame, if one has begun since the last call.

        `sweeping` says that a line signal shows the scan to be running.
        """
        before = self._last
        while (edge := self.edges.next(self._seen, until)) is not None:
            self._seen = edge
            if self._last is None or self._starts_frame(edge, self._last):
                self._last, self._looked_ahead = edge, False
            else:
                self._notes.add(_STRAY)
        self.edges.forget(self._seen)
        while self._last is not None and self._is_overdue(self._last, until, sweeping):
            assert self.period is not None
            self._last += self.period
            if self.edges.shape.kind == "trigger":  # a ramp is only cut off by the capture's end
                self._notes.add(_MISSED)
        return None if self._last == before else self._last

    def _has(self, time: float) -> bool:
        return self.edges.near(time, self._slack) is not None

    def _starts_frame(self, edge: float, last: float) -> bool:
        gap = edge - last
        early = self.period is not None and gap < self.period - self._slack
        if early and self._has(last + (self.period or 0)):
            return False
        if gap >= self._shortest:
            whole = not self.edges.has_hole(last, edge)  # which may hide any number of frames
            if (self.period is None and whole) or gap < 1.5 * (self.period or 0):
                self.period = gap
            return True
        if gap < self._slack:
            return False
        later = (edge + gap, edge + 2 * gap)
        if self.period is None and all(self._has(t) or self._buffer.reach(t) < t for t in later):
            raise UserError(
                f"--frame-sync marks a frame every {gap / self._line:.4g} line periods, but "
                f"--size gives a height of {self._height}. Check both, and --line-period if given."
            )
        following = self.edges.next(edge + self._slack, edge + 2 * self._shortest)
        restarted = gap > 2 * self._line and following and following - edge >= self._shortest
        if restarted:
            self._notes.add(_RESTART)
        return bool(restarted)

    def _is_overdue(self, last: float, until: float, sweeping: bool) -> bool:
        if until < last + self._height * self._line:
            return False
        if self.period is None and not self._looked_ahead:
            self._looked_ahead = True
            second = self.edges.next(self._seen, last + 4 * self._shortest)
            half = 0.0 if second is None else (second - last) / 2
            if half >= self._shortest and self._has(last + 3 * half):
                self.period = half
        if self.period is None or until < last + self.period or self._has(last + self.period):
            return False
        return sweeping or self._has(last + 2 * self.period)
