"""Telling 1/f noise from a beam that merely drifts or jumps.

Drift and jumps each give a Lorentzian, which falls as 1/f on its way from flat to 1/f². So 1/f
noise is named only if it fits far better than two Lorentzians and a trend can.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.density import Density
from estimators.beam.spectrum.lines import SPECIMEN_SHARE, Line
from estimators.compiled.jit import Array

# The ratio of neighbouring corner frequencies, and the steps that 1/f noise must span: 3.2 decades.
_CORNER_STEP, _FEWEST_STEPS = 2.5, 8
# No band is taken to be better known than this.
_MODEL_ERROR = 0.1
# The deviance that 1/f noise must save, and the decades in which it must exceed counting noise.
_GAIN, _FEWEST_DECADES = 16.0, 1.0
_FEWEST_BANDS = 20


class OneOverF(NamedTuple):
    """Its rms in each decade, and the frequencies between which it shows."""

    rms: float
    lowest_hz: float
    highest_hz: float


class _Fit(NamedTuple):
    misfit: float
    model: Array
    last: float  # the coefficient of the last column


def find_one_over_f(density: Density, lines: Sequence[Line]) -> OneOverF | None:
    clear = np.ones(len(density.frequency), bool)
    for line in lines:
        steps = (abs(density.frequency - line.frequency) - density.width / 2) / density.resolution
        skirt = line.amplitude**2 / density.resolution / (2 * np.maximum(steps, 1e-3)) ** 4
        clear &= (steps > 2) & (skirt < _MODEL_ERROR * density.beam)
    if clear.sum() < _FEWEST_BANDS:
        return None
    bands = Density(*(each[clear] for each in density))
    f = bands.frequency
    count = math.ceil(math.log(f[-1] / f[0], _CORNER_STEP)) + 3
    corners = f[0] * _CORNER_STEP ** (np.arange(count) - 1.0)
    always = [np.ones_like(f), f**-2]
    lorentzians = [1 / (1 + (f / corner) ** 2) for corner in corners]
    # A corner between two of the grid is a mixture of both.
    drifts = [list(pair) for pair in itertools.pairwise(lorentzians)]

    specimen = SPECIMEN_SHARE**2 * np.maximum(bands.signal - bands.beam, 0.0)
    level = np.maximum(bands.beam, bands.floor)
    for _ in range(3):  # A band's error is a share of its true level, which a free fit gives.
        share = np.sqrt(1 / bands.averages + _MODEL_ERROR**2 + (specimen / level) ** 2)
        level = _best([always + lorentzians], bands.beam, share * level).model
    error = share * level

    def deviance(fit: _Fit) -> float:
        ratio = bands.beam / fit.model
        return float((2 * (ratio - 1 - np.log(ratio)) / share**2).sum())

    pairs = itertools.combinations(drifts, 2)
    without = deviance(_best((always + a + b for a, b in pairs), bands.beam, error))
    if without < deviance(_Fit(0.0, level, 0.0)) + _GAIN / 2:
        return None
    # The first and last corner stand for noise that goes on beyond the spectrum.
    limits = [0.0, *corners[1:-1], math.inf]
    fits = {}
    for low, high in itertools.combinations(range(count), 2):
        if high - low >= min(_FEWEST_STEPS, count - 1):
            shape = (np.arctan2(limits[high], f) - np.arctan2(limits[low], f)) / (np.pi / 2 * f)
            fits[low, high] = _best(([*always, *one, shape] for one in drifts), bands.beam, error)
    (low, high), fit = min(fits.items(), key=lambda item: item[1].misfit)
    shows = f[(f >= limits[low]) & (f <= limits[high]) & (fit.last / f > bands.floor + specimen)]
    if len(shows) < 2 or shows[-1] < shows[0] * 10**_FEWEST_DECADES:
        return None
    if without - deviance(fit) < _GAIN:
        return None
    return OneOverF(math.sqrt(fit.last * math.log(10)), float(shows[0]), float(shows[-1]))


def _best(models: Iterable[list[Array]], values: Array, error: Array) -> _Fit:
    """The model whose columns, with coefficients that are not negative, fit best."""
    from scipy.optimize import nnls

    best = _Fit(math.inf, values, 0.0)
    for columns in models:
        design = np.array(columns).T / error[:, None]
        scale = np.sqrt((design**2).sum(axis=0))
        coefficients, misfit = nnls(design / scale, values / error, maxiter=50 * len(columns))
        if misfit < best.misfit:
            coefficients /= scale
            best = _Fit(misfit, (design * coefficients).sum(axis=1) * error, coefficients[-1])
    return best
