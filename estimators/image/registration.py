"""Following the specimen from frame to frame, and noticing when the field is another."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.band import MEASURED
from estimators.compiled.jit import Array, kernel
from estimators.geometry import Geometry
from estimators.image import field_change
from estimators.image.contrast import SHORTEST_SIDE, Contrast, binning
from estimators.image.matching import Match
from estimators.image.resampling import slid, warped
from estimators.image.shift_fit import Fit, fit_shift
from estimators.results import Shift

# The chi-square of a shift from which the specimen has moved: 3 in a million frames by chance.
# The second holds if it had in the frame before.
_MOVED, _STILL_MOVED = 25.0, 6.0
# Once less than this share of the first frame is in view, the field counts as another.
_LEAST_OVERLAP = 0.25
# An axis is measured if the unknown direction has less than this share in it.
_ACROSS = 0.05
# Contrast is limited to so many times that of the field's first frame, for single precision.
_BRIGHTEST = 1e4


class Placed(NamedTuple):
    """A frame's `record`, and the shift in pixels of each of its rows."""

    record: Shift
    rows: Array


class _Field:
    """The mean of one field's frames in the place of the first, and how it has moved since."""

    def __init__(self, first: Contrast) -> None:
        size = np.sqrt(np.nanmean(np.square(first.values, dtype=float)))
        self.unit = float(size) if size > 1e-20 else 1.0
        self.mean, self.grade = first.mean / self.unit, first.grade
        self.image = np.full_like(first.values, np.nan)
        self.weights = np.zeros_like(first.values)
        self.position, self.velocity = np.zeros((2, 2))
        # The covariance of the reference's own place, from the errors of the frames in it.
        self.doubt = np.zeros((2, 2))
        self.moving = self.was_partly_other = False

    def scaled(self, contrast: Contrast) -> Array:
        return (contrast.values / np.float32(self.unit)).clip(-_BRIGHTEST, _BRIGHTEST)

    @property
    def weight(self) -> float:
        return float(self.weights.sum(dtype=float)) / max(int(np.count_nonzero(self.weights)), 1)

    def add(self, values: Array, weight: Array, shift: Array) -> None:
        rows = np.arange(len(shift))
        seen_at = np.rint(rows + shift[:, 0]).astype(int).clip(0, rows[-1])
        _average(warped(values, shift[seen_at]), weight[seen_at], self.image, self.weights)


class Registration:
    """Takes each frame's contrast in turn."""

    def __init__(self, geometry: Geometry) -> None:
        self._height, self._bins = geometry.height, np.array(binning(geometry))
        self._field: _Field | None = None
        self._latest: Shift | None = None

    def place(self, frame: int, contrast: Contrast | None) -> Generator[None, None, Placed]:
        """Find a frame's shift in short steps. Without a `contrast` the last one is assumed."""
        if self._latest is None:
            record, rows = Shift(frame), np.zeros((self._height, 2))
        else:
            last = self._latest
            record = Shift(frame, last.dy, last.dx, None, None, field=last.field)
            rows = np.tile([last.dy, last.dx], (self._height, 1))
        placed = Placed(record, rows)
        if contrast is not None:
            if self._field is None:
                self._begin(contrast)
            else:
                placed = yield from self._follow(self._field, contrast, placed)
        self._latest = placed.record
        return placed

    def _begin(self, contrast: Contrast) -> None:
        field = self._field = _Field(contrast)
        field.add(field.scaled(contrast), contrast.weight, np.zeros((len(contrast.weight), 2)))

    def _follow(
        self, field: _Field, contrast: Contrast, assumed: Placed
    ) -> Generator[None, None, Placed]:
        values, weight = field.scaled(contrast), contrast.weight[contrast.weight > 0].mean()
        noise_ratio = min(max(weight / max(field.weight, 1e-30), 1e-4), 1e4)
        match = Match(values, field.image, noise_ratio)
        yield from match.prepare()
        yield
        predicted = field.position + field.velocity
        fit = yield from fit_shift(match, field.position, predicted, moving=field.moving)
        is_other, is_partly = self._judge(field, contrast, match, fit)
        if is_partly and not field.was_partly_other:
            field.was_partly_other = True
            return assumed._replace(record=replace(assumed.record, pooled=False))
        if is_other:
            self._begin(contrast)
            record = Shift(assumed.record.frame, field=assumed.record.field + 1, new_field=True)
            return Placed(record, np.zeros((self._height, 2)))
        yield
        field.was_partly_other = False
        placed = self._described(field, fit, assumed) if fit.directions.size else assumed
        middle = _middle(fit.shift)
        field.velocity, field.position = (middle - field.position) * field.moving, middle
        if contrast.grade > field.grade:
            field.grade, field.weights[:], field.image[:] = contrast.grade, 0.0, np.nan
        if contrast.grade == field.grade:
            field.doubt += (weight / (weight + field.weight)) ** 2 * fit.covariance
            field.add(values, contrast.weight, fit.shift)
        return placed

    def _judge(self, field: _Field, new: Contrast, match: Match, fit: Fit) -> tuple[bool, bool]:
        """Whether the frame shows another field, and whether only in part."""
        if np.prod((1 - abs(_middle(fit.shift)) / new.values.shape).clip(0)) < _LEAST_OVERLAP:
            return True, False
        # A frame of another grade is never pooled with those before it, and may look unlike them.
        if new.grade != field.grade:
            return False, False
        if field_change.lacks_structure(match, fit.sums, field.mean):
            unmoved = match.sums(np.tile(field.position + field.velocity, (len(fit.shift), 1)))
            return True, any(map(field_change.shows_structure, (fit.sums, unmoved)))
        is_covered = int(np.count_nonzero(field.weights)) > 0.95 * field.weights.size
        mean = max(field.mean, new.mean / field.unit)
        return is_covered and field_change.has_new_structure(match, mean), False

    def _described(self, field: _Field, fit: Fit, assumed: Placed) -> Placed:
        """The shift counts as 0 until it is significant. Its sd then includes what was found."""
        middle, along = _middle(fit.shift), fit.directions
        covariance = fit.covariance + field.doubt
        part = along.T @ middle
        chi_square = part @ np.linalg.solve(along.T @ covariance @ along, part)
        is_bent = bool(np.ptp(fit.shift, axis=0).any())
        is_held = field.moving and along.shape[1] < 2
        needed = _STILL_MOVED if field.moving else _MOVED
        field.moving = chi_square > needed or (is_bent and not field.moving) or is_held
        variance = np.diag(covariance) + (0.0 if field.moving else middle**2)
        unknown = 1 - (along**2).sum(axis=1)
        dy_sd, dx_sd = (
            math.sqrt(own) * size if share < _ACROSS**2 else None
            for own, size, share in zip(variance, self._bins.tolist(), unknown, strict=True)
        )
        shift = fit.shift * self._bins if field.moving else np.zeros_like(fit.shift)
        places = (np.arange(len(shift)) + 0.5) * self._bins[0] - 0.5
        rows = np.column_stack([np.interp(np.arange(self._height), places, d) for d in shift.T])
        (dy, dx), change = _middle(shift).tolist(), (shift[-1] - shift[0]).tolist()
        record = Shift(assumed.record.frame, dy, dx, dy_sd, dx_sd, *change)
        return Placed(replace(record, field=assumed.record.field), rows)


def compile_registration() -> None:
    """Compile the kernels that only a second frame or a lag would need."""
    image = np.random.default_rng(0).random((SHORTEST_SIDE, SHORTEST_SIDE), np.float32)
    registration = Registration(Geometry(SHORTEST_SIDE, SHORTEST_SIDE, 2))
    for frame in range(2):
        for _ in registration.place(frame, Contrast(image, np.ones(len(image)), 1.0, MEASURED)):
            pass
    slid(image, image, np.zeros(len(image)))


def _middle(shift: Array) -> Array:
    return 0.5 * (shift[len(shift) // 2] + shift[(len(shift) - 1) // 2])


@kernel
def _average(values: Array, weight: Array, mean: Array, weights: Array) -> None:
    for row in range(len(values)):
        for x in range(values.shape[1]):
            if weight[row] > 0 and not math.isnan(values[row, x]):
                before = mean[row, x] if weights[row, x] > 0 else 0.0
                weights[row, x] += weight[row]
                mean[row, x] = before + (values[row, x] - before) * weight[row] / weights[row, x]
