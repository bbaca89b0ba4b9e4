"""Choosing the weight of total variation from the noisy image alone.

Stein's unbiased risk estimate (SURE) gives a denoiser's squared error without the truth, up to a
constant:  sum (f(z) - z)^2 + 2 sum variance df/dz.  The derivative comes from one random probe
(Ramani, Blu and Unser, 2008), which is seeded, so the same counts always give the same weight.
"""

from __future__ import annotations

import functools

import numpy as np

from estimators.jit import Array
from estimators.total_variation import Denoiser

# The risk is measured on at most 8 x 8 tiles of 32 x 32 pixels, spread evenly over the frame.
_TILES, _TILE = 8, 32
# Weights are tried in steps of this factor from the usual best, 0.7 over the noise.
_USUAL, _FACTOR, _MOST_STEPS = 0.7, 1.4, 5
# The probe, in standard deviations: far above rounding, and small enough to measure a derivative.
_PROBE = 0.05
_FIRST_SWEEPS, _SWEEPS = 24, 16


def sample_tiles(image: Array) -> Array:
    """Return a mosaic that represents the image at a bounded cost."""
    for axis, size in enumerate(image.shape):
        if size > _TILES * _TILE:
            starts = ((np.arange(_TILES) + 0.5) * size / _TILES - _TILE / 2).astype(int)
            image = image.take((starts[:, None] + np.arange(_TILE)).reshape(-1), axis)
    return image


def choose_weight(noisy: Array, variance: Array, counted: Array) -> float:
    """Return the weight for `Denoiser` with the least estimated error over the `counted` pixels."""
    noisy, variance = noisy.astype(np.float32), variance.astype(np.float32)
    deviation = np.sqrt(variance)
    probe = deviation * (2 * np.random.default_rng(0).integers(2, size=noisy.shape, dtype="i1") - 1)
    probed = noisy + np.float32(_PROBE) * probe
    plain, shaken = Denoiser(noisy), Denoiser(probed)
    usual = _USUAL / float(deviation[counted].mean())

    @functools.cache
    def risk(step: int) -> float:
        sweeps = _SWEEPS if risk.cache_info().currsize else _FIRST_SWEEPS
        plain.improve(noisy, variance, usual * _FACTOR**step, sweeps)
        shaken.improve(probed, variance, usual * _FACTOR**step, sweeps)
        image = plain.image
        terms = (image - noisy) ** 2 + (2 / _PROBE) * probe * (shaken.image - image)
        return float(terms.sum(dtype=np.float64, where=counted))

    direction = -1 if risk(-1) < risk(0) else 1
    best = min(direction, 0)
    while risk(best + direction) < risk(best):
        best += direction
        if abs(best) == _MOST_STEPS:
            return usual * _FACTOR**best
    below, here, above = risk(best - 1), risk(best), risk(best + 1)
    bend = below - 2 * here + above
    return usual * _FACTOR ** (best + (0.5 * (below - above) / bend if bend > 0 else 0.0))
