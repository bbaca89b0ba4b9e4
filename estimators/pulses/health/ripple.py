"""A baseline that moves too fast to be followed, as under the ripple of a switching supply.

It is too slow to show as noise. But the signal then rests at many levels between the pulses, and
all but the lowest pass for small pulses.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array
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
    stretches = windows[:, : windows.shape[1] // length * length].reshape(-1, length)
    time = np.arange(length, dtype=np.float32) - (length - 1) / 2
    levels = stretches.mean(axis=1)
    centred = stretches - levels[:, None]
    left = np.einsum("ij,ij->i", centred, centred) - np.square(centred @ time) / (time @ time)
    least, most = ((length - 2) * (share * noise) ** 2 for share in _QUIET)
    levels = levels[(least < left) & (left < most)]
    if len(levels) < _FEWEST_STRETCHES or noise > _MOST_NOISE:
        return math.nan, 0.0
    spread = float(np.ptp(np.quantile(levels, _SHARES)))
    return spread, spread / (math.hypot(_LIMIT, _HIDDEN * noise) * (1 + 2 / len(levels) ** 0.5))
