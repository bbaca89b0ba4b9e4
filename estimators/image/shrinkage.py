"""Denoising of a tile of patches, by shrinking the Fourier transform of each patch.

The constants were fitted to the built-in specimen and eight of scikit-image's pictures.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.image.patches import (
    BACK_DOWN,
    BOTH_DOWN,
    DOWN,
    FLAT,
    FLAT_ALONG,
    FREQUENCIES,
    HALF,
    LANES,
    PATCH,
    REACH,
    SPAN,
    TILE,
    VARIANCE,
    add_combination,
    analyse,
    synthesise,
)

# A frequency's power over the noise's is averaged with that of its four neighbours. High
# frequencies hold signal more rarely, and need more evidence.
OWN, BESIDE, FALL = np.float32(0.24), np.float32(0.08), 0.6
# Grain, which is texture as fine as the noise, raises all high frequencies a little and none
# enough. Their mean power is therefore followed down the image, and its excess is let through.
# It must show in the patch itself too, or noise would be let through below every sharp edge.
GRAIN_FREQUENCY, GRAIN_MEMORY = 0.4, np.float32(0.75)
GRAIN_CAP, GRAIN_ONSET, GRAIN_WEIGHT = np.float32(12.0), np.float32(1.35), np.float32(1.1)

_RADIUS = np.hypot(FREQUENCIES[:, None], FREQUENCIES)
_PRIOR = ((1 + 16 * _RADIUS) ** -FALL).astype(np.float32)
_IS_HIGH = _RADIUS > GRAIN_FREQUENCY
_GRAIN_SHARE = (_IS_HIGH / (2 * _IS_HIGH.sum())).astype(np.float32)
_ONE, _LEAST, _MOST = np.float32(1.0), np.float32(1e-3), np.float32(1e4)


class Workspace(NamedTuple):
    """One tile of a strip: its transform down the columns, and then that of its patches."""

    lines: Array
    tile: Array


def new_workspace() -> Workspace:
    return Workspace(np.zeros((PATCH + 2, SPAN), np.float32), np.zeros(1, TILE))


@kernel
def shrink_tile(
    pixels: Array, space: Workspace, grain: Array, age: int, sums: Array, left: int
) -> None:
    """Add denoised patches to `sums[0]` from column `left` on, and their weights to `sums[1]`.

    `pixels` holds the tile's values and then their variances. `grain` is that of the patches above,
    in `age` strips. `space.lines[VARIANCE]` is left with the variance around each column.
    """
    lines = space.lines
    for v in range(PATCH + 2):
        lines[v] = 0.0
        add_combination(DOWN[v], pixels[1 if v == VARIANCE else 0], lines[v])
    analyse(lines, space.tile)
    new_share = (1 - GRAIN_MEMORY) / (1 - GRAIN_MEMORY ** np.float64(age + 1))
    _measure(space.tile, grain, np.float32(new_share))
    _shrink(space.tile)
    synthesise(space.tile, lines)
    for row in range(REACH):
        add_combination(BACK_DOWN[PATCH - REACH + row], lines, sums[0, row, left : left + SPAN])
        window, weights = BOTH_DOWN[PATCH - REACH + row], sums[1, row, left : left + SPAN]
        for x in range(len(weights)):
            weights[x] += window * lines[PATCH, x]


@kernel(inline=True)
def _waves(tile: Any, v: int, u: int, lane: int) -> tuple[Any, Any, Any, Any]:
    """Two complex amplitudes, one for each diagonal, of the patch less its mean."""
    spectrum, mean = tile["spectrum"], tile["mean"][lane]
    cos_cos = spectrum[v, u, lane] - mean * FLAT[v, u]
    sin_cos = spectrum[v + HALF, u, lane] - mean * FLAT[v + HALF, u]
    # The window along the row is even, so a flat patch has no sines there.
    cos_sin, sin_sin = spectrum[v, u + HALF, lane], spectrum[v + HALF, u + HALF, lane]
    return cos_cos - sin_sin, sin_cos + cos_sin, cos_cos + sin_sin, sin_cos - cos_sin


@kernel
def _measure(space: Array, grain: Array, new_share: np.float32) -> None:
    """Find each wave's power over the noise's, and bring `grain` up to date."""
    tile = space[0]
    power, high = tile["power"], tile["grain"]
    high[:] = 0.0
    for v in range(HALF):
        for u in range(HALF):
            for lane in range(LANES):
                a, b, c, d = _waves(tile, v, u, lane)
                one = power[0, v, u, lane] = (a * a + b * b) * tile["precision"][lane]
                other = power[1, v, u, lane] = (c * c + d * d) * tile["precision"][lane]
                high[lane] += _GRAIN_SHARE[v, u] * (min(one, GRAIN_CAP) + min(other, GRAIN_CAP))
    for lane in range(LANES):
        grain[lane] = (_ONE - new_share) * grain[lane] + new_share * high[lane]
        high[lane] = GRAIN_WEIGHT * max(min(grain[lane], high[lane]) - GRAIN_ONSET, np.float32(0.0))


@kernel(inline=True)
def _gain(tile: Any, side: int, v: int, u: int, lane: int) -> Any:
    power, other, last = tile["power"], 1 - side, HALF - 1
    # Past the lowest and the highest frequency lie those of the other diagonal.
    beside = power[side if v else other, max(v - 1, 0), u, lane]
    beside += power[side if v < last else other, min(v + 1, last), u, lane]
    beside += power[side if u else other, v, max(u - 1, 0), lane]
    beside += power[side if u < last else other, v, min(u + 1, last), lane]
    evidence = (OWN * power[side, v, u, lane] + BESIDE * beside) * _PRIOR[v, u]
    evidence = min(evidence + _LEAST, _MOST)
    evidence *= evidence
    signal = evidence * evidence + tile["grain"][lane]
    return signal / (signal + _ONE)


@kernel
def _shrink(space: Array) -> None:
    tile = space[0]
    spectrum, kept, half = tile["spectrum"], tile["weight"], np.float32(0.5)
    kept[:] = 0.0
    for v in range(HALF):
        for u in range(HALF):
            for lane in range(LANES):
                one, other = _gain(tile, 0, v, u, lane), _gain(tile, 1, v, u, lane)
                kept[lane] += one * one + other * other
                a, b, c, d = _waves(tile, v, u, lane)
                a, b, c, d = half * one * a, half * one * b, half * other * c, half * other * d
                mean = tile["mean"][lane]
                spectrum[v, u, lane] = c + a + mean * FLAT[v, u]
                spectrum[v + HALF, u, lane] = b + d + mean * FLAT[v + HALF, u]
                spectrum[v, u + HALF, lane], spectrum[v + HALF, u + HALF, lane] = b - d, c - a
    for u in range(PATCH):
        spectrum[PATCH, u] = FLAT_ALONG[u]  # so that the weights come out as one more line
    # A patch that had little noise, or kept little of it, counts for more.
    for lane in range(LANES):
        kept[lane] = tile["precision"][lane] / np.sqrt(half + kept[lane])
