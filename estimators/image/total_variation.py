"""Denoising by isotropic total variation, for an image whose noise differs from pixel to pixel."""

from __future__ import annotations

import functools

import numpy as np

from estimators.compiled.jit import Array, kernel

# The primal step, as a share of each pixel's variance, and the over-relaxation (at most 2). With
# these, 30 sweeps bring micrographs within 1 % of the noise of the solution, at any useful weight.
_STEP = np.float32(0.12)
_RELAXATION = np.float32(1.8)
# Stands in for zero: values that decay towards a true zero turn subnormal, which is very slow.
_TINY = np.float32(1e-12)

# The risk is measured on at most 8 x 8 tiles of 32 x 32 pixels, spread evenly over the frame.
_TILES, _TILE = 8, 32
# Weights are tried in steps of this factor from the usual best, 0.7 over the noise.
_USUAL, _FACTOR, _MOST_STEPS = 0.7, 1.4, 5
# The probe, in standard deviations: far above rounding, and small enough to measure a derivative.
_PROBE = 0.05
_FIRST_SWEEPS, _SWEEPS = 24, 16


class TvDenoiser:
    """Minimises  sum (x - target)^2 / (2 variance) + weight TV(x)  over x >= 0.

    TV(x) sums the length of the forward-difference gradient, whose components are zero past the
    last row and column. The method is Chambolle and Pock's primal-dual iteration with a step for
    each pixel. Its state survives a change of target or weight, so a sequence of similar problems
    costs little more than one.
    """

    def __init__(self, start: Array) -> None:
        height, width = start.shape
        self._image = np.array(start, np.float32, order="C")
        # Each dual field has a border of zeros on both sides, so the sweep needs no edge cases.
        self._across = np.zeros((height, width + 1), np.float32)
        self._down = np.zeros((height + 1, width), np.float32)

    @property
    def image(self) -> Array:
        return self._image * (self._image > 2 * _TINY)

    def improve(self, target: Array, variance: Array, weight: float, sweeps: int) -> None:
        _sweep(
            self._image,
            self._across,
            self._down,
            np.ascontiguousarray(target, np.float32),
            np.ascontiguousarray(variance, np.float32),
            max(np.float32(weight), _TINY),
            sweeps,
        )


def gradient_length(image: Array) -> Array:
    """Return each pixel's share of the total variation."""
    squares = np.zeros_like(image)
    squares[:-1] = np.square(image[1:] - image[:-1])
    squares[:, :-1] += np.square(image[:, 1:] - image[:, :-1])
    return np.sqrt(squares, out=squares)


@kernel(allocates=True)
def _sweep(
    image: Array,
    across: Array,
    down: Array,
    target: Array,
    variance: Array,
    weight: np.float32,
    sweeps: int,
) -> None:
    height, width = image.shape
    # The duals of a row are updated right behind its pixels, while both are still in cache.
    extrapolated = np.zeros((2, width + 1), np.float32)
    spread = np.zeros((2, width + 1), np.float32)
    keep = np.float32(1 / (1 + _STEP))
    # Pock and Chambolle's condition for a graph in which no pixel has more than four edges.
    dual_step = np.float32(1 / (4 * _STEP))
    for _ in range(sweeps):
        for row in range(height + 1):
            if row < height:
                x, z, v = image[row], target[row], variance[row]
                sides, above, below = across[row], down[row], down[row + 1]
                ahead, padded = extrapolated[row & 1], spread[row & 1]
                for j in range(width):
                    divergence = sides[j + 1] - sides[j] + below[j] - above[j]
                    new = max((x[j] + _STEP * (z[j] + v[j] * divergence)) * keep, _TINY)
                    ahead[j] = new + new - x[j]
                    x[j] += _RELAXATION * (new - x[j])
                for j in range(width):
                    padded[j] = v[j]
                ahead[width], padded[width] = ahead[width - 1], padded[width - 1]
            if row > 0:
                upper, lower = (row - 1) & 1, min(row, height - 1) & 1
                here, under, v, v_under = (
                    extrapolated[upper],
                    extrapolated[lower],
                    spread[upper],
                    spread[lower],
                )
                sides, below = across[row - 1], down[row]
                for j in range(width):
                    step = dual_step / (v[j] + max(v[j + 1], v_under[j]))
                    right = sides[j + 1] + step * (here[j + 1] - here[j])
                    downward = below[j] + step * (under[j] - here[j])
                    shrink = weight / max(np.sqrt(right * right + downward * downward), weight)
                    sides[j + 1] += _RELAXATION * (right * shrink - sides[j + 1])
                    below[j] += _RELAXATION * (downward * shrink - below[j])


# Choosing the weight of total variation from the noisy image alone.
#
# Stein's unbiased risk estimate (SURE) gives a denoiser's squared error without the truth, up to a
# constant:  sum (f(z) - z)^2 + 2 sum variance df/dz.  The derivative comes from one random probe
# (Ramani, Blu and Unser, 2008), which is seeded, so the same counts always give the same weight.


def sample_tiles(image: Array) -> Array:
    """Return a mosaic that represents the image at a bounded cost."""
    for axis, size in enumerate(image.shape):
        if size > _TILES * _TILE:
            starts = ((np.arange(_TILES) + 0.5) * size / _TILES - _TILE / 2).astype(int)
            image = image.take((starts[:, None] + np.arange(_TILE)).reshape(-1), axis)
    return image


def choose_weight(noisy: Array, variance: Array, counted: Array) -> float:
    """Return the weight for `TvDenoiser` of least estimated error over the `counted` pixels."""
    noisy, variance = noisy.astype(np.float32), variance.astype(np.float32)
    deviation = np.sqrt(variance)
    probe = deviation * (2 * np.random.default_rng(0).integers(2, size=noisy.shape, dtype="i1") - 1)
    probed = noisy + np.float32(_PROBE) * probe
    plain, perturbed = TvDenoiser(noisy), TvDenoiser(probed)
    usual = _USUAL / float(deviation[counted].mean())

    @functools.cache
    def risk(step: int) -> float:
        sweeps = _SWEEPS if risk.cache_info().currsize else _FIRST_SWEEPS
        plain.improve(noisy, variance, usual * _FACTOR**step, sweeps)
        perturbed.improve(probed, variance, usual * _FACTOR**step, sweeps)
        image = plain.image
        terms = (image - noisy) ** 2 + (2 / _PROBE) * probe * (perturbed.image - image)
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
