"""The likelihood's table for emission that is wider than Poisson.

It is made anew whenever the excess b is revised during a scan, so it uses the quick recurrence of
the polynomials' coefficients: c(y + 1, j) = c(y, j - 1) + (j + y b) c(y, j).
"""

from __future__ import annotations

import math

from estimators.compiled.jit import Array, kernel

# A term below the first share can no longer grow to matter. One below the second adds nothing yet.
_LOST, _NEGLIGIBLE = 1e-150, 1e-22


@kernel(inline=True)
def cumulants(sums: tuple[float, ...]) -> tuple[float, ...]:
    """Return the first seven cumulants from the weighted sums of the powers 0 to 7."""
    s0, s1, s2, s3, s4, s5, s6, s7 = sums
    m1, m2, m3, m4, m5, m6, m7 = s1 / s0, s2 / s0, s3 / s0, s4 / s0, s5 / s0, s6 / s0, s7 / s0
    k2 = m2 - m1 * m1
    k3 = m3 - m1 * m2 - 2 * k2 * m1
    k4 = m4 - m1 * m3 - 3 * k2 * m2 - 3 * k3 * m1
    k5 = m5 - m1 * m4 - 4 * k2 * m3 - 6 * k3 * m2 - 4 * k4 * m1
    k6 = m6 - m1 * m5 - 5 * k2 * m4 - 10 * k3 * m3 - 10 * k4 * m2 - 5 * k5 * m1
    k7 = m7 - m1 * m6 - 6 * k2 * m5 - 15 * k3 * m4 - 20 * k4 * m3 - 15 * k5 * m2 - 6 * k6 * m1
    return m1, k2, k3, k4, k5, k6, k7


@kernel
def tabulate_wide(table: Array, first: float, step: float, excess: float, terms: Array) -> None:
    """Fill `table[node, y]` for u = first + node step. `terms` is room for a polynomial's."""
    for node in range(len(table)):
        x = math.exp(first + node * step)
        terms[:] = 0.0
        terms[0], low, high, log_sum, mean = 1.0, 0, 0, 0.0, 0.0
        for y in range(1, table.shape[1]):
            # The terms are kept as shares of their sum, which grows by this factor.
            growth = x + mean + (y - 1) * excess
            log_sum, high, share = log_sum + math.log(growth), high + 1, 1.0 / growth
            for j in range(high, max(low - 1, 0), -1):
                terms[j] = (x * terms[j - 1] + (j + (y - 1) * excess) * terms[j]) * share
            terms[0] = 0.0
            while terms[low] < _LOST:
                terms[low], low = 0.0, low + 1
            while terms[high] < _LOST:
                terms[high], high = 0.0, high - 1
            found = cumulants(_power_sums(terms, low, high, mean))
            mean += found[0]
            table[node, y, 0], table[node, y, 1] = log_sum, mean
            for order in range(2, 8):
                table[node, y, order] = found[order - 1]


@kernel(inline=True)
def _power_sums(terms: Array, low: int, high: int, centre: float) -> tuple[float, ...]:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for j in range(low, high + 1):
        if terms[j] > _NEGLIGIBLE:
            w, d = terms[j], j - centre
            s0, s1, s2, s3 = s0 + w, s1 + w * d, s2 + w * d**2, s3 + w * d**3
            s4, s5, s6, s7 = s4 + w * d**4, s5 + w * d**5, s6 + w * d**6, s7 + w * d**7
    return s0, s1, s2, s3, s4, s5, s6, s7
