"""A 3 x 3 bilateral filter, for the ripples that shrinkage leaves beside sharp edges."""

from __future__ import annotations

import numpy as np

from estimators.compiled.jit import Array, kernel

RANGE = np.float32(4.5)  # noise variances: a neighbour that differs by more counts for nothing
CORNER = np.float32(0.6)  # a corner's weight, where a side's is 1
# With this weight of like neighbours a pixel moves half way to them. In grain few are alike.
HALF_WAY = np.float32(3.3)
# Standard deviations by which a pixel may move in all. A lone pixel's power is spread over every
# frequency, so shrinkage would halve one that is far beyond doubt.
FURTHEST = np.float32(4.0)


@kernel
def smooth_row(
    above: Array, row: Array, below: Array, raw: tuple[Array, Array], around: Array, out: Array
) -> None:
    """The three rows have one more pixel at each end than `out`.

    `raw` holds the measured values and their variances, which are 0 where there is none. Heeding
    them beside the variance `around` removes the specks that pixels with very few particles leave.
    """
    value, own = raw
    one, zero = np.float32(1.0), np.float32(0.0)
    for x in range(len(out)):
        variance = max(around[x], own[x])
        centre, scale = row[x + 1], one / (RANGE * variance)
        change, weights = zero, zero
        for neighbour, nearness in (
            (above[x], CORNER), (above[x + 1], one), (above[x + 2], CORNER),
            (row[x], one), (row[x + 2], one),
            (below[x], CORNER), (below[x + 1], one), (below[x + 2], CORNER),
        ):  # fmt: skip
            step = neighbour - centre
            likeness = max(one - step * step * scale, zero)
            weight = nearness * likeness * likeness
            change, weights = change + weight * step, weights + weight
        smoothed = centre + change * weights / (weights * weights + HALF_WAY * HALF_WAY)
        limit = FURTHEST * np.sqrt(variance)
        limited = min(max(smoothed, value[x] - limit), value[x] + limit)
        out[x] = max(limited if own[x] > 0 else smoothed, zero)
