"""The electron height and its spread, from the distribution of the pulses' heights.

A particle frees a Poisson number of electrons, each of a gamma-distributed height. On a textured
specimen the yield varies too, and that alone would pass for a wider spread of taller electrons.
But neighbouring pulses share their yield, so the likelihood is that of pairs:

    P(a, b) = c Σ w_k f_k(a) f_k(b) + (1 - c) f(a) f(b),    f = Σ w_k f_k

Here f_k is the distribution at the k-th of three yields, and c fades with the time between the two.
Emission wider than Poisson's makes the number of electrons negative binomial.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import xlogy

from estimators.compiled.jit import Array
from estimators.emission import MOST_EXCESS
from estimators.pulses.calibration.arrivals import Arrivals, gate_of
from estimators.pulses.calibration.result import Histogram

# What is assumed of the spread before any pulse is seen: scintillators on photomultipliers.
USUAL_SPREAD, SPREAD_RANGE = 0.6, 0.2
# The relative error of a Faraday cup's reading, and of the beam's drift since it was read.
CURRENT_ERROR = 0.03
_MOST_TRUSTED = 4000
_GRID, _LAG_CLASSES = 512, 4
_FIRST_YIELDS = (0.3, 0.7, 1.5), (3, 5, 8, 14)
# The parameters: log electron height, spread, log yield, the log steps to the other two yields,
# the log odds of their shares, and how much c fades over a usual lag.
_GAIN, _SPREAD, _YIELD, _FADING = 0, 1, 2, 7
_STEPS, _ODDS = slice(3, 5), slice(5, 7)
_LOWEST = np.array([-np.inf, 0.02, math.log(0.02), -4, 0, -8, -8, 0])
_HIGHEST = np.array([np.inf, 1.6, math.log(60), 0, 4, 8, 8, 5])
_SCALE = np.array([0.1, 0.1, 0.1, 0.3, 0.3, 1, 1, 0.2])


class HeightSetting(NamedTuple):
    """Heights below `least` are left out, and the rest have this `noise`.

    The pulses' `width` is in working samples, and `particle_rate`, if known, per working sample.
    """

    least: float
    noise: float
    width: float
    particle_rate: float | None


class HeightFit(NamedTuple):
    """`gain_error` is relative, and both errors are statistical only.

    `texture` is the standard deviation of the yield over its mean. `pulse_rate` and
    `particle_rate` are per working sample, and `seen` is the share of pulses above the least
    height. `misfit` is the share of heights that lie elsewhere than expected, beyond chance.
    The emission was taken to have this `excess`.
    """

    gain: float
    gain_error: float
    spread: float
    spread_error: float
    mean_yield: float
    texture: float
    pulse_rate: float
    particle_rate: float
    seen: float
    misfit: float
    pulses: int
    parameters: Array
    excess: float


class HeightModel:
    def __init__(self, arrivals: Arrivals, setting: HeightSetting) -> None:
        self._setting = setting
        arrivals, self.idle = arrivals.only(setting.least).without_pauses()
        self._heights = heights = arrivals.height
        self._rate, local_rate = arrivals.rate()
        self._others = local_rate * gate_of(setting.width)
        top = max(float(np.quantile(heights, 1 - max(1e-3, 3 / len(heights)))), 2 * setting.least)
        bins = int(np.clip(math.sqrt(len(heights)) / 4, 6, 24))
        self._edges = np.linspace(math.sqrt(setting.least), math.sqrt(top), bins) ** 2
        self._step = 2.5 * top / _GRID
        self._frequencies = 2 * np.pi * np.fft.rfftfreq(_GRID, self._step)
        place = np.searchsorted(self._edges, heights, "right").clip(1) - 1
        self._counts = np.bincount(place, minlength=bins)

        first, second = arrivals.pairs(setting.width)
        if len(first) < _LAG_CLASSES:
            first = second = first[:0]
        lag = arrivals.time[second] - arrivals.time[first]
        order = np.argsort(lag, kind="stable")
        classes = np.array_split(order, _LAG_CLASSES) if len(lag) else []
        self._lags = np.array([lag[own].mean() / np.median(lag) for own in classes])
        cell = place[first] * bins + place[second]
        pairs = np.array([np.bincount(cell[own], minlength=bins**2) for own in classes])
        pairs = pairs.reshape(len(classes), bins, bins)
        self._pairs = pairs + pairs.transpose(0, 2, 1)
        self._unpaired = np.bincount(np.delete(place, np.append(first, second)), minlength=bins)

    def fit(
        self, with_current: bool, start: HeightFit | None = None, excess: float = 0.0
    ) -> HeightFit:
        """Maximise the posterior, from `start` or from the best of a few guesses."""
        # Real heights never quite follow the model, and a great many must not outvote the current.
        trust = min(_MOST_TRUSTED / len(self._heights), 1.0) if with_current else 1.0
        residuals = partial(self._residuals, excess=excess, with_current=with_current, trust=trust)

        def cost(x: Array) -> float:
            return float(np.sum(residuals(x) ** 2))

        def descend(x: Array, steps: int) -> OptimizeResult:
            # The tolerance is relative, and stands for a change of about 0.02 in the cost.
            limits = {"ftol": 0.02 / max(cost(x), 1), "max_nfev": steps}
            return least_squares(residuals, x, bounds=(_LOWEST, _HIGHEST), x_scale=_SCALE, **limits)

        # Many small electrons and a few tall ones give two separate maxima.
        guesses = [min(self._guesses(yields), key=cost) for yields in _FIRST_YIELDS]
        ends = [descend(x, 8).x for x in guesses] + ([] if start is None else [start.parameters])
        found = descend(min(ends, key=cost), 40)
        return self._summary(found.x, np.linalg.pinv(found.jac.T @ found.jac), excess)

    def excess(self, start: HeightFit) -> tuple[float, float]:
        """Return log(1 + b) and its standard error, which the heights give with the current."""

        def residuals(x: Array) -> Array:
            return self._residuals(x[:-1], math.expm1(x[-1]), with_current=True, trust=1.0)

        x = np.append(start.parameters, 0.05)
        bounds = np.append(_LOWEST, -0.3), np.append(_HIGHEST, math.log1p(MOST_EXCESS))
        limits = {"ftol": 0.1 / max(float(np.sum(residuals(x) ** 2)), 1), "max_nfev": 15}
        found = least_squares(residuals, x, bounds=bounds, x_scale=np.append(_SCALE, 0.1), **limits)
        return float(found.x[-1]), math.sqrt(np.linalg.pinv(found.jac.T @ found.jac)[-1, -1])

    def _guesses(self, yields: tuple[float, ...]) -> Iterator[Array]:
        for eta, spread, texture in product(yields, (0.25, USUAL_SPREAD), (0.05, 0.4)):
            mean = self._heights.mean() / (1 + self._others)
            gain = mean * -math.expm1(-eta) / eta
            yield np.array([math.log(gain), spread, math.log(eta), -texture, texture, 0, 0, 0.1])

    def histogram(self, fit: HeightFit, unit: float) -> Histogram:
        bins = int(np.clip(math.sqrt(len(self._heights)), 10, 80))
        edges = np.linspace(self._edges[0], self._edges[-1], bins + 1)
        counts = np.histogram(self._heights, edges)[0]
        shares = _yields(fit.parameters)[1] * len(self._heights)
        every, single = (
            shares @ self._distributions(fit.parameters, fit.excess, edges, single)[0][:, :-1]
            for single in (False, True)
        )
        return Histogram(edges * unit, counts, every, single)

    def _distributions(
        self, x: Array, excess: float, edges: Array, single: bool = False
    ) -> tuple[Array, Array]:
        """Return each yield's chances of each bin, and those of a particle reaching any."""
        setting, (yields, shares) = self._setting, _yields(x)
        variance, eta = x[_SPREAD] ** 2, yields[:, None]
        # Characteristic functions: of an electron, of a particle, and of the noise.
        electron = (1 + 1j * self._frequencies * math.exp(x[_GAIN]) * variance) ** (-1 / variance)
        particle, none = (_generating(eta * (each - 1), excess) for each in (electron, 0))
        noise = np.exp(-0.5 * (self._frequencies * math.hypot(setting.noise, self._step)) ** 2)

        def above(function: Array) -> Array:
            # The grid wraps around, and its last sixteenth stands for heights below zero.
            mass = np.roll(np.fft.irfft(function * noise, _GRID), _GRID // 16, axis=1)
            tail = np.cumsum(mass[:, ::-1], axis=1)[:, ::-1]
            grid = (np.arange(_GRID) - _GRID // 16 - 0.5) * self._step
            return np.array([np.interp(edges, grid, own) for own in tail])

        first = particle - none
        reach = np.maximum(above(first)[:, 0], 1e-9)
        others = self._others * float(shares @ (1 / reach))
        tail = above(first * np.exp(others * (particle - 1)))
        total = np.maximum(tail[:, :1], 1e-9)
        if single:
            tail = above(eta * electron * none / (1 + excess * eta) * np.exp(others * (none - 1)))
        return np.maximum(-np.diff(tail, append=0) / total, 0), total[:, 0]

    def _residuals(self, x: Array, excess: float, with_current: bool, trust: float) -> Array:
        """Their squares add up to -2 log posterior, but for a constant."""
        chances, reach = self._distributions(x, excess, self._edges)
        shares = _yields(x)[1]
        # A few heights are of something else, such as a cosmic ray.
        chances = (chances + 1e-5) / (chances + 1e-5).sum(axis=1, keepdims=True)
        each = shares @ chances
        shared = np.exp(-x[_FADING] * self._lags)[:, None, None]
        joint = shared * ((chances.T * shares) @ chances) + (1 - shared) * np.outer(each, each)
        expected = joint * self._pairs.sum(axis=(1, 2), keepdims=True)
        # Each pulse is in two pairs, and each pair is counted in both orders.
        data = [
            0.5 * _deviance(self._pairs, expected).ravel(),
            _deviance(self._unpaired, each * self._unpaired.sum()),
        ]
        priors = [
            (x[_SPREAD] - USUAL_SPREAD) / SPREAD_RANGE,
            (x[_YIELD] - math.log(2)) / 1.5,
            *(x[_STEPS] / 0.7),
            *(x[_ODDS] / 1.5),
            x[_FADING] / 0.3,
        ]
        if with_current and self._setting.particle_rate:
            particles = self._rate * float(shares @ (1 / reach))
            error = math.sqrt(CURRENT_ERROR**2 + 1 / len(self._heights))
            priors.append(math.log(particles / self._setting.particle_rate) / error)
        return np.concatenate([math.sqrt(trust) * np.concatenate(data), priors])

    def _summary(self, x: Array, covariance: Array, excess: float) -> HeightFit:
        (yields, shares), pulses = _yields(x), len(self._heights)
        chances, reach = self._distributions(x, excess, self._edges)
        particles = shares / reach
        mean = float(np.average(yields, weights=particles))
        expected = pulses * (shares @ chances) + 1e-3
        squares = ((self._counts - expected) ** 2 / np.maximum(expected, 3)).sum()
        every = float(particles @ (1 - _generating(-yields, excess)))
        return HeightFit(
            gain=math.exp(x[_GAIN]),
            gain_error=math.sqrt(covariance[_GAIN, _GAIN]),
            spread=float(x[_SPREAD]),
            spread_error=math.sqrt(covariance[_SPREAD, _SPREAD]),
            mean_yield=mean,
            texture=math.sqrt(np.average((yields - mean) ** 2, weights=particles)) / mean,
            pulse_rate=self._rate * every,
            particle_rate=self._rate * float(particles.sum()),
            seen=min(1 / every, 1.0),
            misfit=math.sqrt(max(squares - 2 * len(expected), 0) / pulses),
            pulses=pulses,
            parameters=x,
            excess=excess,
        )


def _generating(mean: Array, excess: float) -> Array:
    """The mean of exp(`mean` x a particle's own yield over the usual one)."""
    return np.exp(-np.log1p(-excess * mean) / excess if excess else mean)


def _yields(x: Array) -> tuple[Array, Array]:
    """Return the three yields, and each one's share of the pulses that are seen."""
    odds = np.exp(np.append(0, x[_ODDS]))
    return np.exp(x[_YIELD] + np.append(0, x[_STEPS])), odds / odds.sum()


def _deviance(counts: Array, expected: Array) -> Array:
    """Return the signed roots of the Poisson deviance."""
    expected = expected + 1e-12
    deviance = 2 * (xlogy(counts, counts / expected) - counts + expected)
    return np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))
