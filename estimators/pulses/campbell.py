"""Yield and particle rate by Campbell's theorem, which holds however thickly the pulses lie.

A particle's pulse has a mean height of eta and a mean square of eta (eta + 1 + spread^2). So the
variance of the signal over its mean gives the yield, and the mean then gives the rate. This is far
noisier than the table's equations. But it needs no first guess, and so it shows when the tracker
has stopped at a false root of theirs, or is still on its way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.response import Filter, Response
from estimators.pulses.sums import HEIGHT, SAMPLES, SQUARE

# Added to the yield, which is the difference of two figures near 1.4 when it is small.
_YIELD_MARGIN = 0.15


class Campbell(NamedTuple):
    """What one electron adds to a visit's sums.

    It adds `area` to the wide signal, of which the narrow one is `ratio` times as high on average,
    and `power` to the narrow one's squares. Taking out the visit's mean removes as much variance
    as `lost` samples have. `noise` is the narrow signal's variance without pulses.
    """

    area: float
    ratio: float
    power: float
    lost: float
    noise: float
    spread: float

    @classmethod
    def of(cls, response: Response, visit_samples: float) -> Campbell:
        wide, narrow = response.wide, response.narrow
        power, lost = square_gains(response, narrow, visit_samples)
        area, ratio = float(wide.apply(response.bank).sum(axis=1).mean()), narrow.gain / wide.gain
        return cls(area, ratio, power, lost, narrow.noise**2, response.detector.height_spread)


def square_gains(response: Response, used: Filter, visit_samples: float) -> tuple[float, float]:
    """Return `Campbell.power` and `Campbell.lost` for the signal of one filter."""
    pulses, ratio = response.wide.apply(response.bank), used.gain / response.wide.gain
    power = float(np.square(used.apply(response.bank)).sum(axis=1).mean())
    covariance = np.mean([np.correlate(pulse, pulse, "full") for pulse in pulses], axis=0)
    lags = abs(np.arange(len(covariance)) - len(covariance) // 2)
    return power, ratio**2 * float(covariance @ np.maximum(1 - lags / visit_samples, 0)) / power


@kernel
def rough_figures(campbell: Campbell, statistics: Array, eta: Array, rate: Array) -> None:
    """Give each of several equal runs of visits a yield and a rate per working sample.

    The yield is weighted by the electrons, so it errs high and the rate low. Where there is no
    signal, or the visits are too short to have a variance, the yield is NaN and the rate 0.
    """
    visits = len(statistics) // len(eta)
    for run in range(len(eta)):
        samples = electrons = freedom = scatter = 0.0
        for k in range(run * visits, (run + 1) * visits):
            own, height = np.float64(statistics[k, SAMPLES]), np.float64(statistics[k, HEIGHT])
            if own > 2 * campbell.lost:
                samples += own
                electrons += height
                freedom += own - campbell.lost
                scatter += statistics[k, SQUARE] - (campbell.ratio * height) ** 2 / own
        electrons /= campbell.area
        eta[run], rate[run] = np.nan, 0.0
        if electrons > 0:
            mean = electrons / samples
            variance = (scatter - samples * campbell.noise) / freedom / campbell.power
            eta[run] = variance / mean - 1 - campbell.spread**2
            rate[run] = mean / (max(eta[run], 0.0) + _YIELD_MARGIN)
