"""Telling 1/f noise from a beam that merely drifts or jumps.

Drift and jumps each give a Lorentzian, which falls as 1/f on its way from flat to 1/f². So 1/f
noise is named only if it fits far better than one Lorentzian, and no worse than two.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.density import Density
from estimators.beam.spectrum.lines import SPECIMEN_SHARE, Line
from estimators.compiled.jit import Array

# Corner frequencies are tried on a grid, and then moved by ever smaller steps. All are in decades.
_GRID, _STEPS = 0.5, (0.25, 0.12, 0.06, 0.03, 0.015)
# The decades that 1/f noise must span, and those in which it must exceed the counting noise.
_SPAN, _SHOWS = 3.0, 1.0
# No band is taken to be better known than this.
_MODEL_ERROR = 0.05
# The deviance that 1/f noise must save over one Lorentzian, and over two if the beam is seen to
# jump, and the most that it may leave for each band.
_GAIN_OVER_ONE, _GAIN_OVER_TWO, _MOST_DEVIANCE = 30.0, 10.0, 3.0
_FEWEST_BANDS = 20

Corners = tuple[float, ...]


class OneOverF(NamedTuple):
    """Its rms in each decade, and the frequencies between which it shows."""

    rms: float
    lowest_hz: float
    highest_hz: float


class _Fit(NamedTuple):
    deviance: float
    corners: Corners
    model: Array
    last: float  # the coefficient of the last column


class _Fitter:
    """Fits white noise, the 1/f² of a trend and further columns, none with a negative weight."""

    def __init__(self, bands: Density, specimen: Array, grid: Corners) -> None:
        self._f, self._values = bands.frequency, bands.beam
        self._level = np.maximum(bands.beam, bands.floor)
        for _ in range(3):  # A band's error is a share of its true level, which a free fit gives.
            variance = 1 / bands.averages + _MODEL_ERROR**2 + (specimen / self._level) ** 2
            self._share = np.sqrt(variance)
            self.free = self._fit(self.lorentzians, grid)
            self._level = self.free.model

    def lorentzians(self, corners: Corners) -> list[Array]:
        return [1 / (1 + (self._f / 10**corner) ** 2) for corner in corners]

    def one_over_f(self, corners: Corners) -> list[Array]:
        """A Lorentzian, and the sum of all those between two further corners."""
        f, (_, low, high) = self._f, corners
        high = max(high, low + _SPAN)
        shape = (np.arctan2(10**high, f) - np.arctan2(10**low, f)) / (np.pi / 2 * f)
        return [*self.lorentzians(corners[:1]), shape]

    def best(self, columns: Callable[[Corners], list[Array]], starts: Iterable[Corners]) -> _Fit:
        def least(tries: Iterable[Corners]) -> _Fit:
            return min((self._fit(columns, each) for each in tries), key=lambda fit: fit.deviance)

        fit = least(starts)
        moves = list(itertools.product((0, -1, 1), repeat=len(fit.corners)))
        for step in _STEPS:
            fit = least([tuple(fit.corners + step * np.array(move)) for move in moves])
        return fit

    def _fit(self, columns: Callable[[Corners], list[Array]], corners: Corners) -> _Fit:
        from scipy.optimize import nnls

        error = self._share * self._level
        design = np.array([np.ones_like(error), self._f**-2, *columns(corners)]) / error
        scale = np.sqrt((design**2).sum(axis=1))
        weights = nnls(design.T / scale, self._values / error, maxiter=50 * len(design))[0] / scale
        model = (design.T * weights).sum(axis=1) * error
        ratio = self._values / model
        deviance = 2 * ((ratio - 1 - np.log(ratio)) / self._share**2).sum()
        return _Fit(float(deviance), corners, model, float(weights[-1]))


def find_one_over_f(density: Density, lines: Sequence[Line], *, jumps: bool) -> OneOverF | None:
    bands = _clear_of(lines, density)
    if len(f := bands.frequency) < _FEWEST_BANDS:
        return None
    specimen = SPECIMEN_SHARE**2 * bands.specimen
    grid = tuple(np.arange(math.log10(f[0]) - _GRID, math.log10(f[-1]) + 2 * _GRID, _GRID))
    fitter = _Fitter(bands, specimen, grid)
    one = fitter.best(fitter.lorentzians, itertools.combinations(grid, 1))
    if one.deviance < fitter.free.deviance + _GAIN_OVER_ONE / 2:
        return None
    two = fitter.best(fitter.lorentzians, itertools.combinations(grid, 2))
    # The outermost corners stand for noise that goes on beyond the spectrum.
    ends = (grid[0] - _SPAN, *grid[1:-1:2], grid[-1] + _SPAN)
    spans = [
        (low, high) for low, high in itertools.combinations(ends, 2) if high - low > _SPAN - 0.1
    ]
    fit = fitter.best(fitter.one_over_f, [(corner, *span) for corner in grid for span in spans])
    rivals = (one.deviance - _GAIN_OVER_ONE, two.deviance - jumps * _GAIN_OVER_TWO)
    if fit.deviance > min(*rivals, _MOST_DEVIANCE * len(f)):
        return None
    own = fit.last * fitter.one_over_f(fit.corners)[-1]
    shows = f[(own > 0.5 * fit.last / f) & (own > bands.floor + specimen)]
    if len(shows) < 2 or shows[-1] < shows[0] * 10**_SHOWS:
        return None
    return OneOverF(math.sqrt(fit.last * math.log(10)), float(shows[0]), float(shows[-1]))


def _clear_of(lines: Sequence[Line], density: Density) -> Density:
    """The bands that hold neither a line nor much of its skirts, which fall as 1/f⁴."""
    clear = np.ones(len(density.frequency), bool)
    for line in lines:
        steps = (abs(density.frequency - line.frequency) - density.width / 2) / density.resolution
        skirt = line.amplitude**2 / density.resolution / (2 * np.maximum(steps, 1e-3)) ** 4
        clear &= (steps > 2) & (skirt < _MODEL_ERROR * density.beam)
    return density.only(clear)
