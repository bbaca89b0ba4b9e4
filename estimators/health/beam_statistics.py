"""Figures over the latest segments. Each is None where the counts cannot tell it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from estimators.health.segments import CountSegment, Segment
from estimators.health.trend import MEDIAN_STEP

_SIGNIFICANT = 5.0  # standard deviations
_FEWEST_BINS = _SIGNIFICANT**2  # in fewer, no correlation is significant
_HOLDS_STEP = 2.0  # times the usual variance within a segment


def mean_dose(segments: Sequence[Segment]) -> float | None:
    known = [(each.mean, each.lit_visits) for each in segments if each.mean]
    if not known:
        return None
    return sum(mean * visits for mean, visits in known) / sum(visits for _, visits in known)


def mean_dose_sd(segments: Sequence[Segment]) -> float | None:
    """The standard error of `mean_dose` as the beam's long-run mean: mostly its wander."""
    means = [each.mean for each in segments if each.mean]
    return float(np.std(means, ddof=1)) / math.sqrt(len(means)) if len(means) > 2 else None


def mean_eta(segments: Sequence[Segment]) -> float | None:
    """Electrons per particle."""
    electrons = sum(each.electrons for each in segments if each.mean)
    particles = sum(
        each.mean * each.dwell_scale * each.lit_visits for each in segments if each.mean
    )
    return electrons / particles if particles else None


def signal_eta(segments: Sequence[CountSegment]) -> tuple[float, float] | None:
    """The mean yield of the pixels that the electrons came from, and its standard error.

    It needs no dose, so it is still known when the yield is too low to measure one.
    """
    electrons = sum(each.electrons for each in segments)
    if not electrons:
        return None
    pairs = max(sum(each.pairs for each in segments), 2.0)
    return sum(each.excess for each in segments) / electrons, math.sqrt(2 * pairs) / electrons


def variation(segments: Sequence[Segment], *, stepped: bool = False) -> float | None:
    """Standard deviation over mean. Medians keep two steps or a slow drift out of it.

    Once the beam has `stepped`, too few other changes are left for their median to be sure. Only
    what nearly all of them reach is then counted.
    """
    within = [each.variance for each in segments if each.variance is not None]
    if not within:
        return None
    usual = median(within)
    known = [(each.mean, each.variance or 0.0) for each in segments if each.mean]
    steps = [abs(math.log(after / before)) for (before, _), (after, _) in pairwise(known)]
    between = median(steps) if len(steps) > 4 else 0.0
    # A step within a segment shows on both its sides, so two such steps would move the median.
    if between and (widest := max(known, key=lambda each: each[1]))[1] > _HOLDS_STEP * usual:
        k = known.index(widest)
        between = min(between, median(steps[: max(k - 1, 0)] + steps[k + 1 :]))
    if between and stepped:
        between = min(between, sorted(steps)[len(steps) // 4])
    return math.sqrt(max(usual + (between / MEDIAN_STEP) ** 2, 0.0))


def fast_variation(segments: Sequence[Segment]) -> float | None:
    known = [each.fast_variance for each in segments if each.fast_variance is not None]
    return math.sqrt(max(median(known), 0.0)) if len(known) > 2 else None


def correlation_visits(segments: Sequence[Segment]) -> float | None:
    """The lag at which the beam's autocorrelation has fallen to 1/e."""
    traces = [each.trace for each in segments if each.mean]
    if sum(len(trace.lam) for trace in traces) < _FEWEST_BINS:
        return None
    lam = np.concatenate([trace.lam for trace in traces])
    visits_per_bin = sum(float(trace.visits.sum()) for trace in traces) / len(lam)
    change = lam - lam.mean()
    size = 2 ** (2 * len(lam)).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(change, size)) ** 2)[: len(lam) // 2]
    # Lag 0 holds the counting noise, so the decay is followed from lag 1.
    if covariance[1] <= _SIGNIFICANT * covariance[0] / math.sqrt(len(lam)):
        return None
    decay = covariance[1:] / covariance[1]
    below = np.flatnonzero(decay < 1 / math.e)
    if not len(below):
        return None
    lag = int(below[0])
    overshoot = (1 / math.e - decay[lag]) / (decay[lag - 1] - decay[lag])
    return float(lag - overshoot) * visits_per_bin


def jumps(
    segments: Sequence[Segment], levels: tuple[float, ...], correlation: float | None
) -> dict[str, Any]:
    """Where the beam really sits near the `levels` it is said to have, and how often it moves."""
    traces = [each.trace for each in segments if each.mean]
    if len(levels) < 2 or not traces:
        return {}
    lam, visits, _ = (np.concatenate(column) for column in zip(*traces, strict=True))
    nearest = np.searchsorted([(low + high) / 2 for low, high in pairwise(sorted(levels))], lam)
    seen = [nearest == level for level in np.unique(nearest)]
    occupancy = [float(visits[here].sum() / visits.sum()) for here in seen]
    # Counting the crossings would count noise too. A chain that draws its level afresh once in a
    # correlation time has the right autocorrelation, and each draw is a jump with this chance.
    chance = 1 - sum(share**2 for share in occupancy)
    return {
        "levels": [float(np.median(lam[here])) for here in seen],
        "occupancy": occupancy,
        "jumps_per_visit": chance / correlation if correlation else None,
    }
