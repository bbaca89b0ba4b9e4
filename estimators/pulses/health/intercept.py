"""The gain at low yields, from how the pulses' height follows the specimen's brightness.

With S1 the sum of a visit's pulse heights and S2 that of their squares, Campbell's theorem gives

    E[S2] = gain (1 + spread^2) E[S1] + E[S1^2 - S2] / lam.

The beam does not know the specimen, so across its contrast the first coefficient can be told from
the second. Emission wider than Poisson's changes only the second, and dark pulses lower the first.

A visit's own noise must not pass for contrast, so its neighbours serve as instrumental variables.
The height of their pulses shows the specimen alone. Their sum shows it with less noise, but also
shows the beam, and so gives only an upper bound.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.campbell import square_gains
from estimators.pulses.health.spectrum import UNKNOWN, Figure
from estimators.pulses.response import Filter, Response

# The beam is fitted anew in each group of so many visits, whose scatter also gives the error.
_GROUP, _FEWEST_GROUPS = 256, 12
# The neighbours on each side hold about so many electrons, and are at most so many visits.
_ELECTRONS, _MOST_REACH = 100.0, 16
# In a visit of fewer pulse widths than this, those that it shares with the next one matter.
_SHORT_VISIT = 100
# The contrast must stand out from chance by so many standard deviations.
_LEAST_CONTRAST = 5.0
# The second term is right to this share, which leaves no figure at the yields of ions.
_MODEL_ERROR, _HIGHEST_YIELD = 0.03, 2.5


class InterceptFit:
    """The scatter is that of the signal from the filter `used`, or else from the wide one."""

    def __init__(
        self,
        response: Response,
        visit_samples: float,
        used: Filter | None = None,
        highest_yield: float = _HIGHEST_YIELD,
    ) -> None:
        used, self._highest_yield = used or response.wide, highest_yield
        self._area, self._noise = response.area * response.wide.gain, used.noise**2
        self._power, self._lost = square_gains(response, used, visit_samples)
        self._one = 1 + response.detector.height_spread**2
        self._skip = int(visit_samples < _SHORT_VISIT * response.width)

    def gains(self, moments: Array) -> tuple[Figure, Figure]:
        """Return the gain over the detector's, and its upper bound, from `LookSample.moments`."""
        samples, height, scatter = moments.T
        groups, used = len(moments) // _GROUP, samples > 2 * self._lost
        if np.count_nonzero(used) < _FEWEST_GROUPS * _GROUP:
            return UNKNOWN, UNKNOWN
        freedom = np.maximum(samples - self._lost, 1.0)
        first = (used * height / self._area).astype(float)
        second = used * (scatter - samples * self._noise) * samples / (freedom * self._power)
        electrons = float(first.sum())
        # With under an electron a visit, as in a drop-out, noise would pass for contrast.
        usual = float(second.sum(dtype=float)) / electrons if electrons > len(moments) else math.inf
        if not usual < self._one + self._highest_yield:
            return UNKNOWN, UNKNOWN
        reach = min(math.ceil(_ELECTRONS * len(moments) / electrons), _MOST_REACH)
        sums, weights = np.zeros((2, groups, 2)), np.empty((2, _GROUP))
        _weigh(used, first, second.astype(float), self._skip, reach, weights, sums)
        return self._solve(sums[0], usual), self._solve(sums[1], usual)

    def _solve(self, sums: Array, usual: float) -> Figure:
        """`usual` is S2 over S1, and each group has a row of their weighted `sums`."""
        (first, second), root = -sums.T, math.sqrt(len(sums))
        contrast = float(first.sum())
        if not contrast > _LEAST_CONTRAST * root * first.std(ddof=1):
            return UNKNOWN
        intercept = float(second.sum()) / contrast
        chance = root * float((second - intercept * first).std(ddof=1)) / contrast
        error = math.hypot(chance, _MODEL_ERROR * (usual - intercept))
        return Figure(intercept / self._one, error / self._one)


@kernel
def _weigh(
    used: Array, first: Array, second: Array, skip: int, reach: int, weights: Array, out: Array
) -> None:
    """Sum each group's S1 and S2 under both instruments, centred so that the beam's term goes."""
    for group in range(out.shape[1]):
        start, size = group * weights.shape[1], weights.shape[1]
        for k in range(start, start + size):
            # One electron more keeps both ratios finite in the dark.
            electrons = squares = 1.0
            visits = 1e-9
            for near in range(max(k - skip - reach, 0), min(k + skip + reach + 1, len(first))):
                if abs(near - k) > skip:
                    electrons += first[near]
                    squares += second[near]
                    visits += used[near]
            electrons = max(electrons, 1.0)
            weights[0, k - start] = squares / electrons
            weights[1, k - start] = math.log(electrons / max(visits, 1.0))
        for kind in range(2):
            pairs = centre = 0.0
            for k in range(start, start + size):
                pairs += first[k] ** 2 - second[k]
                centre += (first[k] ** 2 - second[k]) * weights[kind, k - start]
            if pairs > 0:
                for k in range(start, start + size):
                    weight = weights[kind, k - start] - centre / pairs
                    out[kind, group, 0] += weight * first[k]
                    out[kind, group, 1] += weight * second[k]
