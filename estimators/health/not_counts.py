"""Recognise samples that are not electron counts at all, and say what they are instead.

Counts are a mixture of Poisson variables, whatever the specimen and the beam. So they have no
feature sharper than Poisson's, they vary at least as much within a visit, and some are 0.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.counts.histograms import ETA_MAX
from estimators.health.verdicts import ALTERED, CERTAIN, SUSPECTED

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.counts.misfit import Clipping

_FEWEST = 25  # samples, for a value to count as common
# The square root of a number of samples has a standard deviation of at most 1/2. Each of three
# neighbours is moved this far against a spike, which together makes over five of them.
_MARGIN = 1.75
_SHARP = 0.5  # milder spikes are left to the test of fit
_RARE = 0.01
_SPARSE = 0.25  # a signal with this share of zeros has no baseline
_SURE = 8.0  # standard deviations, as they would be at a large n
# Above this many particles a sample, under 2 % of the samples are empty. Only their variance then
# tells the beam, and any noisy signal has a variance.
_CROWDED = 4.0
_ABSURD = 16.0  # and nobody would record counts at this many
_ANALOGUE = "as in an analogue signal or a stack of ordinary micrographs"


class PairMoments(NamedTuple):
    """Electrons, their `pairs` within a sample, and the `excess` of those over chance."""

    electrons: float
    pairs: float
    excess: float


class Objection(NamedTuple):
    reason: str
    level: float = CERTAIN


def not_counts(
    pooled: Array, clipping: Clipping, moments: PairMoments, nominal_rate: float | None
) -> Objection | None:
    """Why the samples behind a pooled histogram cannot be counts, or None if they can.

    `nominal_rate` is the stated number of particles per sample.
    """
    hits = float(pooled[1:].sum())
    if hits < _FEWEST:
        return None
    if objection := _by_values(pooled, clipping, hits):
        return objection
    if clipping.share > _RARE and (clipping.ceiling or math.inf) < ETA_MAX:
        return None  # a low ceiling distorts the moments, and has a state of its own
    return _by_moments(pooled, moments, nominal_rate or 0.0)


def _by_values(pooled: Array, clipping: Clipping, hits: float) -> Objection | None:
    zeros = float(pooled[0])
    if pooled[1 : int(ETA_MAX) + 1].sum() < _RARE * hits and zeros > _SPARSE * (hits + zeros):
        return Objection(
            f"Every sample is 0 or above {ETA_MAX:g}: the bytes are in the other order, or the "
            "values were scaled up, as in an image or a digitiser's signal.",
            ALTERED,
        )
    if pooled[-1] > (1 - _RARE) * (hits + zeros):
        return Objection(f"Every sample is far above any count of electrons, {_ANALOGUE}.")
    spikes = _spikes(pooled)
    lowest = spikes[0] if spikes else 0
    if lowest and pooled[lowest] == hits:
        if not zeros:
            return Objection(f"Every sample is {lowest}: this is no signal of a working detector.")
        return Objection(
            f"The samples are only 0s and {lowest}s, as from a discriminator, and do not say how "
            "many electrons came together."
        )
    gain = _gain(pooled, [y for y in spikes if y != clipping.ceiling], clipping)
    if lowest and pooled[:lowest].sum() < _RARE * pooled[lowest] and lowest != clipping.ceiling:
        scaled = f", and {gain}" if gain else ""
        reason = f"No sample is below {lowest}: the counts have a baseline of {lowest}{scaled}."
        return Objection(reason, ALTERED)
    if gain:
        return Objection(f"The samples' values have regular gaps: the counts have {gain}.", ALTERED)
    return None


def _spikes(pooled: Array) -> list[int]:
    """The values above 0 that are too common for their neighbours: y! p(y) is log-convex."""
    common = (np.flatnonzero(pooled[1:-2] >= _FEWEST) + 1).tolist()
    spikes, samples = [], pooled[: max(common, default=0) + 2].tolist()
    for y in common:
        below, here, above = map(math.sqrt, samples[y - 1 : y + 2])
        most = ((below + _MARGIN) * (above + _MARGIN)) ** 2
        if most < _SHARP * (here - _MARGIN) ** 4 * y / (y + 1):
            spikes.append(y)
    return spikes


def _gain(pooled: Array, spikes: list[int], clipping: Clipping) -> str | None:
    """Words for a gain, which leaves values out."""
    values = np.flatnonzero(pooled[: clipping.ceiling or -1]).tolist()
    step = math.gcd(*(value - values[0] for value in values))
    # A count falls on such a lattice with a chance of about a half at most.
    if step > 1 and pooled[values].sum() - pooled[values].max(initial=0) >= 2 * _FEWEST:
        return f"a gain of {step}" + ", or their bytes in the other order" * (step == 256)
    if len(spikes) > 1 and pooled[spikes].sum() > pooled[1:].sum() / 20:
        return "a gain above 1"
    return None


def _by_moments(pooled: Array, moments: PairMoments, nominal_rate: float) -> Objection | None:
    electrons, pairs, excess = moments
    if pairs < _FEWEST**2:
        return None
    samples, margin = float(pooled.sum()), _SURE * math.sqrt(2 * pairs)
    # A few stuck pixels can rule the moments, so the values must bear these out.
    large = pooled[int(ETA_MAX) // 2 :].sum() > pooled[1:].sum() / 10
    if large and excess - margin > ETA_MAX * electrons:
        return Objection(f"The samples come in bursts of hundreds, {_ANALOGUE}.")
    if pooled[0] > _SPARSE * samples:
        return None
    if excess + margin < -0.25 * electrons:
        return Objection(f"A pixel's samples vary less than counts can, {_ANALOGUE}.")
    as_stated = nominal_rate > _CROWDED / 2 and pairs - excess < 3 * nominal_rate * (
        excess + margin
    )
    if as_stated or pooled[: int(_CROWDED)].sum() > samples / 2:
        return None
    # By Jensen's inequality, at least exp(-rate) of the samples hold no particle.
    rate = (pairs - excess) / excess if excess > 0 else math.inf
    due = samples * math.exp(-1.25 * rate)
    too_few_zeros = due > _FEWEST and pooled[0] < due / 8
    if rate > _CROWDED or too_few_zeros:
        return Objection(
            f"The samples are large and seldom 0, {_ANALOGUE}. If they are counts of many "
            "particles each, state the dose.",
            CERTAIN if rate > _ABSURD or too_few_zeros else SUSPECTED,
        )
    return None
