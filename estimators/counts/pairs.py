"""The beam measured from the counts alone, with no model of the beam or of the specimen.

Electrons of one particle share a sample, so pairs of electrons tell the dose. For one visit,

    E[pairs in different samples] = lam**2 * eta**2 * (1 - 1/n)
    E[pairs in the same sample]   = lam * eta**2 + lam**2 * eta**2 / n

Both scale with eta**2. Summed over neighbouring visits, the ratio of `apart` (expectation
lam**2 * eta**2) to `together` (lam * eta**2) is therefore lam, whatever the yields are and however
few particles a visit holds. It is noisier than a filter's estimate, but no prior pulls it and
its errors are independent from bin to bin, which is what judging a beam needs. Emission
with an excess b makes the second 1 + b times as large.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import LAM_MIN, RATE_MAX
from estimators.geometry import Geometry

GROUP_VISITS = 16

# A bin closes once it gives lam to about 10 %, which keeps the ratio's bias near 1 %.
_BIN_HITS = 150
_BIN_PAIRS = 200
_BIN_SAMPLES = 256
_LONGEST_BIN = 128  # groups; over more than this the beam itself would have moved on
_FEWEST_BINS = 8
_LONGEST_USEFUL_BIN = 400  # visits; longer ones average the paper's beams' variation away

# Fast variation is what the beam does within this many visits. Only short bins resolve it.
_FAST_VISITS = 128
_FAST_BIN_VISITS = 48
_FEWEST_FAST_BINS = 200


@kernel(inline=True)
def split_pairs(squared_total: Any, squares: Any, electrons: Any, samples: Any) -> tuple[Any, Any]:
    """Return `apart` and `together`, from the squared sum, the sum of squares and the sum.

    It is linear in those, so they may be sums over several visits.
    """
    by_chance = (squared_total - squares) / np.maximum(samples - 1.0, 1.0)
    return by_chance * samples, squares - electrons - by_chance


@kernel(inline=True)
def visit_pairs(histograms: Histograms, k: int) -> tuple[float, float]:
    """Return visit k's pairs `apart` and `together`."""
    total, squares = histograms.total[k], 0.0
    for i in range(histograms.start[k], histograms.start[k + 1]):
        squares += float(histograms.value[i]) ** 2 * histograms.count[i]
    return split_pairs(total * total, squares, total, histograms.samples[k])


def all_pairs(h: Histograms) -> tuple[Array, Array]:
    """Return `visit_pairs` of every visit. It is seldom needed, so it is not compiled."""
    entries = slice(h.start[0], h.start[-1])
    running = np.cumsum(np.append(0.0, h.value[entries].astype(float) ** 2 * h.count[entries]))
    squares = np.diff(running[h.start - h.start[0]])
    return getattr(split_pairs, "py_func", split_pairs)(h.total**2, squares, h.total, h.samples)


class PairSums(NamedTuple):
    """Sums over successive groups of `GROUP_VISITS` visits. `apart` is per nominal dwell."""

    hits: Array
    electrons: Array
    pairs: Array
    together: Array
    apart: Array

    @classmethod
    def zeros(cls, groups: int) -> PairSums:
        return cls(*np.zeros((len(cls._fields), groups)))

    def cut(self, first: int, end: int) -> PairSums:
        return PairSums(*(column[first:end] for column in self))

    def as_poisson(self, excess: float) -> PairSums:
        """The sums that Poisson emission would have given in place of one with this `excess`.

        Its particles differ more, so each hit tells less.
        """
        own = self.together / (1 + excess)
        hits, pairs = self.hits / (1 + excess) ** 2, self.pairs - self.together + own
        return self._replace(hits=hits, pairs=pairs, together=own)

    def add(self, h: Histograms, visits: range, *, at: int, n: int, dwell_scale: float) -> int:
        """Add some `visits` of `h`, the first of them being visit `at` of these sums.

        Return how many of them held a glitch.
        """
        if not (0 <= visits.start <= visits.stop <= h.visits and at >= 0):
            raise ValueError(f"{visits} is not within the {h.visits} visits given")
        if at + len(visits) > len(self.hits) * GROUP_VISITS:
            raise ValueError(f"{len(visits)} visits from {at} on overrun {len(self.hits)} groups")
        return _add_groups(h, visits.start, visits.stop, at, n, float(dwell_scale), self)


class Trace(NamedTuple):
    """Independent measurements of lam, each over `visits` visits centred on visit `centre`."""

    lam: Array
    visits: Array
    centre: Array


def beam_trace(sums: PairSums, lit: Array, n: int) -> Trace:
    """Join the groups marked `lit` into bins just long enough to measure lam."""
    return Trace(*_join_groups(sums, lit, n))


def trace_moments(trace: Trace) -> tuple[float | None, float | None, float | None]:
    """The beam's mean, variance and fast variance, each None if the trace cannot tell it.

    The variances are relative to the square of the mean. They are made of products of different
    bins, which hold no counting noise.
    """
    if len(trace.lam) < _FEWEST_BINS:
        return None, None, None
    mean, variance, fast = _moments(trace)
    if not mean > 0:
        return None, None, None
    return mean, None if math.isnan(variance) else variance, None if math.isnan(fast) else fast


@kernel
def _add_groups(
    h: Histograms, visit: int, end: int, at: int, n: int, dwell_scale: float, sums: PairSums
) -> int:
    glitches = 0
    while visit < end:
        stop = min(end, visit + GROUP_VISITS - at % GROUP_VISITS)
        # In integers this loop vectorises, and 16 * 65,536 * 65,535**2 still fits.
        squares = np.uint64(0)
        for entry in range(np.uint64(h.start[visit]), np.uint64(h.start[stop])):
            y = np.uint64(h.value[entry])
            squares += np.uint64(np.uint32(y * y)) * np.uint64(h.count[entry])
        hits = electrons = total_squares = 0.0
        for k in range(np.uint64(visit), np.uint64(stop)):
            hits += h.hits[k]
            electrons += h.total[k]
            total_squares += h.total[k] ** 2
            glitches += h.samples[k] != n
        apart, together = split_pairs(total_squares, float(squares), electrons, float(n))
        group = at // GROUP_VISITS
        sums.hits[group] += hits
        sums.electrons[group] += electrons
        sums.pairs[group] += float(squares) - electrons
        sums.together[group] += together
        sums.apart[group] += apart / dwell_scale
        at += stop - visit
        visit = stop
    return glitches


@kernel(allocates=True)
def _join_groups(sums: PairSums, lit: Array, n: int) -> tuple[Array, Array, Array]:
    lam, visits, centre = np.empty(len(lit)), np.empty(len(lit)), np.empty(len(lit))
    bins = groups = 0
    bin_hits = bin_pairs = bin_together = bin_apart = 0.0
    for group in range(len(lit)):
        if not lit[group]:
            continue
        groups += 1
        bin_hits += sums.hits[group]
        bin_pairs += sums.pairs[group]
        bin_together += sums.together[group]
        bin_apart += sums.apart[group]
        precise = (
            bin_hits >= _BIN_HITS
            and groups * GROUP_VISITS * n >= _BIN_SAMPLES
            and bin_together > 0
            and bin_together**2 >= _BIN_PAIRS * bin_pairs
        )
        if precise:
            lam[bins] = bin_apart / bin_together
            visits[bins] = groups * GROUP_VISITS
            centre[bins] = (group + 1 - groups / 2) * GROUP_VISITS
            bins += 1
        if precise or groups == _LONGEST_BIN:
            groups = 0
            bin_hits = bin_pairs = bin_together = bin_apart = 0.0
    return lam[:bins], visits[:bins], centre[:bins]


@kernel
def _moments(trace: Trace) -> tuple[float, float, float]:
    lam, visits, centre = trace
    particles = length = 0.0
    for k in range(len(lam)):
        particles += lam[k] * visits[k]
        length += visits[k]
    mean = particles / length

    near = next_near = weight = fast = 0.0
    later = short = 0
    for k in range(len(lam) - 2):
        near += visits[k] * (lam[k] - mean) * (lam[k + 1] - mean)
        next_near += visits[k] * (lam[k] - mean) * (lam[k + 2] - mean)
        weight += visits[k]
        while later < len(lam) and centre[later] < centre[k] + _FAST_VISITS:
            later += 1
        if later < len(lam) and visits[k] <= _FAST_BIN_VISITS:
            fast += ((lam[later] - lam[k]) ** 2 - (lam[k + 1] - lam[k]) ** 2) / 2
            short += 1
    if next_near > 0:
        # Lags 1 and 2 extrapolate to lag 0. On a steady beam their ratio is noise: bound it.
        near *= min(max(near / next_near, 1.0), 1.5)
    return (
        mean,
        near / weight / mean**2 if length <= _LONGEST_USEFUL_BIN * len(lam) else math.nan,
        fast / short / mean**2 if short >= _FEWEST_FAST_BINS else math.nan,
    )


def rough_dose(histograms: Histograms, geometry: Geometry) -> float:
    """Estimate a frame's mean dose from moments alone, to start from where none is given.

    Two electrons in different samples are as common as (lam eta)^2, and two from one particle as
    lam eta^2, so the ratio is lam whatever the yield. Each pixel counts about equally, lest a few
    bright ones decide.
    """
    apart, together = _count_pairs(histograms, geometry.n)
    # Where no particle is seen to give two electrons, suppose that one did.
    least = 1.0 / max(histograms.total.mean(), 1.0)
    dose = apart / max(together, least) if apart > 0 else 1.0
    return min(max(dose, LAM_MIN), RATE_MAX * geometry.n)


@kernel
def _count_pairs(histograms: Histograms, n: int) -> tuple[float, float]:
    apart = together = 0.0
    for k in range(len(histograms.total)):
        total, samples = histograms.total[k], histograms.samples[k]
        if total < 2 or samples < 2 or is_saturated(histograms, k):
            continue
        own_apart, own_together = visit_pairs(histograms, k)
        weight = min(1.0, ETA_MAX / total)
        apart += weight * own_apart * n / samples
        together += weight * own_together
    return apart, together
