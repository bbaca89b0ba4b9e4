"""What one visit's counts say about the width of the emission, whatever its yield and dose.

Let K(t) be the logarithm of a sample's generating function G. If each particle's yield is
gamma-distributed with variance b eta^2, then at every t

    K' K''' - K''^2 = m K''^2,      m = b / (1 + b).

Dark counts, d to a sample, add to K' alone, so they make the same difference d K''' instead. The
two causes are told apart by comparing two values of t. Times G^4, each term is a sum of products of
four derivatives of G, whose unbiased estimates are sums over four different samples, as in
`misfit`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import Histograms, is_saturated
from estimators.counts.misfit import SUBSETS, sum_over_distinct

# At the first t, m is measured about as well as at any, for yields of 0.2 to 20.
_T = (0.75, 0.3)
# The terms for each t: the difference, and what it is in proportion to under either cause.
DIFFERENCE, IF_WIDE, IF_DARK, TERMS = range(4)
_TABLE_VALUES = 128  # beyond this, y**3 * t**y is below 1e-9
_PRODUCTS = (
    *((0, 0, 1, 3), (0, 0, 2, 2), (0, 1, 1, 2), (1, 1, 1, 1)),
    *((0, 0, 0, 3), (0, 0, 1, 2), (0, 1, 1, 1)),
)
_FACTORS = [[tuple(orders[k] for k in subset) for subset in SUBSETS] for orders in _PRODUCTS]
_MONOMIALS = sorted({monomial for factors in _FACTORS for monomial in factors})
_PLACES = np.array([[_MONOMIALS.index(each) for each in factors] for factors in _FACTORS])
_STRIDE = 32  # the 29 monomials, padded to a whole number of vectors


def _power_table() -> Array:
    table = np.zeros((_TABLE_VALUES, len(_T), _STRIDE))
    for y, k in np.ndindex(table.shape[:2]):
        derivative = [math.perm(y, order) * _T[k] ** (y - order) for order in range(4)]
        powers = [math.prod(derivative[order] for order in each) for each in _MONOMIALS]
        table[y, k, : len(powers)] = powers
    return table.reshape(_TABLE_VALUES, -1)


_POWERS = _power_table()


class Epoch(NamedTuple):
    """For each of the chosen `visits`, its `terms[visit, t, term]` and its `electrons`.

    `sums` is one vector: those of the six terms, and then of each one's products with all six.
    """

    visits: Array
    terms: Array
    electrons: Array
    sums: Array


def excess_terms(parts: Sequence[Histograms], visits: Array) -> Epoch:
    """Return the terms of these ascending `visits` of the consecutive `parts`."""
    terms, sums = np.empty((len(visits), 2, TERMS)), np.zeros(2 * TERMS + 4 * TERMS**2)
    epoch, space = Epoch(visits, terms, np.empty(len(visits)), sums), np.empty(2 * _STRIDE)
    first = done = 0
    for part in parts:
        done, first = _fill(part, first, done, _POWERS, space, epoch), first + part.visits
    return epoch


@kernel
def _fill(h: Histograms, first: int, done: int, powers: Array, sums: Array, epoch: Epoch) -> int:
    """`h` begins with visit `first`. Go on from the chosen that are `done`, and return how far."""
    visits, out, electrons, totals = epoch
    for k in range(done, len(visits)):
        visit = visits[k] - first
        if visit >= len(h.total):
            return k
        samples, electrons[k] = h.samples[visit], h.total[visit]
        if samples < 4 or h.hits[visit] == 0 or is_saturated(h, visit):
            for i in range(2 * TERMS):
                out[k, i // TERMS, i % TERMS] = 0.0
            continue
        zeros = samples - h.hits[visit]
        for column in range(2 * _STRIDE):
            sums[column] = zeros * powers[0, column]
        for entry in range(h.start[visit], h.start[visit + 1]):
            y, times = int(h.value[entry]), float(h.count[entry])
            if y < _TABLE_VALUES:
                for column in range(2 * _STRIDE):
                    sums[column] += times * powers[y, column]
        each = 1.0 / (samples * (samples - 1) * (samples - 2) * (samples - 3))
        for t in range(2):
            own = sums[t * _STRIDE :]
            g0013 = sum_over_distinct(own, _PLACES[0])
            g0022 = sum_over_distinct(own, _PLACES[1])
            g0112 = sum_over_distinct(own, _PLACES[2])
            g1111 = sum_over_distinct(own, _PLACES[3])
            g0003 = sum_over_distinct(own, _PLACES[4])
            g0012 = sum_over_distinct(own, _PLACES[5])
            g0111 = sum_over_distinct(own, _PLACES[6])
            out[k, t, DIFFERENCE] = each * (g0013 - g0022 - g0112 + g1111)
            out[k, t, IF_WIDE] = each * (g0022 - 2 * g0112 + g1111)
            out[k, t, IF_DARK] = each * (g0003 - 3 * g0012 + 2 * g0111)
        for i in range(2 * TERMS):
            term = out[k, i // TERMS, i % TERMS]
            totals[i] += term
            for j in range(2 * TERMS):
                totals[2 * TERMS * (i + 1) + j] += term * out[k, j // TERMS, j % TERMS]
    return len(visits)
