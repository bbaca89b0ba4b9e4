"""The value, slopes and curvatures of one visit's log likelihood, which every fit shares.

`likelihood` defines the symbols, and gives G with its derivatives M and V. These functions are
inlined, so a caller pays only for the fields that it reads, and a loop over them still vectorises.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from estimators.compiled.jit import kernel
from estimators.counts.likelihood import Expansion, touchard_sum

# A peak with a smaller share of the curvature that Poisson counts would give is taken as flat.
_FLAT_SHARE = 0.05


class YieldFit(NamedTuple):
    """A yield `eta`, and what the likelihood's derivatives there are made of.

    `mean` and `variance` are M and V, those of the particles that freed an electron. `unseen` is
    exp(-s), the share that free none. `s_slope` is ds / d eta, which is 1 for Poisson emission.
    """

    eta: float
    mean: float
    variance: float
    unseen: float
    s_slope: float


class LikelihoodDerivatives(NamedTuple):
    """The gradient of log L and its negated Hessian.

    With wide emission, `eta_curvature` leaves out a term that vanishes where `eta_score` does.
    """

    eta_score: float
    lam_score: float
    eta_curvature: float
    lam_curvature: float
    coupling: float  # the mixed derivative
    # What `eta_curvature` would be for Poisson counts, and the least that is not flat.
    poisson_curvature: float
    flat_curvature: float
    # The expected number of particles, seen or not, and its slope in u.
    particles: float
    particles_slope: float
    # Y - eta x particles, and minus its slope in eta. It has the same root as `eta_score` but is
    # nearly straight, so Newton's method needs fewer steps on it.
    residual: float
    residual_slope: float


@kernel(inline=True)
def s_slope_at(eta: float, excess: float) -> float:
    return 1.0 / (1.0 + excess * eta) if excess else 1.0


@kernel(inline=True)
def differentiate(fit: YieldFit, total: float, lam: float) -> LikelihoodDerivatives:
    """Differentiate at (`fit.eta`, `lam`) the log likelihood of a visit with `total` electrons."""
    eta, mean, variance, unseen, s_slope = fit
    per_eta, per_lam = 1.0 / eta, 1.0 / lam
    particles, particles_slope = mean + lam * unseen, variance + lam * unseen
    poisson = s_slope * total * per_eta * per_eta
    return LikelihoodDerivatives(
        eta_score=s_slope * (total * per_eta - particles),
        lam_score=mean * per_lam - (1.0 - unseen),
        eta_curvature=poisson - s_slope * s_slope * particles_slope,
        lam_curvature=(mean - variance) * per_lam * per_lam,
        coupling=s_slope * (unseen + variance * per_lam),
        poisson_curvature=poisson,
        flat_curvature=_FLAT_SHARE * poisson,
        particles=particles,
        particles_slope=particles_slope,
        residual=total - eta * particles,
        residual_slope=particles - eta * s_slope * particles_slope,
    )


@kernel(inline=True)
def yield_information(d: LikelihoodDerivatives) -> float:
    """Return a non-empty visit's information on eta, held above zero where the peak is flat."""
    return max(d.eta_curvature, d.flat_curvature)


@kernel(inline=True)
def dose_information(d: LikelihoodDerivatives, eta_variance: float) -> float:
    """Return the information on lam with eta unknown. `eta_variance` is 1 / `yield_information`."""
    return d.lam_curvature - d.coupling * d.coupling * eta_variance


@kernel(inline=True)
def dose_terms(expansion: Expansion, u: float, seen: float) -> float:
    """Return the terms of log L that depend on the dose. `seen` is lam (1 - exp(-s))."""
    return touchard_sum(expansion, u) - seen


@kernel(inline=True)
def log_likelihood(
    expansion: Expansion, u: float, seen: float, total: float, eta: float, s_slope: float
) -> float:
    """Return log L, less its constant."""
    return dose_terms(expansion, u, seen) + total * math.log(eta * s_slope)
