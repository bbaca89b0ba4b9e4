"""The heights of a particle's pulse, as evenly spaced quantiles for the simulation to draw."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betainc, gammainc, gammaincinv, gammaln

from estimators.compiled.jit import Array

QUANTILES = 4096
# Wide emission is followed this many of its tail's decay lengths, in at most so many groups.
_TAIL, _GROUPS = 12.0, 80


def height_quantiles(eta: float, spread: float, excess: float = 0.0) -> Array:
    """Return the mean height within each of many equally likely slices of a particle's heights."""
    variance = max(spread, 0.02) ** 2
    grid, below = _wide(eta, variance, excess) if excess else _poisson(eta, variance)
    fine = (np.arange(8 * QUANTILES) + 0.5) / (8 * QUANTILES)
    heights = np.interp(fine, below, grid).reshape(QUANTILES, 8).mean(axis=1)
    return (heights * (eta / heights.mean())).astype(np.float32)


def with_dark_pulses(heights: Array, spread: float, share: float) -> Array:
    """Return the `heights` with an even `share` of them replaced by those of single electrons."""
    variance, every = max(spread, 0.02) ** 2, round(1 / share)
    mixed, count = heights.copy(), QUANTILES // every
    mixed[every // 2 :: every] = variance * gammaincinv(
        1 / variance, (np.arange(count) + 0.5) / count
    )
    return mixed


def _poisson(eta: float, variance: float) -> tuple[Array, Array]:
    """Return heights, and the chance of one below each."""
    electrons = np.arange(1, int(eta + 8 * math.sqrt(eta) + 8))
    chance = np.exp(electrons * math.log(eta) - eta - gammaln(electrons + 1))
    likely = chance > 1e-9
    electrons, chance = electrons[likely], chance[likely]
    top = eta + 9 * math.sqrt(eta * (1 + variance)) + 3 + 14 * variance
    grid = np.linspace(0, top, 400)[:, None] / variance
    return grid[:, 0] * variance, math.exp(-eta) + gammainc(electrons / variance, grid) @ chance


def _wide(eta: float, variance: float, excess: float) -> tuple[Array, Array]:
    """The same for a negative binomial number of electrons."""
    most = eta + 5 * math.sqrt(eta * (1 + excess * eta)) + _TAIL * excess * eta + 4
    # Large numbers of electrons are taken in groups, about as wide as their heights' own spread.
    edges = np.unique(np.rint(np.linspace(0, math.sqrt(most), _GROUPS) ** 2))
    up_to = betainc(1 / excess, edges + 1, 1 / (1 + excess * eta))
    electrons = (edges[:-1] + 1 + edges[1:]) / 2
    top = most + 5 * math.sqrt(most * variance) + 14 * variance
    grid = np.linspace(0, math.sqrt(top), 300) ** 2
    below = gammainc(electrons / variance, grid[:, None] / variance) @ np.diff(up_to)
    return grid, up_to[0] + below
