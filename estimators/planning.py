"""Planning a scan: the precision that a dose gives, and the dose or n that a precision needs.

A precision is a standard deviation over the true value, at the Cramér-Rao bound. Throughout, an `n`
of None stands for continuous time.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from scipy.optimize import brentq, minimize_scalar

from estimators.bounds import cramer_rao, fisher
from estimators.counts.likelihood import RATE_MAX
from estimators.options import Options

# The searches end here: far beyond any instrument, and far below any use.
_MOST, _LEAST_DOSE = 2**40, 1e-6


class Precision(NamedTuple):
    """Relative standard deviations."""

    eta: float
    lam: float


class Need(NamedTuple):
    """Settings that reach a goal or, if `reached` is False, that come closest with `precision`."""

    dose: float
    n: int | None
    precision: float
    reached: bool


def single_pixel(eta: float, dose: float, n: int | None, *, other_known: bool = False) -> Precision:
    """Return the precision from one pixel's own counts."""
    bound = cramer_rao(eta, dose, n=n)
    on_eta, on_lam = bound[2:] if other_known else bound[:2]
    return Precision(math.sqrt(on_eta) / eta, math.sqrt(on_lam) / dose)


def tracked(eta: float, dose: float, n: int | None, beam: Options, *, causal: bool) -> Precision:
    """Return the precision far into a scan of uniform yield, with an autoregressive beam."""
    (on_eta, mixed), _ = fisher(eta, dose, n=n)
    information = 1 / float(cramer_rao(eta, dose, n=n).lam)
    stationary, lost = (beam.variation * dose) ** 2, 1 - beam.correlation**2
    # The steady state of the Kalman recursion, P = a^2 P / (1 + P I) + (1 - a^2) sigma^2, with P
    # as a share of sigma^2.
    gain = stationary * information
    middle = lost * (1 - gain)
    share = 2 * lost / (middle + math.sqrt(middle * middle + 4 * gain * lost))
    variance = stationary / (1 / share + gain if causal else 2 / share + gain - 1)
    eta_variance = 1 / on_eta + (mixed / on_eta) ** 2 * variance
    return Precision(math.sqrt(eta_variance) / eta, math.sqrt(variance) / dose)


@dataclass(frozen=True)
class Goal:
    """A `wanted` precision, and the function of (dose, n) that should not exceed it."""

    precision: Callable[[float, int | None], float]
    wanted: float

    def by_dose(self) -> Need:
        """Find the least dose in continuous time."""
        return self._least_dose(None, _MOST)

    def by_dwell(self, rate: float) -> Need:
        """Find the shortest dwell at `rate` particles per sub-acquisition."""
        n = _least_whole(lambda n: self.precision(rate * n, n) <= self.wanted)
        return self._need(rate * n, n)

    def by_current(self, n: int) -> Need:
        """Find the least dose in `n` sub-acquisitions. Past some dose, particles crowd and blur."""
        limits = (math.log(_LEAST_DOSE), math.log(RATE_MAX * n * 0.999))
        best = minimize_scalar(
            lambda log_dose: math.log(max(self.precision(math.exp(log_dose), n), 1e-300)),
            bounds=limits,
            options={"xatol": 0.01},
        )
        return self._least_dose(n, math.exp(best.x))

    def by_sampling(self, dose: float) -> Need:
        """Find the least n for `dose`."""
        if self.precision(dose, None) >= self.wanted:
            return self._need(dose, None)
        n = _least_whole(lambda n: dose / n <= RATE_MAX and self.precision(dose, n) <= self.wanted)
        return self._need(dose, n)

    def _least_dose(self, n: int | None, most: float) -> Need:
        def shortfall(log_dose: float) -> float:
            return self.precision(math.exp(log_dose), n) - self.wanted

        low, high = math.log(_LEAST_DOSE), math.log(most)
        if shortfall(low) <= 0:
            return self._need(_LEAST_DOSE, n)
        if shortfall(high) > 0:
            return self._need(most, n)
        return self._need(math.exp(brentq(shortfall, low, high, xtol=1e-9) + 1e-8), n)

    def _need(self, dose: float, n: int | None) -> Need:
        precision = self.precision(dose, n)
        return Need(dose, n, precision, precision <= self.wanted)


def _least_whole(enough: Callable[[int], bool]) -> int:
    """Return the least n >= 2 that is `enough`, or the end of the search."""
    low, high = 1, 2
    while high < _MOST and not enough(high):
        low, high = high, 2 * high
    return bisect.bisect_left(range(high), True, lo=low + 1, key=enough)
