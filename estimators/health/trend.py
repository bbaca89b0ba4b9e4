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
from estimators.health.trend_pieces import PIECE, add_point

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

HISTORY = 256  # points over which a slope is taken: 16 frames of 512 x 512
SHORTEST_RAMP = 5  # points; a faster change is a step
# In squared standard deviations: what a piece must explain, and the lead that decides between a
# step and a ramp. A ramp that explains `_HINT` is worth waiting for.
_PENALTY, _LEAD, _HINT = 16.0, 8.0, 4.0
# The points at which the last piece may have begun.
_CANDIDATES = 96
# A quiet beam is allowed twice its own scatter, once so many points have shown that.
_SCATTER_POINTS, _FEWEST_SCATTER_POINTS, _LEAST_SCATTER = 32, 8, 0.01
# A level within this many standard deviations of a ramp's end is where the ramp has come to rest.
_AT_REST = 2.5
_LARGE = 6.0  # standard deviations, which no sound beam moves by from one point to the next
MEDIAN_STEP = 0.954  # the median |a - b| of two independent unit normal values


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


class _Partition(NamedTuple):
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
        self._pieces, self._worst = np.zeros(_CANDIDATES + 1, PIECE), 0
        self._before: list[_Partition | None] = []
        self._level: _Partition | None = None
        self._sloped: _Partition | None = None
        self._ramp_lead = 0.0

    def add(self, log_mean: float, share: float = 1.0) -> None:
        """Take the next segment's mean, which rests on a `share` of its visits."""
        sd = self._scatter()
        self._begin_piece(log_mean)
        self._values.append(log_mean)
        self._seen += 1
        pieces = self._pieces[: len(self._before)]
        level, ramp, rival, self._worst = add_point(pieces, log_mean, share / sd**2, self._seen)
        self._level, self._sloped = self._as_level(level, sd), self._as_ramp(ramp)
        self._ramp_lead = rival - float(pieces[ramp]["ramp_cost"])
        self.comparable += 1
        if self._level.points < self.comparable and self._has_jumped(self._level):
            self.comparable = self._level.points

    def _ramps(self, level: _Partition) -> tuple[Array, Array, Array]:
        """Each candidate as a ramp: its lag behind the `level`, its points and its change."""
        pieces = self._pieces[: len(self._before)]
        return pieces["ramp_cost"] - level.cost, pieces["points"], pieces["change"]

    def _scatter(self) -> float:
        if len(self._values) < _FEWEST_SCATTER_POINTS:
            return self._wander
        return min(max(2 * self._usual_step(), _LEAST_SCATTER), self._wander)

    def _usual_step(self) -> float:
        recent = list(self._values)[-_SCATTER_POINTS:]
        steps = sorted(abs(after - before) for before, after in pairwise(recent))
        return steps[len(steps) // 2] / MEDIAN_STEP

    def _begin_piece(self, log_mean: float) -> None:
        best, rows = self._best, self._pieces.view(float).reshape(len(self._pieces), -1)
        if len(self._before) > _CANDIDATES:
            rows[self._worst : -1] = rows[self._worst + 1 :]
            del self._before[self._worst]
        rows[len(self._before)] = 0.0
        piece = self._pieces[len(self._before)]
        piece["cost"], piece["anchor"] = (
            (best.cost + _PENALTY, best.value) if best else (0, log_mean)
        )
        piece["after_ramp"] = bool(best and best.sloped and self._steady(best))
        self._before.append(best)

    def _as_level(self, start: int, sd: float) -> _Partition:
        piece, before = self._pieces[start], self._before[start]
        cost, jump = float(piece["level_cost"]), float(piece["jump"])
        ramp = before.ramp if before and abs(jump) < _AT_REST * sd else None
        if before and ramp:
            ramp = ramp._replace(change=ramp.change + jump)
        return _Partition(cost, int(piece["points"]), float(piece["anchor"]) + jump, ramp=ramp)

    def _as_ramp(self, start: int) -> _Partition | None:
        if (before := self._before[start]) is None:
            return None
        piece = self._pieces[start]
        cost, change, points = (
            float(piece["ramp_cost"]),
            float(piece["change"]),
            int(piece["points"]),
        )
        ramp, earlier = Ramp(change, points), before.ramp
        # A drift that changes its pace is still one drift, and a step on the way is no part of it.
        goes_on = earlier and before.sloped and earlier.change * change > 0
        if earlier and goes_on and min(earlier.points, points) >= SHORTEST_RAMP:
            ramp = Ramp(earlier.change + change, earlier.points + points)
        return _Partition(cost, points, before.value + change, True, ramp)

    @property
    def points(self) -> int:
        return self._seen

    @property
    def _best(self) -> _Partition | None:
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
    def _steady(partition: _Partition) -> Ramp | None:
        return partition.ramp if partition.ramp and partition.ramp.points >= SHORTEST_RAMP else None

    @property
    def since_step(self) -> int | None:
        """The points since the beam's last change, if it has surely been level since."""
        level = self._level
        if level is None or level is not self._best or level.points == self._seen:
            return None
        lag, points, _ = self._ramps(level)
        return None if (lag[points >= level.points - 1] < _LEAD).any() else level.points

    def _has_jumped(self, level: _Partition) -> bool:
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
        lag, points, changes = self._ramps(level)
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
        # Least squares. `np.polyfit` takes twice as long, and does not give the scatter.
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
