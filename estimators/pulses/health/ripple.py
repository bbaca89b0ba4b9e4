"""A baseline that moves too fast to be followed, as under the ripple of a switching supply.

It is too slow to show as noise. But the signal then rests at many levels between the pulses, and
all but the lowest pass for small pulses.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.response import Response

# A quiet stretch lasts so many pulse widths, within these numbers of working samples.
_WIDTHS, _SHORTEST, _LONGEST = 3, 16, 32
# Its scatter about a straight line, over the noise. With less it is clipped or blanked.
_QUIET = (0.5, 1.15)
_FEWEST_STRETCHES = 40
# The tails of pulses lift some stretches, so the highest say least.
_SHARES = (0.15, 0.75)
# The limit in electron heights, and the share of the noise that pulses hidden in it add to that.
_LIMIT, _HIDDEN = 0.2, 0.8
# In more noise than this, stretches that are full of pulses pass for quiet.
_MOST_NOISE = 0.4


def ripple_of(windows: Array, response: Response) -> tuple[float, float]:
    """How far the quiet stretches' levels differ, in electron heights and over their limit."""
    length, noise = min(max(round(_WIDTHS * response.width), _SHORTEST), _LONGEST), response.noise
    levels = np.empty(windows.size // length)
    count = _quiet_levels(windows, length, noise, levels)
    if count < _FEWEST_STRETCHES or noise > _MOST_NOISE:
        return math.nan, 0.0
    levels = np.sort(levels[:count])
    low, high = np.interp([share * (count - 1) for share in _SHARES], np.arange(count), levels)
    spread = float(high - low)
    return spread, spread / (math.hypot(_LIMIT, _HIDDEN * noise) * (1 + 2 / count**0.5))


@kernel(reduces=True)
def _quiet_levels(windows: Array, length: int, noise: float, out: Array) -> int:
    """Write out the means of the quiet stretches, and return their number."""
    count, middle = 0, (length - 1) / 2
    least, most = (length - 2) * (_QUIET[0] * noise) ** 2, (length - 2) * (_QUIET[1] * noise) ** 2
    for k in range(len(windows)):
        for first in range(0, windows.shape[1] - length + 1, length):
            stretch, added, squares, tilt = windows[k, first:], 0.0, 0.0, 0.0
            for t in range(length):
                value = np.float64(stretch[t])
                added, squares, tilt = (
                    added + value,
                    squares + value**2,
                    tilt + value * (t - middle),
                )
            left = squares - added**2 / length - 12 * tilt**2 / (length * (length**2 - 1))
            out[count] = added / length
            count += least < left < most
    return count
