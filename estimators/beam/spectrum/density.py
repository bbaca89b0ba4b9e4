"""The power spectral density in bands, with the gaps taken out.

The autocovariance at each lag is divided by the weight of the pairs of bins that have that lag.
This undoes the aliases that gaps and uneven exposure make. Without either it is Welch's method.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.beam.spectrum.periodogram import Power
from estimators.compiled.jit import Array

# Each level has bins so many times wider than the last, and gives the frequencies below that
# one's lowest. These are in cycles per bin.
LEVEL_FACTOR, HIGHEST, _LOWEST = 16, 1 / 4, 1 / 128
# The gain of the binning is undone up to here. Above, that would mostly raise its own aliases.
_RESTORED = 0.35
_BANDS_PER_DECADE = 20
# The autocovariance is used up to the first lag that has less than this share of its pairs.
_FEWEST_PAIRS = 0.02
# Below so many cycles in that lag, taking out the mean has taken out power too.
_FEWEST_CYCLES = 2.0


class Density(NamedTuple):
    """For each band, ascending. Densities are one-sided, relative and in 1/Hz."""

    frequency: Array
    width: Array
    resolution: Array
    reach: Array  # the frequency above which a line is not in the band's level, but its aliases are
    beam: Array
    floor: Array
    specimen: Array  # the same for the yield
    averages: Array  # independent values in the band

    def only(self, kept: Array) -> Density:
        return Density(*(each[kept] for each in self))


def density_of(levels: Sequence[Power | None]) -> Density:
    """Join the levels, which come finest first."""
    bands = [
        _bands(power, _LOWEST * LEVEL_FACTOR if number else HIGHEST)
        for number, power in enumerate(levels)
        if power is not None
    ]
    table = np.concatenate([np.empty((len(Density._fields), 0)), *bands[::-1]], axis=1)
    # Where a band is far weaker than the aliases taken out of it, chance can leave it negative.
    return Density(*table).only(Density(*table).beam > 0)


def _bohman(lag: Array) -> Array:
    """The autocorrelation of the sine taper, for lags as shares of its length."""
    return (1 - lag) * np.cos(np.pi * lag) + np.sin(np.pi * lag) / np.pi


def _bands(power: Power, highest: float) -> Array:
    length, size = power.length, 2 * power.length
    gain = np.maximum(power.gain, power.gain[int(_RESTORED * size)])
    beam, pairs, specimen = np.fft.irfft([power.beam, power.window, power.specimen] / gain)[
        :, :length
    ]
    enough = pairs > _FEWEST_PAIRS * pairs[0] * _bohman(np.arange(length) / length)
    lags = length if enough.all() else int(enough.argmin())
    weights = _bohman(np.arange(lags) / lags) / pairs[:lags]
    weights[1:] *= 2  # for the negative lags
    spectra = np.fft.rfft([beam[:lags] * weights, specimen[:lags] * weights], size).real
    spectra *= 2 * power.bin_s

    resolution = size / lags
    edges = _edges(max(_LOWEST * size, _FEWEST_CYCLES * resolution), highest * size, resolution)
    if len(edges) < 2:
        return np.empty((len(Density._fields), 0))
    points = np.diff(edges)
    means = np.add.reduceat(spectra[:, : edges[-1]], edges[:-1], axis=1) / points
    width, ones = points * power.step_hz, np.ones(len(points))
    return np.array(
        Density(
            frequency=(edges[:-1] + edges[1:] - 1) / 2 * power.step_hz,
            width=width,
            resolution=resolution * power.step_hz * ones,
            reach=HIGHEST / power.bin_s * ones,
            beam=means[0],
            floor=2 * power.bin_s * power.counting / pairs[0] * ones,
            specimen=np.maximum(means[1], 0.0),
            averages=width * power.seconds,
        )
    )


def _edges(lowest: float, highest: float, narrowest: float) -> Array:
    edges = [round(highest)]
    while True:
        edge = min(round(edges[-1] / 10 ** (1 / _BANDS_PER_DECADE)), round(edges[-1] - narrowest))
        if edge < math.floor(lowest):
            break
        edges.append(edge)
    if len(edges) > 1:
        edges[-1] = math.floor(lowest)
    return np.array(edges[::-1])
