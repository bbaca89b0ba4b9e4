"""Slow change of the beam: whether it has stepped or is drifting, and how fast.

The logarithm of each segment's mean dose is explained as a chain of pieces, each either a new level
or a ramp on from where the last piece ended. The chain with the least squares, plus a penalty for
each piece, is found by optimal partitioning. So a step is no drift, and neither is one step after
another, nor the recovery from a drift.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.health.thresholds import SEGMENT_VISITS

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

HISTORY = 256  # points over which a slope is taken: 16 frames of 512 x 512
SHORTEST_RAMP = 5  # points; a faster change is a step
# In squared standard deviations: what a piece must explain, and the lead that decides between a
# step and a ramp. A ramp that explains `_HINT` is worth waiting for.
_PENALTY, _LEAD, _HINT = 16.0, 8.0, 4.0
_WITHIN = 1.0  # what placing a step within a point must explain
# Of the points at which the last piece may have begun, the newest are always kept.
_CANDIDATES, _NEWEST = 96, 32
# A quiet beam is allowed twice its own scatter, once so many points have shown that.
_SCATTER_POINTS, _FEWEST_SCATTER_POINTS, _LEAST_SCATTER = 32, 8, 0.01
# A level within this many standard deviations of a ramp's end is where the ramp has come to rest.
_AT_REST = 2.5
_LARGE = 6.0  # standard deviations, which no sound beam moves by from one point to the next
MEDIAN_STEP = 0.954  # the median |a - b| of two independent unit normal values

# The rows of the sums for each candidate piece. y is taken from its anchor.
_ROWS = 11
_FIRST_W, _FIRST_Y = range(2)
_COST, _ANCHOR, _POINTS, _W, _WX, _WXX, _WY, _WXY, _WYY = range(2, _ROWS)


class Ramp(NamedTuple):
    """A steady `change` of log lam over so many `points`."""

    change: float
    points: int

    @property
    def visits(self) -> int:
        return self.points * SEGMENT_VISITS


class Slope(NamedTuple):
    """The change of log lam per visit, over so many `visits`."""

    value: float
    sd: float
    visits: int


class _Chain(NamedTuple):
    """An explanation of every point so far. Its last piece has `points` and ends at `value`.

    `ramp` is the drift that it ends in or, if it is not `sloped`, has come to rest from.
    """

    cost: float
    points: int
    value: float
    sloped: bool = False
    ramp: Ramp | None = None


class Course:
    """The beam's slow course. `wander` is the most that a sound beam's points scatter by."""

    def __init__(self, wander: float) -> None:
        # So many of the latest points have no jump between them.
        self.comparable = 0
        self._wander = wander
        self._values: deque[float] = deque(maxlen=HISTORY)
        self._seen = 0
        self._sums = np.zeros((_ROWS, 0))
        self._before: list[_Chain | None] = []
        self._level: _Chain | None = None
        self._sloped: _Chain | None = None
        self._ramps = np.zeros((3, 0))  # each candidate's lag behind `_level`, points and change
        self._ramp_lead = 0.0

    def add(self, log_mean: float, share: float = 1.0) -> None:
        """Take the next segment's mean, which rests on a `share` of its visits."""
        sd = self._scatter()
        self._begin_piece(log_mean)
        self._values.append(log_mean)
        self._seen += 1
        sums, weight = self._sums, share / sd**2
        sums[_POINTS] += 1
        x, y = sums[_POINTS], log_mean - sums[_ANCHOR]
        sums[_W:] += weight * np.array([np.ones_like(x), x, x * x, y, x * y, y * y])

        sums[_FIRST_W, -1], sums[_FIRST_Y, -1] = weight, y[-1]

        levels, jumps = self._fit_levels()
        ramps = sums[_COST] + sums[_WYY] - sums[_WXY] ** 2 / sums[_WXX]
        ramps[x == self._seen] = np.inf  # The first piece has nothing to go on from.
        changes = x * sums[_WXY] / sums[_WXX]
        best = int(levels.argmin())
        self._level = self._as_level(best, float(levels[best]), float(jumps[best]), sd)
        best = int(ramps.argmin())
        self._sloped = self._as_ramp(best, float(ramps[best]), float(changes[best]))
        self._ramps = np.array([ramps - self._level.cost, x, changes])
        # A level that only cuts the end off this ramp is no rival to it.
        on_ramp = np.array(
            [bool(each and each.sloped and self._steady(each)) for each in self._before]
        )
        on_ramp &= x < x[best]
        self._ramp_lead = float(levels[~on_ramp].min() - ramps[best])
        self.comparable += 1
        if self._level.points < self.comparable and self._has_jumped(self._level):
            self.comparable = self._level.points
        if len(x) > _CANDIDATES:
            worst = int(np.minimum(levels, ramps)[:-_NEWEST].argmax())
            self._sums = np.delete(sums, worst, axis=1)
            del self._before[worst]

    def _fit_levels(self) -> tuple[Array, Array]:
        """The cost and the jump of each candidate, if it is a level."""
        first_w, first_y, cost, _, points, w, _, _, wy, _, wyy = self._sums
        jumps = wy / w
        costs = cost + wyy - wy * jumps
        # A step may fall within its first point, which then lies anywhere between the two levels.
        rest_wy = wy - first_w * first_y
        rest = rest_wy / np.where(points > 1, w - first_w, np.inf)
        within = cost + wyy - first_w * first_y**2 - rest_wy * rest + _WITHIN
        better = (first_y * (rest - first_y) > 0) & (within < costs) & (points < self._seen)
        return np.where(better, within, costs), np.where(better, rest, jumps)

    def _scatter(self) -> float:
        if len(self._values) < _FEWEST_SCATTER_POINTS:
            return self._wander
        return min(max(2 * self._usual_step(), _LEAST_SCATTER), self._wander)

    def _usual_step(self) -> float:
        recent = list(self._values)[-_SCATTER_POINTS:]
        steps = sorted(abs(after - before) for before, after in pairwise(recent))
        return steps[len(steps) // 2] / MEDIAN_STEP

    def _begin_piece(self, log_mean: float) -> None:
        column, best = np.zeros((_ROWS, 1)), self._best
        column[_COST], column[_ANCHOR] = (
            (best.cost + _PENALTY, best.value) if best else (0, log_mean)
        )
        self._sums = np.hstack([self._sums, column])
        self._before.append(best)

    def _as_level(self, start: int, cost: float, jump: float, sd: float) -> _Chain:
        sums, before = self._sums[:, start], self._before[start]
        ramp = before.ramp if before and abs(jump) < _AT_REST * sd else None
        if before and ramp:
            ramp = ramp._replace(change=ramp.change + jump)
        return _Chain(cost, int(sums[_POINTS]), float(sums[_ANCHOR]) + jump, ramp=ramp)

    def _as_ramp(self, start: int, cost: float, change: float) -> _Chain | None:
        if (before := self._before[start]) is None:
            return None
        points = int(self._sums[_POINTS, start])
        ramp, earlier = Ramp(change, points), before.ramp
        # A drift that changes its pace is still one drift, and a step on the way is no part of it.
        goes_on = earlier and before.sloped and earlier.change * change > 0
        if earlier and goes_on and min(earlier.points, points) >= SHORTEST_RAMP:
            ramp = Ramp(earlier.change + change, earlier.points + points)
        return _Chain(cost, points, before.value + change, True, ramp)

    @property
    def points(self) -> int:
        return self._seen

    @property
    def _best(self) -> _Chain | None:
        level, sloped = self._level, self._sloped
        return sloped if level and sloped and sloped.cost < level.cost else level

    @property
    def drift(self) -> Ramp | None:
        """The ramp that the beam is surely on."""
        best = self._best
        return self._steady(best) if best and best.sloped and self._ramp_lead >= _LEAD else None

    @property
    def possible_drift(self) -> Ramp | None:
        """The ramp that the beam may still be on."""
        level, sloped = self._level, self._sloped
        if level and sloped and sloped.cost < level.cost + _LEAD:
            return self._steady(sloped)
        return None

    @property
    def past_drift(self) -> Ramp | None:
        """The ramp from which the beam seems to have come to rest, within the history."""
        level = self._level
        if level and level is self._best and level.points < HISTORY:
            return self._steady(level)
        return None

    @staticmethod
    def _steady(chain: _Chain) -> Ramp | None:
        return chain.ramp if chain.ramp and chain.ramp.points >= SHORTEST_RAMP else None

    @property
    def since_step(self) -> int | None:
        """The points since the beam's last change, if it has surely been level since."""
        level = self._level
        if level is None or level is not self._best or level.points == self._seen:
            return None
        lag, points, _ = self._ramps
        return None if (lag[points >= level.points - 1] < _LEAD).any() else level.points

    def _has_jumped(self, level: _Chain) -> bool:
        """Whether a sure or a large change precedes that level."""
        # The point just before may itself lie half-way.
        before = list(self._values)[-level.points - 2 : -level.points]
        large = any(abs(level.value - each) > _LARGE * self._wander for each in before)
        return large or self.since_step is not None

    def is_level(self, direction: float) -> bool:
        """Whether no ramp in that direction could explain the latest points nearly as well."""
        level = self._level
        if level is None or self._seen < 3:
            return True
        if level.points < self._seen and self.since_step is None:
            return False
        lag, points, changes = self._ramps
        return not ((lag < _PENALTY - _HINT) & (points > 2) & (changes * direction > 0)).any()

    def slope(self, ramp: Ramp | None = None) -> Slope | None:
        """That of a `ramp` which runs up to now, or else since the beam last changed."""
        if self._level is None:
            return None
        # The first point after a step may hold some of the level before.
        level = self._level.points - (self._level.points < self._seen)
        points = ramp.points + 1 if ramp else level
        values = np.array(self._values)[max(len(self._values) - points, 0) :]
        if len(values) < 3:
            return None
        place = np.arange(len(values)) - (len(values) - 1) / 2
        spread = float(place @ place)
        value = float(place @ values) / spread
        scatter = float(np.std(values - value * place, ddof=2))
        if len(values) < _FEWEST_SCATTER_POINTS:
            scatter = max(scatter, self._usual_step())
        sd = scatter / math.sqrt(spread) / SEGMENT_VISITS
        if ramp:
            return Slope(ramp.change / ramp.visits, sd, ramp.visits)
        return Slope(value / SEGMENT_VISITS, sd, len(values) * SEGMENT_VISITS)
