"""Fitting one frame's shift, row by row, to its match with the reference.

The shift is linear between evenly spaced rows, of which there are only as many as the scores call
for. Along a direction in which the specimen has no structure it keeps the value that is assumed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.image.matching import Match, Sums

# In standard deviations: a peak of the correlation, its lead over another, and the structure
# along a direction.
_CLEAR_PEAK, _CLEAR_LEAD, _CLEAR_STRUCTURE = 5.0, 4.0, 5.5
# A distant peak must match this much better than the nearest, or a lattice would slip by periods.
_BETTER = 1.2
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 8, 1.0, 0.04  # The last two are in pixels.
# The chi-square that so many knots must gain. A change within the frame needs less once the
# specimen is known to move.
_PRICES = {1: 0.0, 2: 20.0, 3: 28.0, 5: 40.0, 9: 64.0, 17: 105.0}
_DISCOUNT, _ROWS_A_KNOT = 13.0, 6
# Interpolation leaves an error of about this many pixels at any dose.
_LEAST_SD = 0.02
# Where rows say little, the shift at a knot is held to that at the next, within so many pixels.
_BETWEEN_KNOTS = 1.5


class Fit(NamedTuple):
    """The `shift` of each row, and the `covariance` of that of the middle one.

    It is measured along the unit vectors in the columns of `directions`, of which there may be
    none. `sums` are those at the last step.
    """

    shift: Array
    covariance: Array
    directions: Array
    sums: Sums

    @property
    def likeness(self) -> tuple[float, float]:
        """The share of the reference's structure that the frame has, and its sd."""
        expected = max(self.sums.expected.sum(), 1e-30)
        return self.sums.found.sum() / expected, math.sqrt(
            self.sums.found_variance.sum()
        ) / expected


def fit_shift(
    match: Match, assumed: Array, predicted: Array, *, moving: bool
) -> Generator[None, None, Fit]:
    """Start from the peak of the correlation that is nearest to the `predicted` shift."""
    surface, sides = match.surface, np.array(match.surface.shape)
    start = np.rint(predicted).astype(int)
    near = _climb(surface, start)
    height = surface[tuple(near % sides)]
    if height < _CLEAR_PEAK:
        begin = assumed
    else:
        begin = predicted if (near == start).all() else near.astype(float)
    fit = yield from _refine(match, begin, assumed, moving)
    highest = np.unravel_index(surface.argmax(), surface.shape)
    if surface[highest] < max(height, _CLEAR_PEAK - 2) + _CLEAR_LEAD:
        return fit
    far = (np.array(highest) - start + sides // 2) % sides - sides // 2 + start
    other = yield from _refine(match, far.astype(float), assumed, moving)
    (own, own_sd), (rival, rival_sd) = fit.likeness, other.likeness
    return other if rival > _BETTER * own + 2 * math.hypot(own_sd, rival_sd) else fit


def _climb(surface: Array, at: Array) -> Array:
    around = np.arange(-1, 2)
    while True:
        rows, columns = ((at[axis] + around) % surface.shape[axis] for axis in (0, 1))
        patch = surface[rows[:, None], columns]
        if not patch.max() > patch[1, 1]:
            return at
        at = at + np.array(divmod(int(patch.argmax()), 3)) - 1


def _refine(match: Match, begin: Array, assumed: Array, moving: bool) -> Generator[None, None, Fit]:
    rows = len(match.frame)
    sums = match.sums(np.tile(begin, (rows, 1)))
    yield
    directions = _directions(match, sums)
    held = assumed + directions @ directions.T @ (begin - assumed)
    shift, covariance, knots = np.tile(held, (rows, 1)), np.zeros((2, 2)), 1
    if abs(held - begin).max() > _SETTLED:
        sums = match.sums(shift)
        yield
    step = math.inf
    for _ in range(_MOST_STEPS if directions.size else 0):
        if math.isfinite(step):
            sums = match.sums(shift)
            yield
        equations = _Equations(sums, directions, (shift - held) @ directions)
        # The finer shapes are tried once the mean is near, as the scores are not linear far off.
        if is_near := step < 0.5 or abs(equations.solve(1)[0] - equations.now).max() < 0.5:
            knots = max(knots, equations.knots_needed(_DISCOUNT * moving))
        wanted, covariance = equations.solve(knots)
        step = abs(wanted - equations.now).max()
        shift += (wanted - equations.now) @ directions.T * min(_LONGEST_STEP / max(step, 1e-9), 1)
        covariance = directions @ covariance @ directions.T
        if is_near and step < max(3 * _SETTLED, math.sqrt(covariance.trace())):
            break
    return Fit(shift, covariance, directions, sums)


def _directions(match: Match, sums: Sums) -> Array:
    """Those along which the frame's gradient agrees with the template's beyond chance."""
    slopes, vectors = np.linalg.eigh(sums.slope.sum(axis=0))
    variances = np.diag(vectors.T @ sums.variance.sum(axis=0) @ vectors).clip(1e-300)
    chance = [match.frequency(v) * math.sqrt(s) for v, s in zip(vectors.T, variances, strict=True)]
    return vectors[:, slopes > _CLEAR_STRUCTURE * np.array(chance)]


@functools.lru_cache(maxsize=32)
def _hats(rows: int, knots: int) -> Array:
    """The weight of each knot in each row."""
    along = np.linspace(0, knots - 1, rows)[:, None]
    return (1 - abs(along - np.arange(knots))).clip(0)


class _Equations:
    """The scores as linear equations in the shift along `directions`, which is `now`."""

    def __init__(self, sums: Sums, directions: Array, now: Array) -> None:
        self.now, self._size = now, directions.shape[1]
        self._slope = directions.T @ sums.slope @ directions
        self._variance = directions.T @ sums.variance @ directions
        self._score = sums.score @ directions + (self._slope @ now[:, :, None])[:, :, 0]
        self._solved: dict[int, tuple[Array, Array]] = {}

    def solve(self, knots: int) -> tuple[Array, Array]:
        """Return each row's shift, and the covariance of that of the middle one."""
        if knots not in self._solved:
            hats, identity = _hats(len(self.now), knots), np.eye(self._size)
            slope, variance = self._matrices(hats)
            weighted = np.linalg.solve(variance, slope).T
            steps = np.diff(np.eye(knots), axis=0) / _BETWEEN_KNOTS
            information = weighted @ slope + np.kron(
                steps.T @ steps + 1e-9 * np.eye(knots), identity
            )
            covariance = np.linalg.inv(information)
            at_knots = covariance @ weighted @ (hats.T @ self._score).ravel()
            middle = np.kron(0.5 * (hats[len(hats) // 2] + hats[(len(hats) - 1) // 2]), identity)
            self._solved[knots] = hats @ at_knots.reshape(knots, -1), middle @ covariance @ middle.T
        return self._solved[knots]

    def knots_needed(self, discount: float) -> int:
        left = self._score - self._slope @ self.solve(1)[0][0]
        best, most = 1, 0.0
        for knots, price in _PRICES.items():
            if 1 < knots <= len(left) // _ROWS_A_KNOT:
                hats = _hats(len(left), knots)
                score = (hats.T @ left).ravel()
                gain = score @ np.linalg.solve(self._matrices(hats)[1], score) - price + discount
                best, most = (knots, gain) if gain > most else (best, most)
        return best

    def _matrices(self, hats: Array) -> tuple[Array, Array]:
        """The slope and the covariance of the scores, summed with the weights of each knot."""
        (rows, knots), size = hats.shape, self._size
        both = np.concatenate([self._slope, self._variance], axis=2).reshape(rows, 1, -1)
        summed = hats.T @ (hats[:, :, None] * both).reshape(rows, -1)
        slope, variance = (
            summed.reshape(knots, knots, size, 2, size)
            .transpose(3, 0, 2, 1, 4)
            .reshape(2, knots * size, -1)
        )
        variance = variance + _LEAST_SD**2 * slope @ slope.T
        return slope, variance + (1e-9 * variance.trace() + 1e-100) * np.eye(len(variance))
