"""Following the specimen from frame to frame, and noticing when the field is another."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.band import MEASURED, POOR_FIT
from estimators.compiled.jit import Array, kernel
from estimators.geometry import Geometry
from estimators.image import field_change
from estimators.image.contrast import SHORTEST_SIDE, Contrast, binning
from estimators.image.matching import Match
from estimators.image.resampling import slid, warped
from estimators.image.shift_equations import middle
from estimators.image.shift_fit import ShiftFit, ShiftPrior, fit_shift
from estimators.results import Shift

_MOVED = 25.0  # the chi-square of a shift that counts as motion: 3 in a million frames by chance
_STILL_MOVED = 6.0  # the same, if the specimen had moved in the frame before
# A change within the frame, in pixels, that counts as motion if it is significant.
_BENT = 0.1
# Once less than this share of the first frame is in view, the field counts as another.
_LEAST_OVERLAP = 0.25
# An axis is measured if the unknown direction has less than this share in it.
_ACROSS = 0.05
# The specimen is expected to keep its speed if that has changed by less, in pixels a frame.
_STEADY = 4.0
# Where nothing else shows the shift, layers along the rows are followed.
_LAYERED = 0.08  # their least contrast
_ALIKE = 0.75  # the least `likeness` of frame and reference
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
        # The same for the mean yield of each row, as a column.
        self.layers = np.full((len(first.values), 1), np.nan, np.float32)
        self.layer_weights = np.zeros_like(self.layers)
        self.prior = ShiftPrior(np.zeros(2), np.zeros((len(first.values), 2)), False)
        self._step = np.zeros(2)
        # The covariance of the reference's own place, from the errors of the frames in it.
        self.covariance = np.zeros((2, 2))
        self.moving = self.was_partly_other = False
        self.weight, self.covered = 0.0, 0  # the mean of the `weights` above 0, and their number

    def scaled(self, values: Array) -> Array:
        values = values / np.float32(self.unit)
        return values.clip(-_BRIGHTEST, _BRIGHTEST, out=values)

    def move(self, shift: Array) -> None:
        """Expect the next frame to move on as this one has, unless that was a jump."""
        place = middle(shift)
        step = place - self.prior.assumed
        shape = shift - place if self.moving else np.zeros_like(shift)
        is_steady = self.moving and abs(step - self._step).max() < _STEADY
        self.prior, self._step = (
            ShiftPrior(place, place + shape + step * is_steady, self.moving),
            step,
        )

    def add(self, contrast: Contrast, values: Array, shift: Array) -> None:
        """`values` are those of the `contrast`, scaled."""
        rows = np.arange(len(shift))
        seen_at = np.rint(rows + shift[:, 0]).astype(int).clip(0, rows[-1])
        shift, weight = shift[seen_at], contrast.weight[seen_at]
        _average(warped(values, shift), weight, self.image, self.weights)
        self.covered = int(np.count_nonzero(self.weights > 0))
        self.weight = float(self.weights.sum(dtype=float)) / max(self.covered, 1)
        layers = warped(self.scaled(contrast.layers), shift * (1, 0))
        _average(layers, weight, self.layers, self.layer_weights)

    def forget(self, grade: float) -> None:
        """Make way for frames of a better grade."""
        self.grade, self.weight, self.covered = grade, 0.0, 0
        for mean, weights in ((self.image, self.weights), (self.layers, self.layer_weights)):
            mean[:], weights[:] = np.nan, 0.0


class Registration:
    """Takes each frame's contrast in turn. It is `without_stripes` if the beam was tracked."""

    def __init__(self, geometry: Geometry, *, without_stripes: bool = False) -> None:
        self._without_stripes = without_stripes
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
        field.add(contrast, field.scaled(contrast.values), np.zeros((len(contrast.weight), 2)))

    def _follow(
        self, field: _Field, contrast: Contrast, assumed: Placed
    ) -> Generator[None, None, Placed]:
        values, weight = field.scaled(contrast.values), contrast.weight[contrast.weight > 0].mean()
        noise_ratio = min(max(weight / max(field.weight, 1e-30), 1e-4), 1e4)
        match = Match(values, field.image, noise_ratio)
        yield from match.prepare()
        yield
        # A fault changes the look of a field from row to row, and has a verdict of its own.
        is_sound = contrast.grade == field.grade != POOR_FIT
        fit = yield from fit_shift(match, field.prior._replace(may_bend=is_sound))
        is_other = is_partly = False
        if is_sound:
            is_other, is_partly = self._judge(field, contrast, match, fit)
        elif field_change.lacks_structure(match, fit.sums, field.mean):
            rows = np.tile(field.prior.assumed, (len(values), 1))
            fit = ShiftFit(rows, np.zeros((2, 2)), np.zeros((2, 0)), fit.sums)
        if is_partly and not field.was_partly_other:
            field.was_partly_other = True
            return assumed._replace(record=replace(assumed.record, pooled=False))
        if is_other:
            self._begin(contrast)
            record = Shift(assumed.record.frame, field=assumed.record.field + 1, new_field=True)
            return Placed(record, np.zeros((self._height, 2)))
        yield
        if fit.directions.shape[1] < 2 and self._has_layers(field, contrast):
            layered = values + field.scaled(contrast.layers), field.image + field.layers
            match = Match(*layered, noise_ratio, with_means=True)
            yield from match.prepare()
            other = yield from fit_shift(match, field.prior)
            if other.directions.size > fit.directions.size and other.likeness[0] > _ALIKE:
                fit = other
        field.was_partly_other = False
        placed = self._described(field, fit, assumed) if fit.directions.size else assumed
        field.move(fit.shift)
        if contrast.grade > field.grade:
            field.forget(contrast.grade)
        if contrast.grade == field.grade:
            field.covariance += (weight / (weight + field.weight)) ** 2 * fit.covariance
            field.add(contrast, values, fit.shift)
        return placed

    def _has_layers(self, field: _Field, contrast: Contrast) -> bool:
        """Whether the rows' means differ by more than the beam's stripes could have left."""
        if not (self._without_stripes and contrast.grade == field.grade == MEASURED):
            return False
        return bool(np.nanstd(contrast.layers) > _LAYERED * contrast.mean)

    def _judge(
        self, field: _Field, new: Contrast, match: Match, fit: ShiftFit
    ) -> tuple[bool, bool]:
        """Whether the frame shows another field, and whether only in part."""
        if np.prod((1 - abs(middle(fit.shift)) / new.values.shape).clip(0)) < _LEAST_OVERLAP:
            return True, False
        if field_change.lacks_structure(match, fit.sums, field.mean):
            unmoved = match.sums(field.prior.predicted)
            return True, any(map(field_change.shows_structure, (fit.sums, unmoved)))
        is_covered = field.covered > 0.95 * field.weights.size
        mean = max(field.mean, new.mean / field.unit)
        return is_covered and field_change.has_new_structure(match, mean), False

    def _described(self, field: _Field, fit: ShiftFit, assumed: Placed) -> Placed:
        """The shift counts as 0 until it is significant. Its sd then includes what was found."""
        mean, along = middle(fit.shift), fit.directions
        covariance = fit.covariance + field.covariance
        part = along.T @ mean
        chi_square = part @ np.linalg.solve(along.T @ covariance @ along, part)
        is_bent = np.ptp(fit.shift, axis=0).max() > _BENT
        is_held = field.moving and along.shape[1] < 2
        needed = _STILL_MOVED if field.moving else _MOVED
        field.moving = bool(chi_square > needed or is_bent or is_held)
        variance = np.diag(covariance) + (0.0 if field.moving else mean**2)
        unknown = 1 - (along**2).sum(axis=1)
        dy_sd, dx_sd = (
            math.sqrt(own) * size if share < _ACROSS**2 else None
            for own, size, share in zip(variance, self._bins.tolist(), unknown, strict=True)
        )
        shift = fit.shift * self._bins if field.moving else np.zeros_like(fit.shift)
        places = (np.arange(len(shift)) + 0.5) * self._bins[0] - 0.5
        rows = np.column_stack([np.interp(np.arange(self._height), places, d) for d in shift.T])
        (dy, dx), change = middle(shift).tolist(), (shift[-1] - shift[0]).tolist()
        record = Shift(assumed.record.frame, dy, dx, dy_sd, dx_sd, *change)
        return Placed(replace(record, field=assumed.record.field), rows)


def compile_registration() -> None:
    """Compile the kernels that only a second frame or a lag would need."""
    image = np.random.default_rng(0).random((SHORTEST_SIDE, SHORTEST_SIDE), np.float32)
    registration = Registration(Geometry(SHORTEST_SIDE, SHORTEST_SIDE, 2))
    contrast = Contrast(image, image[:, :1].copy(), np.ones(len(image)), 1.0, MEASURED)
    for frame in range(2):
        for _ in registration.place(frame, contrast):
            pass
    slid(image, image, np.zeros(len(image)))


@kernel
def _average(values: Array, weight: Array, mean: Array, weights: Array) -> None:
    for row in range(len(values)):
        new, own, own_weights, added = values[row], mean[row], weights[row], np.float32(weight[row])
        for x in range(len(new) if added > 0 else 0):
            before, total = own[x] if own_weights[x] > 0 else np.float32(0), own_weights[x] + added
            is_known = not math.isnan(new[x])
            own[x] = before + (new[x] - before) * (added / total) if is_known else own[x]
            own_weights[x] = total if is_known else own_weights[x]
