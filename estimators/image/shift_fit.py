"""Fitting one frame's shift, row by row, to its match with the reference.

Along a direction in which the specimen has no structure, the shift keeps its assumed value.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.image.matching import Match, RowSums
from estimators.image.shift_equations import Equations, middle

# In standard deviations:
_CLEAR_PEAK = 5.0  # a peak of the correlation
_CLEAR_LEAD = 4.0  # its lead over another peak
_CLEAR_STRUCTURE = (5.5, 4.0)  # structure along a direction, in a still and in a moving specimen
# Structure below this share of that across it may come from the ends of the rows.
_FAINTEST = 0.02
# A distant peak must match this much better than the nearest, or a lattice would slip by periods.
_BETTER = 1.2
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 8, 1.0, 0.04  # The last two are in pixels.


class ShiftFit(NamedTuple):
    """The `shift` of each row, and the `covariance` of that of the middle one.

    It is measured along the unit vectors in the columns of `directions`, of which there may be
    none. `sums` are those at the last step.
    """

    shift: Array
    covariance: Array
    directions: Array
    sums: RowSums

    @property
    def likeness(self) -> tuple[float, float]:
        """The share of the reference's structure that the frame has, and its sd."""
        expected = max(self.sums.expected.sum(), 1e-30)
        return self.sums.found.sum() / expected, math.sqrt(
            self.sums.found_variance.sum()
        ) / expected

    @property
    def strength(self) -> float:
        """The amplitude of that structure in the frame, which interpolation does not change."""
        scale = max(self.sums.expected.sum() * self.sums.pixels.sum(), 1e-30)
        return self.sums.found.sum() / math.sqrt(scale)


class ShiftPrior(NamedTuple):
    """The shift to be `assumed`, that `predicted` for each row, and whether the specimen moves.

    Unless it `may_bend`, the shift is the same in all rows.
    """

    assumed: Array
    predicted: Array
    moving: bool
    may_bend: bool = True


def fit_shift(match: Match, prior: ShiftPrior) -> Generator[None, None, ShiftFit]:
    """Start from the predicted shift, then from the nearest and the highest peak if they lead."""
    surface, predicted = match.surface, middle(prior.predicted)
    sides, start = np.array(surface.shape), np.rint(predicted).astype(int)
    fit = yield from _fit_from(match, prior.predicted, prior)
    near = _local_peak(surface, start)
    height = surface[tuple(near % sides)]
    is_there = fit.directions.shape[1] == 2 and abs(middle(fit.shift) - near).max() < 1.5
    if height > _CLEAR_PEAK and (near != start).any() and not is_there:
        other = yield from _fit_from(match, prior.predicted + (near - predicted), prior)
        if other.directions.size > fit.directions.size or _is_better(other, fit):
            fit = other
    highest = np.unravel_index(surface.argmax(), surface.shape)
    if surface[highest] > max(height, _CLEAR_PEAK - 2) + _CLEAR_LEAD:
        far = (np.array(highest) - start + sides // 2) % sides - sides // 2 + start
        other = yield from _fit_from(match, prior.predicted + (far - predicted), prior)
        fit = other if _is_better(other, fit) else fit
    return fit


def _is_better(other: ShiftFit, fit: ShiftFit) -> bool:
    (own, own_sd), (rival, rival_sd) = fit.likeness, other.likeness
    is_likelier = rival > _BETTER * own + 2 * math.hypot(own_sd, rival_sd)
    return is_likelier and other.strength > math.sqrt(_BETTER) * fit.strength


def _local_peak(surface: Array, at: Array) -> Array:
    around = np.arange(-1, 2)
    while True:
        rows, columns = ((at[axis] + around) % surface.shape[axis] for axis in (0, 1))
        patch = surface[rows[:, None], columns]
        if not patch.max() > patch[1, 1]:
            return at
        at = at + np.array(divmod(int(patch.argmax()), 3)) - 1


def _fit_from(match: Match, shift: Array, prior: ShiftPrior) -> Generator[None, None, ShiftFit]:
    sums = match.sums(shift)
    yield
    fit = ShiftFit(shift, np.zeros((2, 2)), _directions(match, sums, prior), sums)
    if fit.directions.shape[1] == 1:
        # Faint structure along the other direction may show once the rows are in their places.
        fit = yield from _refine(match, fit, prior)
        if (both := _directions(match, fit.sums, prior)).shape[1] == 2:
            fit = fit._replace(directions=both)
    held = prior.assumed + (fit.shift - prior.assumed) @ fit.directions @ fit.directions.T
    if abs(held - fit.shift).max() > _SETTLED or fit.covariance.any():
        fit = fit._replace(sums=match.sums(held))
        yield
    return (yield from _refine(match, fit._replace(shift=held), prior))


def _refine(match: Match, fit: ShiftFit, prior: ShiftPrior) -> Generator[None, None, ShiftFit]:
    """Take Gauss-Newton steps from a `fit` whose sums are those at its shift."""
    shift, covariance, directions, sums = fit
    knots = 1
    for taken in range(_MOST_STEPS if directions.size else 0):
        if taken:
            sums = match.sums(shift)
            yield
        equations = Equations(sums, match.steepness, directions, shift @ directions)
        # The finer shapes are tried once the mean is near, as the scores are not linear far off.
        change, covariance = equations.mean_change()
        if is_near := knots > 1 or abs(change).max() < 0.5:
            if prior.may_bend:
                knots = max(knots, equations.knots_needed(moving=prior.moving))
            wanted, covariance = equations.solve(knots)
            change = wanted - equations.now
        step = abs(change).max()
        shift = shift + change @ directions.T * min(_LONGEST_STEP / max(step, 1e-9), 1)
        covariance = directions @ covariance @ directions.T
        if is_near and step < min(max(3 * _SETTLED, math.sqrt(covariance.trace())), _LONGEST_STEP):
            break
    return ShiftFit(shift, covariance, directions, sums)


def _directions(match: Match, sums: RowSums, prior: ShiftPrior) -> Array:
    """Those along which the frame's gradient agrees with the template's beyond chance."""
    slopes, vectors = np.linalg.eigh(sums.slope.sum(axis=0))
    variances = np.diag(vectors.T @ sums.variance.sum(axis=0) @ vectors).clip(1e-300)
    chance = [match.frequency(v) * math.sqrt(s) for v, s in zip(vectors.T, variances, strict=True)]
    least = np.maximum(_CLEAR_STRUCTURE[prior.moving] * np.array(chance), _FAINTEST * slopes[1])
    return vectors[:, slopes > least]
