"""Whether counts follow the Neyman Type A model, tested without estimating lam or eta.

The logarithm K(t) of a sample's generating function is (lam/n) * (exp(eta * (t - 1)) - 1), so
K' K''' = K''**2 for every lam and eta. With G = exp(K) and g0..g3 its derivatives,

    g0**4 * (K' K''' - K''**2) = g0**2 g1 g3 - g0**2 g2**2 - g0 g1**2 g2 + g1**4
    g0**4 * K''**2             = g0**2 g2**2 - 2 g0 g1**2 g2 + g1**4

Each product has an unbiased estimate from one visit: the mean over all choices of four different
samples. The misfit is the first line summed over visits, divided by the second. It is zero for
any specimen, beam and dose. Dark counts make it positive, and lost large counts negative. Emission
with an excess b makes it b / (1 + b).
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import Histograms

# t = 1/2 weighs yields near 4 most, and bounds what a single wild sample can contribute.
_T = 0.5
_TABLE_VALUES = 64  # beyond this, y**3 * t**y is below 1e-12
_PRODUCTS = ((0, 0, 1, 3), (0, 0, 2, 2), (0, 1, 1, 2), (1, 1, 1, 1))
SUBSETS = [subset for size in (1, 2, 3, 4) for subset in combinations(range(4), size)]
_COLUMNS = 16  # the 15 subsets, padded to a whole number of vectors
_PLACES = np.arange(len(_PRODUCTS) * _COLUMNS).reshape(-1, _COLUMNS)

POOLED_VALUES = 1024  # the last place is "off scale": larger counts, and glitches
_SHORTEST_STRIDE = 9
_LONGEST_STRIDE = 61
_USUAL_STRIDE = 30
_SIGNIFICANT = 5.0  # standard deviations
_MISSING_TAIL = 25  # samples; a true tail lacks that many with a chance of about 1e-11


def _power_table() -> Array:
    """For each count and product, what a sample adds to the sum over each subset of factors."""
    table = np.zeros((_TABLE_VALUES, len(_PRODUCTS), _COLUMNS))
    for y in range(_TABLE_VALUES):
        derivative = [math.perm(y, order) * _T ** (y - order) for order in range(4)]
        for product, orders in enumerate(_PRODUCTS):
            for column, subset in enumerate(SUBSETS):
                table[y, product, column] = math.prod(derivative[orders[k]] for k in subset)
    return table.reshape(_TABLE_VALUES, -1)


_POWERS = _power_table()


class Misfit(NamedTuple):
    value: float
    sd: float

    @property
    def significant(self) -> bool:
        return abs(self.value) > _SIGNIFICANT * self.sd


class Clipping(NamedTuple):
    """The share of the non-zero samples at the `ceiling`, which is None if they are off scale."""

    share: float
    ceiling: int | None


class FitSums:
    """What the tests need of a run of visits. One visit in 9 to 61 is looked at, or `every_visit`.

    Bright regions are sampled more thinly, so they count for less in the clipped share.
    """

    def __init__(self, *, every_visit: bool = False) -> None:
        self._longest_stride = 1 if every_visit else _LONGEST_STRIDE
        # The sums of the misfit's numerator a and denominator b, and of a*a, a*b and b*b.
        self.moments = np.zeros(5)
        self.pooled = np.zeros(POOLED_VALUES)
        self._skip = 0

    def add(self, h: Histograms, visits: range, *, n: int) -> None:
        if not 0 <= visits.start <= visits.stop <= h.visits:
            raise ValueError(f"{visits} is not within the {h.visits} visits given")
        if self._skip >= len(visits):
            self._skip -= len(visits)
            return
        span = (visits.start + self._skip, visits.stop, self._longest_stride)
        self._skip = _add_visits(h, span, n, _POWERS, self.moments, self.pooled)

    def weighted_moments(self) -> Array:
        """The moments, scaled so that a run with every visit does not outweigh the others."""
        if self._longest_stride > 1:
            return self.moments.copy()
        return self.moments * (1 / _USUAL_STRIDE) ** np.array([1, 1, 2, 2, 2])


def misfit(moments: Array) -> Misfit | None:
    """The misfit from the summed `FitSums.moments`; None if the counts say too little."""
    a, b, aa, ab, bb = moments.tolist()
    if b <= _SIGNIFICANT * math.sqrt(bb):
        return None
    ratio = a / b
    return Misfit(ratio, math.sqrt(max(aa - 2 * ratio * ab + ratio**2 * bb, 0.0)) / b)


def less_excess(moments: Array, excess: float) -> Array:
    """The moments of what is left of the misfit if the emission has this `excess`."""
    if not excess:
        return moments
    m, (a, b, aa, ab, bb) = excess / (1 + excess), moments.tolist()
    return np.array([a - m * b, b, aa - 2 * m * ab + m * m * bb, ab - m * bb, bb])


def clipping(pooled: Array) -> Clipping:
    """Find a ceiling in a pooled histogram, at any value.

    Counts are a mixture of Poisson variables, so y! * p(y) is log-convex and each pair of
    neighbouring values sets a least number of samples one value higher. A ceiling is a value
    above which they are missing.
    """
    off_scale, hits = float(pooled[-1]), float(pooled[1:].sum())
    if not hits:
        return Clipping(0.0, None)
    top = int(np.flatnonzero(pooled[:-1]).max(initial=0))
    counts, above = pooled[: top + 1].tolist(), 0.0
    for y in range(top, 0, -1):
        if counts[y] >= _MISSING_TAIL:
            due = counts[y] ** 2 / max(counts[y - 1], 1.0) * y / (y + 1)
            # A few strays above a ceiling are glitches, not a tail.
            if due >= _MISSING_TAIL and above <= min(due, counts[y]) / _MISSING_TAIL:
                return Clipping((counts[y] + off_scale) / hits, y)
            break
        above += counts[y]
    return Clipping(off_scale / hits, None)


@kernel(inline=True)
def sum_over_distinct(sums: Array, at: Array) -> float:
    """The sum of a_i b_j c_k d_l over different i, j, k, l, by inclusion and exclusion.

    `sums[at[s]]` is the sum over all samples of the product of the factors in `SUBSETS[s]`.
    """
    a, b, c, d = sums[at[0]], sums[at[1]], sums[at[2]], sums[at[3]]
    ab, ac, ad = sums[at[4]], sums[at[5]], sums[at[6]]
    bc, bd, cd = sums[at[7]], sums[at[8]], sums[at[9]]
    abc, abd, acd, bcd = sums[at[10]], sums[at[11]], sums[at[12]], sums[at[13]]
    abcd = sums[at[14]]
    return (
        a * b * c * d
        - (ab * c * d + ac * b * d + ad * b * c + bc * a * d + bd * a * c + cd * a * b)
        + (ab * cd + ac * bd + ad * bc)
        + 2 * (abc * d + abd * c + acd * b + bcd * a)
        - 6 * abcd
    )


@kernel(allocates=True)
def _add_visits(
    h: Histograms,
    span: tuple[int, int, int],
    n: int,
    powers: Array,
    moments: Array,
    pooled: Array,
) -> int:
    """Add a subsample of the visits; return how many to skip of those that follow."""
    start, value, count, samples = h.start, h.value, h.count, h.samples
    visit, end, longest_stride = span
    sums = np.empty(4 * _COLUMNS)
    while visit < end:
        kept = zeros = float(samples[visit])
        for column in range(4 * _COLUMNS):
            sums[column] = 0.0
        for entry in range(start[visit], start[visit + 1]):
            y, times = int(value[entry]), float(count[entry])
            zeros -= times
            pooled[min(y, POOLED_VALUES - 1)] += times
            if y < _TABLE_VALUES:
                for column in range(4 * _COLUMNS):
                    sums[column] += times * powers[y, column]
        pooled[0] += zeros
        pooled[POOLED_VALUES - 1] += n - kept
        if kept >= 4:
            for column in range(4 * _COLUMNS):
                sums[column] += zeros * powers[0, column]
            choices = kept * (kept - 1) * (kept - 2) * (kept - 3)
            g0g0g1g3 = sum_over_distinct(sums, _PLACES[0])
            g0g0g2g2 = sum_over_distinct(sums, _PLACES[1])
            g0g1g1g2 = sum_over_distinct(sums, _PLACES[2])
            g1g1g1g1 = sum_over_distinct(sums, _PLACES[3])
            a = (g0g0g1g3 - g0g0g2g2 - g0g1g1g2 + g1g1g1g1) / choices
            b = (g0g0g2g2 - 2 * g0g1g1g2 + g1g1g1g1) / choices
            moments[0] += a
            moments[1] += b
            moments[2] += a * a
            moments[3] += a * b
            moments[4] += b * b
        # A visit with many different counts costs more and tells more, so fewer are needed.
        entries = int(start[visit + 1] - start[visit])
        visit += min(_SHORTEST_STRIDE + entries * entries // 2, longest_stride)
    return visit - end
