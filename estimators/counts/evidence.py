"""What one visit says about the beam, with its yield unknown.

A visit is reduced to a `count` and an `exposure` that behave like a Poisson observation: the
count has mean and variance exposure x lam. At high yield these are simply the particles and 1.
The count is exposure x guess + score, where the score has mean zero when the guess is right.
Maximising the yield out does not give such a score, so it is found in one of three ways:

- Many particles: the profile score less its first-order bias.
- Few particles, high yield: an empty visit most likely means that no particle came, which the
  profile score cannot see. The recent yield enters as a prior worth one particle.
- Few particles, low yield: pairs of electrons. Those in different sub-acquisitions are lam times
  as many as those from one particle, on average and for any yield.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
    dose_information,
    yield_information,
)
from estimators.counts.fit_eta import fit_yield, newton_fit
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import excess_of, zero_exponent
from estimators.counts.pairs import visit_pairs

# From this many particles on, the corrected profile score is within 1 %, in simulation.
MANY_PARTICLES = 6.0
# From this many electrons per hit (a yield of 1.8) on, the score with a prior is within about 4 %.
_BRIGHT_HIT = 2.2
# Wide emission needs this many more electrons per hit for each unit of its excess.
_PER_EXCESS = 1.2
# Empty visits that together should have shown this many particles mean no signal, not a weak beam.
_SILENCE = 7.0
# Non-empty visits that the recent yield, and the loss to pile-up, are averaged over.
_YIELD_MEMORY, _PILE_UP_MEMORY = 8.0, 256.0
# At a sharp edge into the dark, the recent yield is too high, and the few electrons would be put
# down to a weak beam. So a CUSUM tests it against this yield,
_DIM_YIELD = 0.7
# and at this log likelihood ratio its weight is cut to that of a single hit.
_DIMMED = 5.0

RECENT = np.dtype(
    [
        ("electrons", "f8"),
        ("hits", "f8"),
        ("silence", "f8"),  # Particles expected since the last electron.
        ("dimming", "f8"),  # A CUSUM of the evidence that the yield has dropped.
        ("observed", "f8"),  # Information on lam that the visits had,
        ("ideal", "f8"),  # and that they would have had without pile-up.
        ("anchor", "f8"),  # The beam at which profiles are fitted ahead, or 0 if they are not,
        ("anchored", "i8"),  # and for how many more visits.
    ]
)


class Evidence(NamedTuple):
    score: float
    exposure: float


class Profile(NamedTuple):
    """A visit's corrected profile `score`, and its information on lam, relative to the most.

    The `ideal` information is that expected without pile-up. A score of NaN means not known.
    """

    score: float
    ideal: float
    observed: float


@kernel(inline=True)
def weigh_visit(
    table: Array, histograms: Histograms, k: int, lam: float, profile: Profile, recent: Any
) -> Evidence:
    """Return visit k's evidence about a guess `lam` of its particles, and update `recent`.

    The `profile` at that guess is worked out here unless it is known.
    """
    total, hits = histograms.total[np.uint64(k)], histograms.hits[np.uint64(k)]
    if total > ETA_MAX and is_saturated(histograms, k):
        return Evidence(0.0, 0.0)
    # A visit far fuller than the guess shows that the beam is no longer weak.
    if lam >= MANY_PARTICLES or hits > 3.0 * MANY_PARTICLES:
        if math.isnan(profile.score):
            profile = _fit_profile(table, histograms, k, lam)
        evidence = Evidence(0.0, 0.0) if math.isnan(profile.score) else _weighed(profile, recent)
    else:
        evidence = _sparse(table, histograms, k, lam, recent)
    if total > 0:
        recent["electrons"] += total - recent["electrons"] / _YIELD_MEMORY
        recent["hits"] += hits - recent["hits"] / _YIELD_MEMORY
        recent["silence"] = 0.0
    return evidence


@kernel(inline=True)
def rough_lam(total: float, hits: float) -> float:
    """Guess lam from one non-empty visit: at low yield a share eta / 2 of the hits are doubles."""
    return max(hits, total * hits / (2.0 * (total - hits) + 1.0))


@kernel(inline=True)
def _efficiency(unseen: float, singles: float) -> float:
    """Return lam over its Cramér-Rao bound with eta unknown, in continuous time.

    `unseen` and `singles` are the shares of the particles that free no electron and one.
    """
    return max((1.0 - unseen - singles) / (1.0 - singles), 0.0)


@kernel(inline=True)
def _bias(singles: float, excess: float) -> float:
    """Return the mean of the profile score at the true lam, to first order."""
    return 0.5 * (1.0 + excess) * singles / (1.0 - singles) ** 2


@kernel(inline=True)
def profile_of(fit: YieldFit, total: float, lam: float, excess: float) -> Profile:
    singles = fit.eta * fit.s_slope * fit.unseen
    score = fit.mean - lam * (1.0 - fit.unseen) - _bias(singles, excess)
    d = differentiate(fit, total, lam)
    observed = lam * dose_information(d, 1.0 / yield_information(d))
    is_inside = (fit.eta > 0.0) & (fit.eta < 0.999 * ETA_MAX)
    return Profile(score if is_inside else math.nan, _efficiency(fit.unseen, singles), observed)


@kernel
def _fit_profile(table: Array, histograms: Histograms, k: int, lam: float) -> Profile:
    fit = fit_yield(table, histograms, k, lam, math.log(lam / histograms.samples[k]))
    return profile_of(fit, histograms.total[k], lam, excess_of(table))


@kernel(inline=True)
def _weighed(profile: Profile, recent: Any) -> Evidence:
    score, ideal, observed = profile
    # The share of the information that survives pile-up comes from earlier visits, since a
    # weight that depended on this visit's own noise would bias the filter.
    share = min(max((recent["observed"] + 0.1) / (recent["ideal"] + 0.1), 1e-3), 1.0)
    recent["observed"] += min(max(observed, -2.0), 2.0) - recent["observed"] / _PILE_UP_MEMORY
    recent["ideal"] += ideal - recent["ideal"] / _PILE_UP_MEMORY
    return Evidence(score, ideal * share)


@kernel
def _sparse(table: Array, histograms: Histograms, k: int, lam: float, recent: Any) -> Evidence:
    total, samples = histograms.total[k], histograms.samples[k]
    if recent["hits"] == 0 or (total == 0 and recent["silence"] > _SILENCE):
        return Evidence(0.0, 0.0)
    per_hit, excess = recent["electrons"] / recent["hits"], excess_of(table)
    eta = _recent_yield(per_hit, excess)
    unseen = math.exp(-zero_exponent(eta, excess))
    recent["silence"] += lam * (1.0 - unseen)
    if per_hit < _BRIGHT_HIT + _PER_EXCESS * excess:
        return _from_pairs(histograms, k, lam, eta, excess)
    if total > 0:
        _watch_for_edge(total, histograms.hits[k], eta, unseen, excess, recent)
    start = min((total + eta) / (histograms.hits[k] + 1.0 + lam * unseen), ETA_MAX)
    fit = newton_fit(table, histograms, k, lam, math.log(lam / samples), start, eta)[0]
    singles = unseen * eta / (1.0 + excess * eta)
    exposure = _efficiency(unseen, singles) / (1.0 + 0.5 * lam / samples)
    score = fit.mean - lam * (1.0 - fit.unseen)
    if excess:
        # The prior was chosen for Poisson emission, and leaves this share of any further bias.
        further = _bias(singles, excess) - _bias(eta * math.exp(-eta), 0.0)
        score -= further * (lam / (lam + 1.0)) ** 2
    return Evidence(score, exposure)


@kernel(inline=True)
def _watch_for_edge(
    total: float, hits: float, eta: float, unseen: float, excess: float, recent: Any
) -> None:
    """Weigh a dim yield against `eta`, by the electrons in a hit, which the beam leaves alone."""
    dim = math.exp(-zero_exponent(_DIM_YIELD, excess))
    per_electron = _DIM_YIELD * (1.0 + excess * eta) / (eta * (1.0 + excess * _DIM_YIELD))
    per_hit = dim * (1.0 - unseen) / (unseen * (1.0 - dim))
    ratio = total * math.log(per_electron) + hits * math.log(per_hit)
    recent["dimming"] = max(recent["dimming"] + ratio, 0.0)
    if recent["dimming"] > _DIMMED:
        recent["electrons"], recent["hits"], recent["dimming"] = eta, 1.0, 0.0


@kernel(inline=True)
def _recent_yield(per_hit: float, excess: float) -> float:
    """Return nearly the root of eta / (1 - exp(-s)) = per_hit."""
    eta = min(max(per_hit - per_hit**-1.5, 0.05), ETA_MAX)
    for _ in range(3 if excess else 0):
        unseen = math.exp(-zero_exponent(eta, excess))
        slope = 1.0 - per_hit * unseen / (1.0 + excess * eta)
        eta = max(eta - (eta - per_hit * (1.0 - unseen)) / max(slope, 0.01), 0.05)
    return eta


@kernel(inline=True)
def _from_pairs(histograms: Histograms, k: int, lam: float, eta: float, b: float) -> Evidence:
    apart, together = visit_pairs(histograms, k)
    together /= 1.0 + b
    # The slope of apart - lam x together over its variance, and a limit for a lone bright pixel.
    alone = (eta * eta * (1.0 + b + 2.0 * b * b) + 4.0 * eta * b + 2.0) / (1.0 + b)
    scale = 1.0 / (lam * alone + 2.0 * (1.0 + (1.0 + b) * eta) ** 2)
    limit = 4.0 + 2.0 * lam
    return Evidence(min(max(scale * (apart - lam * together), -limit), limit), scale * lam * eta**2)
