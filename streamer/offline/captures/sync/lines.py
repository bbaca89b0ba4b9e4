"""The sweeps that a line signal marks: its periodic edges, without the stray ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamer.offline.captures.sync.edges import Edges
from streamer.offline.captures.sync.transitions import debounced

_FIRST_SWEEPS = 16
_AVERAGED_SWEEPS = 256  # for the running mean of the period


class SweepEdge(NamedTuple):
    """An edge that starts a sweep, `gap` samples after the last, with `strays` between the two.

    `periods` is the gap as a whole number of periods, or None if it is not one. `blind` says
    that samples are absent in the gap, so that it may hide any number of sweeps.
    """

    time: float
    gap: float
    periods: int | None
    strays: int
    blind: bool = False


def fit_period(gaps: Sequence[float]) -> tuple[float, float]:
    """The steady period that fits successive gaps best, and the RMS of the times about it."""
    times, steps = np.cumsum([0.0, *gaps]), np.arange(len(gaps) + 1)
    period = float(np.polyfit(steps, times, 1)[0])
    return period, float(np.std(times - period * steps))


class LineSync:
    """`period` and `tolerance` are in samples. `slack` is the least tolerance."""

    def __init__(self, edges: Edges, slack: float) -> None:
        assert edges.shape.period is not None
        self.edges, self.period = edges, edges.shape.period
        first = edges.next(-math.inf, math.inf) or 0.0
        times = edges.between(-math.inf, first + _FIRST_SWEEPS * self.period)
        intervals = np.diff(debounced(np.array(times)))
        intervals = intervals[np.abs(intervals / self.period - 1) < 0.1]
        jitter = 0.0
        if len(intervals):
            jitter = float(np.quantile(np.abs(intervals - np.median(intervals)), 0.75))
        self.tolerance = min(max(slack, 5 * jitter, 8 * edges.error, 2.5), self.period / 5)
        if len(intervals):
            usual = np.abs(intervals - np.sort(intervals)[len(intervals) // 2]) <= self.tolerance
            self.period = float(intervals[usual].mean())
        self._count = len(intervals)

    def sweep_edges(self, earliest: float, idle: Callable[[float], object]) -> Iterator[SweepEdge]:
        """Those after `earliest`. While there is none, `idle` gets the search's position."""
        last, seen, strays = None, earliest, 0
        while True:
            time = None if last is None or seen > last else self.at(last, 1)
            if time is not None:
                strays += len(self.edges.between(seen, time)) - 1
            else:
                time = self._next_edge(seen, idle)
                if time is None:
                    return
                if not self._starts_sweep(time, last):
                    seen, strays = time, strays + 1
                    continue
            gap = 0.0 if last is None else time - last
            periods = self.whole_periods(gap)
            if periods == 1:
                self._count = min(self._count + 1, _AVERAGED_SWEEPS)
                self.period += (gap - self.period) / self._count
            blind = periods != 1 and self.edges.has_hole(-math.inf if last is None else last, time)
            yield SweepEdge(time, gap, periods, strays, blind)
            last, seen, strays = time, time, 0
            self.edges.forget(last)

    def strays_after(self, time: float) -> int:
        """The triggers within the sweep that begins at `time`."""
        if self.edges.shape.kind != "trigger":
            return 0
        return len(self.edges.between(time, time + self.period - self.tolerance))

    def at(self, time: float, periods: int) -> float | None:
        """The edge so many periods after `time`, if there is one."""
        return self.edges.near(time + periods * self.period, self._tolerance(periods))

    def whole_periods(self, gap: float) -> int | None:
        periods = round(gap / self.period)
        return periods if abs(gap - periods * self.period) <= self._tolerance(periods) else None

    def _tolerance(self, periods: int) -> float:
        """Jitter adds up as a random walk, and the error of the period in proportion."""
        growth = math.sqrt(max(periods, 1)) + abs(periods) / 32
        return min(self.tolerance * growth, self.period / 4)

    def _next_edge(self, after: float, idle: Callable[[float], object]) -> float | None:
        until = max(after, self.edges.earliest_needed)
        while True:
            until += max(4 * self.period, 2**18)
            last_look = self.edges.ended
            if (time := self.edges.next(after, math.inf if last_look else until)) is not None:
                return time
            if last_look:
                return None
            idle(until)

    def _starts_sweep(self, time: float, last: float | None) -> bool:
        """An edge out of phase counts only if the old sequence stops and a new one follows."""
        if last is not None:
            if self.whole_periods(time - last):
                return True
            if self.at(last, math.ceil((time - last) / self.period)) is not None:
                return False
        if self.at(time, 1) is not None or self.at(time, 2) is not None:
            return True
        final = self.edges.ended and not self.edges.between(time, math.inf)
        return final and last is not None and time - last > 2 * self.period
