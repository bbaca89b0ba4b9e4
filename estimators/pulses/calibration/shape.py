"""The mean pulse, and how single pulses vary about it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from estimators.compiled.jit import Array
from estimators.pulses.detector import LEAD, STEPS_PER_WIDTH, VARIATION_STEP

# A pulse is followed for at most so many widths, and until it stays below this share of its peak.
LONGEST_WIDTHS, _FAINTEST = 16, 0.001
# Samples of single pulses are pooled in bins of this many to a width.
_BINS = 96
# The spline has so many knots to a width, but none closer than this many samples.
_KNOTS, _CLOSEST_KNOTS = 12, 0.3
# The width's standard error comes from leaving out each of so many groups of pulses in turn.
_GROUPS = 8
# Variation below this share of the peak may be no more than pairs of pulses too close to part.
_LEAST_VARIATION = 0.01


class Shape(NamedTuple):
    """A pulse of height 1 as a detector file keeps it, and its width in samples."""

    values: Array
    width: float

    @classmethod
    def through(cls, times: Array, values: Array, faintest: Array | float = _FAINTEST) -> Shape:
        """Return the pulse that passes through closely spaced points, from its onset on."""
        values = values / values.max()
        rise, fall = _crossings(times, values, 0.5)
        width = fall - rise
        # The foot is lost in the noise. This extrapolation finds that of a four-pole amplifier.
        foot, flank = (_crossings(times, values, level)[0] for level in (0.05, 0.2))
        onset = max(foot - 1.2 * (flank - foot), rise - 2 * width)
        visible = np.abs(values) > faintest
        # Only what joins on to the pulse belongs to it, not a stray bump far out in its tail.
        seen = np.append(fall, times[visible & (times > fall)])
        end = seen[np.argmax(np.append(np.diff(seen), np.inf) > 1.5 * width)]
        steps = min((end - onset) / width + 0.5, LONGEST_WIDTHS) + LEAD
        grid = np.arange(math.ceil(steps * STEPS_PER_WIDTH)) / STEPS_PER_WIDTH - LEAD
        pulse = np.interp(onset + grid * width, times, values, left=0, right=0)
        taper = np.minimum(4 * np.minimum(grid - grid[0], grid[-1] - grid), 1)
        return cls(pulse * taper, width)

    @property
    def times(self) -> Array:
        """The time of each value, in samples from the onset."""
        return (np.arange(len(self.values)) / STEPS_PER_WIDTH - LEAD) * self.width

    def at(self, times: Array, derivative: int = 0) -> Array:
        spline = CubicSpline(self.times, self.values, extrapolate=False)
        return np.nan_to_num(spline(times, derivative))

    def before_averaging(self, samples: int) -> tuple[Shape, float]:
        """Return the pulse as it was before each `samples` were averaged, and how much taller.

        Averaging adds half its variance times the curvature. That is slight, but sharpening
        rests on just the steep parts that it rounds off.
        """
        if samples == 1:
            return self, 1.0
        variance = (1 - samples**-2) / 12
        times = np.linspace(self.times[0], self.times[-1], 16 * len(self.values))
        values = self.at(times) - variance / 2 * self.at(times, 2)
        rise, fall = _crossings(times, values / values.max(), 0.5)
        sharper = Shape(self.values, fall - rise)
        taller = float(values.max() / self.at(times).max())
        return sharper._replace(values=np.interp(sharper.times, times, values) / taller), taller

    def positive_part(self) -> Shape:
        """Return the pulse without its undershoot."""
        peak = int(self.values.argmax())
        end = peak + int(np.argmax(np.append(self.values[peak:], 0) <= 0))
        return Shape(np.append(self.values[:end], 0.0), self.width)


class Singles(NamedTuple):
    """Lone pulses as rows, with the baseline and their neighbours taken away.

    `times` count from each pulse's onset. `used` is false from where the next pulse begins.
    """

    times: Array
    values: Array
    used: Array
    height: Array

    def only(self, chosen: Array) -> Singles:
        return Singles(*(column[chosen] for column in self))

    def residuals(self, shape: Shape) -> Array:
        fine = np.linspace(shape.times[0], shape.times[-1], 8 * len(shape.values))
        expected = np.interp(self.times, fine, shape.at(fine))
        return (self.values - self.height[:, None] * expected) * self.used


class Variation(NamedTuple):
    """As `pulse_variation` and `variation_spectrum` of a detector; empty if there is none."""

    envelope: Array
    spectrum: Array


def misfit(singles: Singles, shape: Shape, noise: float) -> tuple[float, Array]:
    """Return by what share of their height pulses usually depart from the shape, beyond the noise.

    The second result marks those that depart no more than is usual: the rest are doubles, or
    have pick-up on them.
    """
    core = singles.used & (singles.times < 3 * shape.width + 1)
    samples = np.maximum(core.sum(axis=1), 1)
    square = ((singles.residuals(shape) * core) ** 2).sum(axis=1) / samples
    tall = singles.height >= np.quantile(singles.height, 0.7)
    usual = max(float(np.median(((square - noise**2) / singles.height**2)[tall])), 0.0)
    limit = noise**2 * (1 + 5 * np.sqrt(2 / samples)) + 5 * usual * singles.height**2
    return math.sqrt(usual), square <= limit


def fit_shape(
    singles: Singles, width: float, noise: float, departure: float, overlap: float
) -> tuple[Shape, float]:
    """Return the mean pulse, and the relative standard error of its width."""
    weight = singles.used / (noise**2 + (departure * singles.height[:, None]) ** 2)
    first, last = float(singles.times.min()), float(singles.times.max())
    bins = math.floor((last - first) / width * _BINS) + 1
    place = ((singles.times - first) * (_BINS / width)).astype(np.intp).clip(0, bins - 1)
    place += bins * (np.arange(len(place)) % _GROUPS)[:, None]

    def pooled(values: Array) -> Array:
        return np.bincount(place.ravel(), values.ravel(), bins * _GROUPS).reshape(_GROUPS, bins)

    precision = pooled(weight * singles.height[:, None] ** 2)
    total = pooled(weight * singles.height[:, None] * singles.values)
    times = first + (np.arange(bins) + 0.5) * (width / _BINS)
    basis, roughness = _spline_basis(times, width)

    def solve(precision: Array, total: Array) -> tuple[Array, Array]:
        covariance = np.linalg.inv((basis.T * precision) @ basis + roughness)
        return basis @ (covariance @ (basis.T @ total)), covariance

    all_precision, all_total = precision.sum(axis=0), total.sum(axis=0)
    values, covariance = solve(all_precision, all_total)
    error = np.sqrt(np.abs(((basis @ covariance) * basis).sum(axis=1)))
    widths = []
    for own_precision, own_total in zip(precision, total, strict=True):
        rest = solve(all_precision - own_precision, all_total - own_total)[0]
        rise, fall = _crossings(times, rest / rest.max(), 0.5)
        widths.append(fall - rise)
    # Among crowded pulses, a slight error of the baseline looks like a long tail.
    shape = Shape.through(times, values, np.maximum(3 * error, max(_FAINTEST, 0.01 * overlap**2)))
    return shape, math.sqrt(_GROUPS - 1) * float(np.std(widths)) / shape.width


def fit_variation(singles: Singles, shape: Shape, noise: float) -> Variation:
    """Regress the squared residuals on the squared heights: noise does not grow with them."""
    none = Variation(np.empty(0), np.empty(0))
    residuals, square = singles.residuals(shape), singles.height**2
    step = max(shape.width / 8, 0.5)
    edges = np.arange(shape.times[0], shape.times[-1] + step, step)
    place = np.searchsorted(edges, singles.times[singles.used])
    x = np.broadcast_to(square[:, None], residuals.shape)[singles.used]
    slope, error = _slopes(place, x, residuals[singles.used] ** 2, np.median(square), len(edges))
    real = slope > 3 * error
    # Variation that even tall pulses hardly show is of no account, and rounding can mimic it.
    least = max(_LEAST_VARIATION**2, noise**2 / float(np.quantile(square, 0.95)))
    if not (slope > np.maximum(least, 5 * error)).any():
        return none
    deviation = np.sqrt(np.where(real, slope, 0.0))
    envelope = np.interp(shape.times, edges - step / 2, deviation, right=0)
    window = np.interp(singles.times, shape.times, envelope, left=0, right=0) > 0.3 * envelope.max()
    cycles = np.arange(0, min(shape.width / 2, 12) + VARIATION_STEP, VARIATION_STEP)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(window.shape[1]), cycles / shape.width))
    power = np.abs((residuals * window) @ waves) ** 2
    place = np.tile(np.arange(len(cycles)), len(power))
    x = np.repeat(square, len(cycles))
    spectrum = _slopes(place, x, power.ravel(), np.median(square), len(cycles))[0].clip(0)
    return Variation(envelope, spectrum / spectrum.max()) if spectrum.any() else none


def _slopes(group: Array, x: Array, y: Array, usual: float, groups: int) -> tuple[Array, Array]:
    """Return the slope of y against x in each group, and its standard error."""

    def total(values: Array) -> Array:
        return np.bincount(group, values, groups + 1)

    # The scatter of a square grows with its mean, so the tallest pulses must not decide alone.
    weight = 1 / (1 + x / (2 * usual)) ** 2
    count = np.maximum(total(weight), 1e-30)
    dx, dy = x - (total(weight * x) / count)[group], y - (total(weight * y) / count)[group]
    leverage = np.maximum(total(weight * dx * dx), 1e-30)
    slope = total(weight * dx * dy) / leverage
    error = np.sqrt(total((weight * dx * (dy - slope[group] * dx)) ** 2)) / leverage
    error[np.bincount(group, minlength=groups + 1) < 20] = np.inf
    return slope[:groups], error[:groups]


def _spline_basis(times: Array, width: float) -> tuple[Array, Array]:
    """Return cubic B-splines at `times`, and a penalty on bends that bridges gaps in the data."""
    step, knots = max(width / _KNOTS, _CLOSEST_KNOTS), [times[0]]
    while knots[-1] <= times[-1]:
        # The tail changes slowly and is seen faintly, so its knots lie further apart.
        knots.append(knots[-1] + step * max(knots[-1] / (1.5 * width), 1))
    padded = np.concatenate([[knots[0]] * 3, knots, [knots[-1]] * 3])
    basis = BSpline.design_matrix(times, padded, 3).toarray()
    late = np.maximum(padded[3:-3] / (1.5 * width), 1)
    bends = np.diff(np.eye(basis.shape[1]), 2, axis=0) * (late**2 / 0.1)[:, None]
    return basis, bends.T @ bends + np.eye(basis.shape[1])


def _crossings(times: Array, values: Array, level: float) -> tuple[float, float]:
    """Return when the pulse last rises through `level` before its peak, and first falls after."""
    peak = int(values.argmax())
    crossings = []
    for side in (slice(peak, None, -1), slice(peak, None)):
        t, v = times[side], values[side]
        k = int(np.argmax(v < level))
        crossings.append(np.interp(level, v[[k, k - 1]], t[[k, k - 1]]) if k else t[-1])
    return float(crossings[0]), float(crossings[1])
