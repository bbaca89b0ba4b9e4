"""`dt-joint`: each pixel's most likely yield and dose, from its own counts alone (paper, IV-B).

Where both derivatives of the likelihood vanish, lam eta = Y. That leaves a search along one curve,
on which the slope has the sign of M - lam (1 - exp(-eta)). The curve can have several peaks when
the counts are large, so it is scanned before the peaks are refined.

If the counts are no more spread out than Poisson's, as when none is above 1, the likelihood rises
for ever towards eta = 0 and lam = infinity. So lam stops at `lam_max`, and eta is then the estimate
for that dose. Empty pixels fall under the same rule, with eta = 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.derivatives import (
    log_likelihood,
)
from estimators.counts.dose_range import checked_dose
from estimators.counts.fit_eta import bounded_lam, fit_yield
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import (
    RATE_MAX,
    expand,
    particle_moments,
    touchard_table,
)
from estimators.counts.pairs import rough_dose
from estimators.frame.common import as_image
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate

# The default lam_max over the mean dose: far beyond any beam's drift, yet a number one can plot.
_HEADROOM = 10.0
# Steps of the scan in log eta. Peaks lie where eta divides the counts evenly, and the neighbouring
# peak for one particle more or fewer has merged with it by the time they are this close.
_SCAN_STEP = 0.05
# These narrow a step of the scan to under one part in a million.
_HALVINGS = 20


class _Point(NamedTuple):
    """A yield, the log likelihood there with lam = Y / eta, and whether that rises with eta."""

    eta: float
    value: float
    rising: bool


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Maximise each pixel's likelihood over eta and over lam up to `lam_max`."""
    lam_max = options.lam_max or _HEADROOM * (options.dose or rough_dose(histograms, geometry))
    lam_max = checked_dose(min(lam_max, RATE_MAX * geometry.n), geometry)
    eta, lam = np.zeros(histograms.visits), np.zeros(histograms.visits)
    _fit_all(touchard_table(), histograms, lam_max / geometry.n, eta, lam)
    lam *= geometry.n
    return Estimate(
        as_image(eta, histograms, geometry),
        as_image(lam, histograms, geometry),
        info={"lam_max": lam_max},
    )


@kernel
def _fit_all(
    table: Array, histograms: Histograms, rate_max: float, eta: Array, rate: Array
) -> None:
    for k in range(len(eta)):
        total, samples = histograms.total[k], histograms.samples[k]
        rate[k] = rate_max
        if total == 0:
            continue
        lam_max = bounded_lam(rate_max * samples, samples)
        capped = fit_yield(table, histograms, k, lam_max, math.log(lam_max / samples))
        eta[k] = capped.eta
        if is_saturated(histograms, k):
            continue
        best = _best_peak(table, histograms, k, total / lam_max)
        if best.value > _evaluate(table, histograms, k, capped.eta, lam_max)[0]:
            eta[k], rate[k] = best.eta, total / (best.eta * samples)


@kernel
def _best_peak(table: Array, histograms: Histograms, k: int, least: float) -> _Point:
    """Scan downwards from Y / hits: every hit needs a particle, so eta can be no larger."""
    best = _Point(least, -math.inf, False)
    most = min(histograms.total[k] / histograms.hits[k], ETA_MAX)
    if most <= least:
        return best
    best = upper = _on_curve(table, histograms, k, most)
    while upper.eta > least:
        # Below a yield of 1 the counts of different numbers of particles overlap too much to
        # make peaks of their own.
        step = _SCAN_STEP if upper.eta > 1 else 8 * _SCAN_STEP
        lower = _on_curve(table, histograms, k, max(upper.eta * math.exp(-step), least))
        if lower.rising and (not upper.rising or upper.eta == most):
            low, high = lower, upper
            for _ in range(_HALVINGS):
                middle = _on_curve(table, histograms, k, 0.5 * (low.eta + high.eta))
                low, high = (middle, high) if middle.rising else (low, middle)
            best = low if low.value > best.value else best
        upper = lower
    return best


@kernel
def _on_curve(table: Array, histograms: Histograms, k: int, eta: float) -> _Point:
    lam = histograms.total[k] / eta
    value, particles = _evaluate(table, histograms, k, eta, lam)
    return _Point(eta, value, particles < -lam * math.expm1(-eta))


@kernel(inline=True)
def _evaluate(
    table: Array, histograms: Histograms, k: int, eta: float, lam: float
) -> tuple[float, float]:
    """Return the log likelihood, less its constant, and M."""
    u = math.log(lam / histograms.samples[k]) - eta
    expansion = expand(table, histograms, k, u)
    value = log_likelihood(expansion, u, -lam * math.expm1(-eta), histograms.total[k], eta, 1.0)
    return value, particle_moments(expansion, u)[0]
