"""The scores of a match, as linear equations in each row's shift.

The shift is linear between evenly spaced knots, of which there are only as many as the scores call
for.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.image.matching import RowSums

# The chi-square that so many knots must gain. A change within the frame needs less once the
# specimen is known to move.
_PENALTIES = {1: 0.0, 2: 20.0, 3: 28.0, 5: 40.0, 9: 64.0, 17: 105.0}
_LESS_IF_MOVING, _ROWS_A_KNOT = 13.0, 6
# Interpolation leaves an error of about this many pixels at any dose.
_LEAST_SD = 0.02
# Where rows say little, the shift at a knot is held to that at the next, as for a random walk
# that goes so many pixels in a frame.
_WALK = 4.0


def middle(shift: Array) -> Array:
    """The shift of the middle row."""
    return 0.5 * (shift[len(shift) // 2] + shift[(len(shift) - 1) // 2])


@functools.lru_cache(maxsize=32)
def _hats(rows: int, knots: int) -> Array:
    """The weight of each knot in each row."""
    along = np.linspace(0, knots - 1, rows)[:, None]
    return (1 - abs(along - np.arange(knots))).clip(0)


@functools.lru_cache(maxsize=64)
def _walk_and_middle(rows: int, knots: int, size: int) -> tuple[Array, Array]:
    """The prior's information on the knots, and their weights in the middle row."""
    steps = np.diff(np.eye(knots), axis=0) * math.sqrt(knots - 1) / _WALK
    walk, identity = steps.T @ steps + 1e-12 * np.eye(knots), np.eye(size)
    return np.kron(walk, identity), np.kron(middle(_hats(rows, knots)), identity)


class Equations:
    """The scores as linear equations in the shift along `directions`, which is `now`."""

    def __init__(self, sums: RowSums, steepness: Array, directions: Array, now: Array) -> None:
        self.now, self._size = now, directions.shape[1]
        self._slope = directions.T @ (sums.slope * steepness) @ directions
        variance = directions.T @ sums.variance @ directions
        self._both = np.concatenate([self._slope, variance], axis=2).reshape(len(now), 1, -1)
        self._own_score = sums.score @ directions
        self._score = self._own_score + (self._slope @ now[:, :, None])[:, :, 0]
        self._solvers: dict[int, tuple[Array, Array]] = {}

    def mean_change(self) -> tuple[Array, Array]:
        """Return the step for all rows alike, and its covariance."""
        return self._solve(1, self._own_score)

    def solve(self, knots: int) -> tuple[Array, Array]:
        """Return each row's shift, and the covariance of that of the middle one."""
        return self._solve(knots, self._score)

    def _solve(self, knots: int, score: Array) -> tuple[Array, Array]:
        hats = _hats(len(score), knots)
        if knots not in self._solvers:
            slope, variance = self._matrices(hats)
            walk, mean = _walk_and_middle(len(score), knots, self._size)
            weighted = np.linalg.solve(variance, slope).T
            covariance = np.linalg.inv(weighted @ slope + walk)
            self._solvers[knots] = covariance @ weighted, mean @ covariance @ mean.T
        solver, covariance = self._solvers[knots]
        return hats @ (solver @ (hats.T @ score).ravel()).reshape(knots, -1), covariance

    def knots_needed(self, *, moving: bool) -> int:
        left = self._score - self._slope @ self.solve(1)[0][0]
        best, most = 1, 0.0
        for knots, penalty in _PENALTIES.items():
            if 1 < knots <= len(left) // _ROWS_A_KNOT:
                hats = _hats(len(left), knots)
                score = (hats.T @ left).ravel()
                gain = (
                    score @ np.linalg.solve(self._matrices(hats)[1], score)
                    - penalty
                    + _LESS_IF_MOVING * moving
                )
                best, most = (knots, gain) if gain > most else (best, most)
        return best

    def _matrices(self, hats: Array) -> tuple[Array, Array]:
        """The slope and the covariance of the scores, summed with the weights of each knot."""
        (rows, knots), size = hats.shape, self._size
        summed = hats.T @ (hats[:, :, None] * self._both).reshape(rows, -1)
        slope, variance = (
            summed.reshape(knots, knots, size, 2, size)
            .transpose(3, 0, 2, 1, 4)
            .reshape(2, knots * size, -1)
        )
        variance = variance + _LEAST_SD**2 * slope @ slope.T
        return slope, variance + (1e-9 * variance.trace() + 1e-100) * np.eye(len(variance))
