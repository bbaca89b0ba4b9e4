"""The emission's excess, fitted to many visits together with the detector's gain and spread.

A calibration leaves those two uncertain by enough to hide an excess of 0.25 at an electron beam's
yields. But the three change the sums differently from dim pixels to bright, and the beam does not
know which is which. So visits are classed by brightness, and each short run of them has a rate of
its own. The rest is generalised least squares on the sums of each class in each run.

A visit's own noise must choose neither its class nor its weight. So the brightness is that of an
earlier sweep, and the slopes are taken at the yields that this predicts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.emission import MOST_EXCESS
from estimators.pulses.expected_sums import RIVALS, ExpectedSums
from estimators.pulses.health.spectrum import Figure
from estimators.pulses.response import Response
from estimators.pulses.shot_noise import EXACT, HeightDistribution
from estimators.pulses.sums import SAMPLES

RUN, _CLASSES = 64, 6
# The parameters begin with log(1 + b), the log of the gain, the spread, and the log of the rates
# over their guess. Those that follow are taken as linear.
_EXCESS, _GAIN, _SPREAD, _RATE = range(4)
_RIVAL = _RATE
_LOWEST, _HIGHEST = np.array([-0.7, -1.5, 0.05, -2]), np.array([math.log1p(MOST_EXCESS), 1.5, 2, 3])
_NUDGES = np.array([2e-3, 2e-3, 2e-3, 0.02])
_LONGEST_STEP, _MOST_STEPS = 0.4, 10  # of Gauss-Newton
_LAST_STEP = 0.04  # Within a step this short, the model is as good as linear.
# What is assumed of a parameter that is free, and of a spread that the file states no error of.
_FREE, _SPREAD_ERROR = 1.0, 0.1
_MOST_FOR_WEIGHTS = 16_384


class FitInput(NamedTuple):
    """Visits in order. `statistics` are their sums.

    `rate` is a guess of the particles per sample that may be off by a factor, and `variance` is its
    relative one. `baseline` is the level that was taken off.
    """

    statistics: Array
    rate: Array
    variance: Array
    baseline: Array
    brightness: Array


class Solution(NamedTuple):
    """`excess` is log(1 + b), and `gain` the log of the electron height over the detector's.

    `beam_sd` is the relative error that all the parameters leave in the beam. With each of `RIVALS`
    let free in turn, `rivals` has its size and `despite` the excess that is left. `misfit` is
    chi-squared per degree of freedom, by which the errors have been widened.
    """

    excess: Figure
    gain: Figure
    spread: float
    log_factor: float
    beam_sd: float
    rivals: dict[str, Figure]
    despite: dict[str, Figure]
    misfit: float

    @property
    def place(self) -> Array:
        return np.array([self.excess.value, self.gain.value, self.spread, self.log_factor])


class _Linear(NamedTuple):
    """The whitened [run, class and sum, parameter] `slopes` and residuals, free of the runs' rates.

    `rate_slopes` is how far each parameter moves the mean log rate, and `offset` what the residuals
    do.
    """

    slopes: Array
    residuals: Array
    rate_slopes: Array
    offset: float


def _model_at(place: Array) -> tuple[HeightDistribution, float]:
    log, gain, spread, factor = place.tolist()
    return HeightDistribution(spread, math.expm1(log), math.exp(gain)), math.exp(factor)


class EmissionFit:
    """Raises a ValueError if the visits hold no signal, or are too much alike to be weighed."""

    def __init__(self, response: Response, visit_samples: float, data: FitInput) -> None:
        runs, self._detector = len(data.rate) // RUN, response.detector
        sums, rate, variance, baseline, brightness = (
            each[: runs * RUN].reshape(runs, RUN, *each.shape[1:]).astype(float) for each in data
        )
        sums, rates = sums[..., EXACT] / sums[..., SAMPLES, None], rate.mean(axis=1)
        self._blur = float(variance.mean() + np.log(rate).var(axis=1).mean())
        yields = sums[..., 0] / (response.area * response.wide.gain * rates[:, None])
        self._model = model = ExpectedSums(response, visit_samples, rates, yields)
        kind = np.quantile(brightness, np.arange(1, _CLASSES) / _CLASSES).searchsorted(brightness)
        member = (kind[:, None] == np.arange(_CLASSES)[:, None]).astype(float)
        self._count = count = member.sum(axis=2)
        self._observed, basis = member @ sums[..., 1:], member @ model.by_yield

        level = np.log(brightness.mean(axis=1) / brightness.mean())
        known = np.column_stack([np.ones(runs), level, level**2, np.log(rates / rates.mean())])
        own = np.concatenate([basis, member @ baseline[..., None]], axis=2).swapaxes(0, 1)
        weighed = known.T * count.T[:, None]
        predicted = known @ (np.linalg.pinv(weighed @ known) @ (known.T @ own))
        self._lift = predicted[..., -1].T - baseline.mean()
        self._basis, self._predicted = (
            (model.by_rate[..., None] * each[..., None, :]).reshape(_CLASSES, runs, -1)
            for each in (basis.swapaxes(0, 1), predicted[..., :-1] * count.T[..., None])
        )
        few = slice(None, None, math.ceil(runs * RUN / _MOST_FOR_WEIGHTS))
        self._few = sums[few, :, 1:], model.by_rate[few], model.by_yield[few], kind[few]
        self._side: tuple[Array, tuple[Array, Array, Array]] | None = None

    def solve(self, start: Array | None = None, *, trust_gain: bool = True) -> Solution | None:
        """Gauss-Newton from `start`, a `Solution.place`. None if that comes to no end."""
        detector = self._detector
        centre = np.array([0.0, 0.0, detector.height_spread, 0.0])
        gain_error = max(detector.scale_error, 1e-3) if trust_gain else _FREE
        spread_error = max(detector.uncertainty.get("height_spread", _SPREAD_ERROR), 1e-3)
        place = np.clip(centre if start is None else start, _LOWEST, _HIGHEST)
        for _ in range(_MOST_STEPS):
            linear = self._linear(place)
            prior, to_centre = np.ones(len(linear.rate_slopes)), np.zeros(len(linear.rate_slopes))
            prior[:_RIVAL] = 2 * _FREE, gain_error, spread_error
            prior[_RIVAL : _RIVAL + len(RIVALS)] = 1e-9
            to_centre[:_RIVAL] = (centre - place)[:_RIVAL]
            found = self._solution(linear, place, prior, to_centre)
            longest = float(np.abs(found.place - place).max())
            if not longest > _LAST_STEP:
                return found if math.isfinite(longest) else None
            place = place + (found.place - place) * min(_LONGEST_STEP / longest, 1.0)
            place = np.clip(place, _LOWEST, _HIGHEST)
        return None

    def _linear(self, place: Array) -> _Linear:
        model = self._model
        here = model.at(*_model_at(place))
        *nudged, above = (model.at(*_model_at(place + step)) - here for step in np.diag(_NUDGES))
        below = model.at(*_model_at(place - np.diag(_NUDGES)[_RATE])) - here
        # A run's true rate scatters about its guess, which counts as far as the means are curved.
        blur = self._blur * (above + below) / (2 * _NUDGES[_RATE] ** 2)
        if self._side is None or np.abs(self._side[0] - place).max() > _LONGEST_STEP / 4:
            self._side = place, model.side_effects(*_model_at(place))
        baseline, rivals, errors = self._side[1]
        main = np.array(nudged) / _NUDGES[:_RATE, None, None, None]
        by_rate = (above - below) / (2 * _NUDGES[_RATE])
        grid = np.concatenate([main, rivals, errors, [blur / 2, baseline, by_rate]])
        grid = grid.reshape(len(grid), -1, here.shape[-1]).transpose(1, 2, 0)
        expected = self._basis @ (here + blur).reshape(len(grid), -1)

        white, runs = self._whitening(here), len(self._count)
        slopes = self._predicted @ (white[:, None] @ grid).reshape(_CLASSES, len(grid), -1)
        slopes = slopes.reshape(_CLASSES, runs, *grid.shape[1:]).swapaxes(0, 1)
        # Unseen pulses lift the baseline that is followed, by more where the specimen is bright.
        slopes[..., -2] *= self._lift[..., None]
        left = (self._observed.swapaxes(0, 1) - expected) @ white.swapaxes(1, 2)
        both = np.concatenate([slopes, left.swapaxes(0, 1)[..., None]], axis=-1)
        both /= np.sqrt(np.maximum(self._count, 1))[..., None, None]
        both = both.reshape(runs, -1, both.shape[-1])
        rate = both[..., -2:-1].copy()
        along = rate.swapaxes(1, 2) @ both
        both -= rate * (along / along[..., -2:-1])
        rate_slopes = along.sum(axis=(0, 1)) / along[..., -2].sum()
        return _Linear(
            np.ascontiguousarray(both[..., :-2]), both[..., -1], rate_slopes[:-2], rate_slopes[-1]
        )

    def _whitening(self, expected: Array) -> Array:
        """Return for each class the matrix that makes one visit's residuals independent."""
        sums, by_rate, by_yield, kind = self._few
        left = sums - by_yield @ np.tensordot(by_rate, expected, 1)
        if np.bincount(kind.ravel(), minlength=_CLASSES).min() < RUN:
            raise ValueError("a class of brightness is as good as empty")
        scatter = [np.cov(left[kind == each].T) for each in range(_CLASSES)]
        return np.linalg.inv(np.linalg.cholesky(np.array(scatter)))

    def _solution(self, linear: _Linear, place: Array, prior: Array, to_centre: Array) -> Solution:
        flat = linear.slopes.reshape(-1, len(prior))
        normal, scores = flat.T @ flat, flat.T @ linear.residuals.ravel()

        def posterior(prior: Array) -> tuple[Array, Array]:
            scale = np.outer(prior, prior)
            covariance = scale * np.linalg.inv(scale * normal + np.eye(len(prior)))
            return covariance @ (scores + to_centre / prior**2), covariance

        step, covariance = posterior(prior)
        left = linear.residuals - linear.slopes @ step
        by_class = left.reshape(*self._count.shape, -1) * np.sqrt(self._count)[..., None]
        squares = np.square(by_class.sum(axis=0)).sum(axis=1) / self._count.sum(axis=0)
        # Each run's rate takes up one degree of freedom, but the priors pay for most parameters.
        misfit = float(squares.sum()) / (by_class[0].size - 1)
        # The visits of a run share the beam's moves, so the runs' own scatter gives the errors.
        by_run = (left[:, None] @ linear.slopes)[:, 0]
        noise = by_run.T @ by_run * max(misfit, 1.0)

        def errors(prior: Array, covariance: Array) -> Array:
            return covariance @ (noise + np.diag(prior**-2)) @ covariance

        rivals, despite = {}, {}
        for k, name in enumerate(RIVALS, _RIVAL):
            freed = np.where(np.arange(len(prior)) == k, _FREE, prior)
            other, spread = posterior(freed)
            sd = np.sqrt(np.diag(errors(freed, spread)))
            rivals[name] = Figure(float(other[k]), float(sd[k]))
            despite[name] = Figure(float(place[_EXCESS] + other[_EXCESS]), float(sd[_EXCESS]))
        covariance = errors(prior, covariance)
        values, sd = (place[:_RATE] + step[:_RATE]).tolist(), np.sqrt(np.diag(covariance)).tolist()
        return Solution(
            excess=Figure(values[_EXCESS], sd[_EXCESS]),
            gain=Figure(values[_GAIN], sd[_GAIN]),
            spread=values[_SPREAD],
            log_factor=float(place[_RATE] + linear.offset - linear.rate_slopes @ step),
            beam_sd=math.sqrt(linear.rate_slopes @ covariance @ linear.rate_slopes),
            rivals=rivals,
            despite=despite,
            misfit=misfit,
        )
