"""The times at which a scan signal starts its sweeps, found as far ahead as they are asked for."""

from __future__ import annotations

import bisect
import math
from collections import deque

import numpy as np

from streamer.offline.captures.buffer import CHUNK, SampleBuffer, means
from streamer.offline.captures.sync.shape import SignalShape
from streamer.offline.captures.sync.transitions import HIGH, LOW, SchmittTrigger

_RUN = 64  # sweeps of a steady ramp whose times are fitted together
_LONGEST_EDGE = 2**16


class Edges:
    """Times in samples: of a trigger halfway up its leading edge, or of a ramp at its foot.

    A ramp is timed at its midpoint, and `foot` is the offset from there. `error` is the
    standard deviation that noise gives to one time.
    """

    def __init__(
        self, buffer: SampleBuffer, channel: int, shape: SignalShape, start: int, foot: float = 0
    ) -> None:
        self.shape, self.ended = shape, False
        self._buffer, self._channel, self._start, self._foot = buffer, channel, start, foot
        self._cursor, self._times = start, list[float]()
        self._trigger = SchmittTrigger()
        self._holes: list[int] = []  # where stretches of absent samples begin
        self._run: deque[float] = deque(maxlen=_RUN)
        self._lag = 1.5 * shape.rise + 4 * shape.block
        self.error = shape.noise * shape.rise
        if shape.kind == "ramp":
            self.error /= math.sqrt(shape.rise * (HIGH - LOW) / shape.block)

    @property
    def earliest_needed(self) -> float:
        """The first sample that may be read again."""
        return self._cursor - max(self._lag, _LONGEST_EDGE + 2 * self.shape.block)

    def add(self, time: float) -> None:
        bisect.insort(self._times, time)

    def between(self, after: float, until: float) -> list[float]:
        while not self.ended and self._cursor < until + self._lag:
            self._advance()
        times = self._times
        return times[bisect.bisect_right(times, after) : bisect.bisect_right(times, until)]

    def next(self, after: float, until: float) -> float | None:
        """The first time in a span, reading no further than it takes to find it."""
        while not (self.ended or self._cursor >= until + self._lag):
            if self._times and self._times[-1] > after:
                break
            self._advance()
        at = bisect.bisect_right(self._times, after)
        return self._times[at] if at < len(self._times) and self._times[at] <= until else None

    def near(self, time: float, tolerance: float) -> float | None:
        found = self.between(time - tolerance, time + tolerance)
        return min(found, key=lambda each: abs(each - time), default=None)

    def forget(self, before: float) -> None:
        del self._times[: bisect.bisect_left(self._times, before)]
        del self._holes[: bisect.bisect_left(self._holes, before)]

    def has_hole(self, after: float, until: float) -> bool:
        """Whether samples are absent in a span that has been searched."""
        return bisect.bisect_right(self._holes, after) < bisect.bisect_right(self._holes, until)

    def _advance(self) -> None:
        block = self.shape.block
        there = self._buffer.reach(self._cursor + block) - self._cursor
        blocks = min(there // block, max(CHUNK // 4 // block, 1))
        if blocks < 1:
            self.ended = True
            self._last_ramp()
            return
        values = self.shape.scaled(means(self._buffer, self._channel, self._cursor, blocks, block))
        if (absent := np.isnan(values)).any():
            begins = np.flatnonzero(absent & np.diff(absent, prepend=False))
            self._holes += (self._cursor + block * begins).tolist()
        self._cursor += blocks * block
        rises = self._trigger.feed(values).of(True)
        for left, entered in zip(rises.left.tolist(), rises.entered.tolist(), strict=True):
            start, stop = self._start + left * block, self._start + entered * block
            if self.shape.kind == "trigger":
                self._time_trigger(max(start, stop - _LONGEST_EDGE) - block, stop + block)
            elif 0.5 < (stop - start) / (self.shape.rise * (HIGH - LOW)) < 1.5:  # or it is a spike
                self._time_ramp(start, stop)

    def _time_trigger(self, start: int, stop: int) -> None:
        """The step that fits the samples best, and then the crossing between the two at it."""
        values = np.nan_to_num(self.shape.scaled(self._buffer.read(self._channel, start, stop)))
        before = int(np.cumsum(0.5 - values[:-1]).argmax())
        low, high = values[before : before + 2].tolist()
        share = min(max((0.5 - low) / (high - low), 0), 1) if high > low else 0.5
        self.add(start + before + share)

    def _time_ramp(self, start: int, stop: int) -> None:
        """With the slope known, the mean of a stretch says when the ramp was half way up."""
        block = self.shape.block
        values = means(self._buffer, self._channel, start, (stop - start) // block, block)
        level = float(self.shape.scaled(values).mean(dtype=float))
        if math.isfinite(level):
            time = (start + stop - 1) / 2 + (0.5 - level) * self.shape.rise
            self.add(self._smoothed_time(time) + self._foot)

    def _last_ramp(self) -> None:
        """The capture may end before its last ramp has reached the upper threshold."""
        block = self.shape.block
        if self.shape.kind != "ramp" or self._trigger.state > 0 or self._cursor == self._start:
            return
        level = self.shape.scaled(
            means(self._buffer, self._channel, self._cursor - block, 1, block)
        )
        blocks = int((np.nan_to_num(level[0]) - LOW / 3) * self.shape.rise / block)
        if 1 < blocks <= (self._cursor - self._start) // block:
            start = self._cursor - blocks * block
            if (
                self.shape.scaled(means(self._buffer, self._channel, start, 1, block))[0]
                < LOW * 0.6
            ):
                self._time_ramp(start, self._cursor)

    def _smoothed_time(self, time: float) -> float:
        """Reduce noise by a straight-line fit to the latest times, while they follow one."""
        run = self._run
        run.append(time)
        if (count := len(run)) < 3:
            return time
        steps = np.arange(count) - (count - 1) / 2
        offsets = np.array(run) - time
        fitted = offsets.mean() + steps[-1] * (steps @ offsets) / (steps @ steps)
        if abs(fitted) <= 3 * self.error:
            return time + float(fitted)
        run.clear()
        run.append(time)
        return time
