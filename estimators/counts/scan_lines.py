"""The direction of the scan lines, judged from the beam, which changes least along them.

Pairs of electrons in different samples, over pairs in the same sample, depend on the dose alone
(see `estimators.counts.pairs`), so the specimen's own grain does not count.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

BEAM_SIDE, BEAM_SAMPLES = 128, 256  # enough of a frame, and of a visit, to judge by
_SIDE = 16  # of the square tiles in which strips are compared
_SURE = 5.0  # standard errors
_CLEAR = 3.0  # how many times more the dose must vary between lines than along them


def middle(size: int, most: int) -> slice:
    return slice(max(size - most, 0) // 2, min((size + most) // 2, size))


def lines_run_across(visits: NDArray[Any], waveform: bool) -> bool | None:
    """For (rows, columns, n) values: True if the beam ran along the rows, False if down the
    columns, and None if it is too steady or too faint to tell.
    """
    rows, columns = (size // _SIDE for size in visits.shape[:2])
    if not rows or not columns:
        return None
    with np.errstate(all="ignore"):  # values that are no counts are refused later
        pairs = _pairs(visits[: rows * _SIDE, : columns * _SIDE].astype(float), waveform)
        tiles = pairs.reshape(2, rows, _SIDE, columns, _SIDE).swapaxes(2, 3)
        tiles = tiles[:, np.isfinite(tiles).all(axis=(0, 3, 4))]
        totals = tiles.sum(axis=(2, 3), keepdims=True)
        tiles = (tiles / totals)[:, (totals > 0).all(axis=(0, 2, 3))]
        (across, noise), (down, more_noise) = _stripes(tiles), _stripes(tiles.swapaxes(2, 3))
    margin = _SURE * math.sqrt(noise + more_noise)
    if across - down > margin and across > _CLEAR * down:
        return True
    return False if down - across > margin and down > _CLEAR * across else None


def _pairs(visits: NDArray[Any], waveform: bool) -> NDArray[Any]:
    """For each visit, the pairs in different samples and those in the same one."""
    if not waveform:
        sums, squares = visits.sum(axis=-1), np.square(visits).sum(axis=-1)
        return np.stack([np.square(sums) - squares, squares - sums])
    known = visits[np.isfinite(visits)]
    if not known.size:
        return np.full((2, *visits.shape[:2]), np.nan)
    # By Campbell's theorem they are the squared mean and the variance. Pulses skew the samples
    # away from the baseline.
    baseline = np.quantile(known, 0.1 if known.mean() > np.median(known) else 0.9)
    return np.stack([np.square(visits.mean(axis=-1) - baseline), visits.var(axis=-1)])


def _stripes(tiles: NDArray[Any]) -> tuple[float, float]:
    """How much the dose differs between the rows of each tile, and that figure's variance.

    It is the covariance of a row's even and odd pixels, whose counting noise is independent.
    """
    apart, together = (np.stack([t[..., ::2].sum(-1), t[..., 1::2].sum(-1)]) for t in tiles)
    # The mean of the denominator is added, so that dark strips say little.
    even, odd = (apart - together) / (np.abs(apart + together) + 1 / _SIDE)
    return float(np.sum(even * odd)), float(np.sum((even - odd) ** 4) / 12)
