"""What the digitiser has done to a signal: its step, and the end of its range."""

from __future__ import annotations

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.calibration.result import Unresolved

# A value that recurs on a grid of more steps than this is taken for a continuous one.
_FINEST_GRID = 2**20
# Where the tallest pulses are fewer steps high than this, a baseline may well sit on one step.
_COARSE = 20
# With this share of the samples at the lowest level, the noise does not show the baseline.
_MOSTLY = 0.7
_FOOT = 0.01  # The foot of a pulse lies below this share of the tallest.
_AT_FOOT = 0.15  # Whole pulses have at least this share of their samples there.
# A peak below this share of the tallest is more likely noise than a pulse.
_TIP = 0.04


def resolution(levels: Array) -> float:
    """Return the spacing of the grid on which the sorted `levels` lie, or 0 if there is none."""
    gaps = np.diff(levels)
    # Volts that were stored with few digits lie only nearly on their grid.
    step = float(np.mean(gaps[gaps < 1.25 * gaps.min()]))
    close = gaps[gaps < 4.5 * step] / step
    regular = np.mean(np.abs(close - np.round(close)) < 0.1) > 0.9
    return step if regular and levels[-1] - levels[0] < _FINEST_GRID * step else 0.0


def bottomed(upright: Array, step: float) -> float:
    """Return the share of samples at the end of the range, on the baseline's side.

    The samples are consecutive, or NaN. Raise `Unresolved` if the baseline is far beyond that end.
    """
    level = upright[np.isfinite(upright)]
    level = level - level.min()
    share = float(np.mean(level == 0))
    if share < _MOSTLY:
        return share
    tallest = np.quantile(level[level > 0], 0.999) if share < 1 else 0.0
    if tallest <= _COARSE * step:
        return 0.0
    # Without noise too, the baseline is the lowest level there is. But then the pulses have tails,
    # and no tips of the noise stand between them.
    tails = np.mean(level[level > 0] <= max(_FOOT * tallest, 1.5 * step))
    peaks = np.maximum.reduceat(level, np.flatnonzero(np.diff(level > 0, prepend=False)))
    if tails < _AT_FOOT or np.median(peaks[peaks > 0]) < _TIP * tallest:
        raise Unresolved(
            f"{share:.0%} of the samples have the same value, so the baseline lies outside the "
            "digitiser's range; move its offset until the noise is seen whole"
        )
    return 0.0
