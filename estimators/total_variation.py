"""Denoising by isotropic total variation, for an image whose noise differs from pixel to pixel."""

from __future__ import annotations

import numpy as np

from estimators.jit import Array, kernel

# The primal step, as a share of each pixel's variance, and the over-relaxation (at most 2). With
# these, 30 sweeps bring micrographs within 1 % of the noise of the solution, at any useful weight.
_STEP = np.float32(0.12)
_RELAXATION = np.float32(1.8)
# Stands in for zero: values that decay towards a true zero turn subnormal, which is very slow.
_TINY = np.float32(1e-12)


class Denoiser:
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
    leap = np.zeros((2, width + 1), np.float32)
    spread = np.zeros((2, width + 1), np.float32)
    keep = np.float32(1 / (1 + _STEP))
    # Pock and Chambolle's condition for a graph in which no pixel has more than four edges.
    dual_step = np.float32(1 / (4 * _STEP))
    for _ in range(sweeps):
        for row in range(height + 1):
            if row < height:
                x, z, v = image[row], target[row], variance[row]
                sides, above, below = across[row], down[row], down[row + 1]
                ahead, padded = leap[row & 1], spread[row & 1]
                for j in range(width):
                    pull = sides[j + 1] - sides[j] + below[j] - above[j]
                    new = max((x[j] + _STEP * (z[j] + v[j] * pull)) * keep, _TINY)
                    ahead[j] = new + new - x[j]
                    x[j] += _RELAXATION * (new - x[j])
                for j in range(width):
                    padded[j] = v[j]
                ahead[width], padded[width] = ahead[width - 1], padded[width - 1]
            if row > 0:
                upper, lower = (row - 1) & 1, min(row, height - 1) & 1
                here, under, v, v_under = leap[upper], leap[lower], spread[upper], spread[lower]
                sides, below = across[row - 1], down[row]
                for j in range(width):
                    step = dual_step / (v[j] + max(v[j + 1], v_under[j]))
                    right = sides[j + 1] + step * (here[j + 1] - here[j])
                    downward = below[j] + step * (under[j] - here[j])
                    shrink = weight / max(np.sqrt(right * right + downward * downward), weight)
                    sides[j + 1] += _RELAXATION * (right * shrink - sides[j + 1])
                    below[j] += _RELAXATION * (downward * shrink - below[j])
