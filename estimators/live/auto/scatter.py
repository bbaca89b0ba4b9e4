"""Noticing a beam that varies faster than the tracker can follow.

The tracker then keeps to the mean and claims a narrow band. But each visit's evidence has a known
variance about the prediction, and what the tracker misses adds to it.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.health.limits import LOOK_VISITS
from estimators.results import Scatter

# The share by which the squared errors may exceed their expected variance. Simulated beams that
# the tracker does follow reach this.
_ALLOWANCE = 0.1
# Visits of few particles borrow their neighbours' yield, so a specimen's detail raises that share,
# by this figure over the effective particles of a visit.
_FOR_DETAIL = 0.5
# The least relative variation that is reported. A jumping beam's steps can pass for half of it.
_LEAST_VARIATION = 0.06
_SURE = 4.0  # standard errors
_FEWEST = 256  # visits; as many at the start are left out, as the tracker knows no beam yet
_LARGEST = 25.0  # squared standard deviations, so that no spike or jump can rule the sums

# Sums over visits: their squared errors over the variance due, the squares of those, what a
# relative variance of 1 would add to them, and the relative variance that the tracker claims.
_SUMS = ("visits", "error", "square", "gain", "claimed")


class ScatterWatch:
    """Judges the tracker's records, a segment at a time."""

    def __init__(self) -> None:
        self._current, self._previous, self._earlier = np.zeros((3, len(_SUMS)))
        self._seen = 0

    @property
    def caveats(self) -> list[str]:
        visits, error, _, gain, _ = self._earlier + self._previous + _if_too_fast(self._current)
        if not visits:
            return []
        found = Scatter(
            "the visits scatter as from a beam that varies faster than it can be followed, by "
            f"about {math.sqrt((error - visits) / gain):.0%}, in {visits:,.0f} of {self._seen:,} "
            "visits. `lam` and the error bars leave that out: check the source. At a low dose, a "
            "yield that changes sharply from pixel to pixel does the same, and biases beam and "
            "yield: raise the dose or the magnification."
        )
        found.visits = round(visits)
        return [found]

    def watch(self, records: Array, *, poor_fit: bool) -> None:
        """Take records that do not run over the end of a segment."""
        if poor_fit:
            # Faulty samples scatter too, and the judge finds them up to a segment late.
            self._current[:] = self._previous[:] = 0.0
        else:
            _add(records[max(_FEWEST - self._seen, 0) :], self._current)
        self._seen += len(records)
        if self._seen % LOOK_VISITS == 0:
            self._earlier += self._previous
            self._previous[:] = _if_too_fast(self._current)
            self._current[:] = 0.0


def _if_too_fast(sums: Array) -> Array:
    """The sums if they show more variation than the error bars hold, or else zeros."""
    visits, error, square, gain, claimed = sums.tolist()
    if visits >= _FEWEST:
        chance = _SURE * math.sqrt(max(square - error**2 / visits, 0.0))
        least = max(_LEAST_VARIATION**2, claimed / visits)
        allowance = _ALLOWANCE + _FOR_DETAIL * visits / gain
        if error - visits > max(allowance * visits + chance, least * gain):
            return sums
    return np.zeros_like(sums)


@kernel
def _add(records: Array, sums: Array) -> None:
    visits, errors, squares, gain, claimed = sums[0], sums[1], sums[2], sums[3], sums[4]
    for k in range(len(records)):
        record = records[k]
        exposure, lam = record["exposure"], record["predicted"]
        if exposure > 0:
            expected, relative_variance = exposure * lam, record["predicted_variance"] / (lam * lam)
            weight = 1.0 / (expected + relative_variance * expected * expected)
            error = min(weight * (record["count"] - expected) ** 2, _LARGEST)
            visits, errors, squares = visits + 1.0, errors + error, squares + error * error
            gain, claimed = gain + weight * expected * expected, claimed + relative_variance
    sums[0], sums[1], sums[2], sums[3], sums[4] = visits, errors, squares, gain, claimed
