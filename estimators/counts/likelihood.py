"""The Neyman Type A likelihood of a visit's histogram.

With x = (lam / n) exp(-eta), u = log x, Y the visit's total and T_y the Touchard polynomials,

    log L = -lam (1 - exp(-eta)) + Y log eta + G(u) + const,     G(u) = sum_y h_y log T_y(x).

The derivatives of log T_y in u are the cumulants of the number of particles behind y electrons.
T_y has only real negative roots, so G is analytic within pi of the real u axis, and a Taylor
polynomial from tabulated cumulants serves a whole Newton iteration to about one part in 10^6.

If each particle's yield is gamma-distributed with variance b eta^2, the form stays. The chance of
no electron becomes exp(-s) with s = log(1 + b eta) / b, so x = (lam / n) exp(-s), and

    log L = -lam (1 - exp(-s)) + Y log(eta / (1 + b eta)) + G(u) + const,

where m (m + b) ... (m + (y - 1) b) takes the place of m^y in Dobinski's series for T_y. So the
excess b is a property of the table, and whatever takes a table works for any b.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.simd import add_rows
from estimators.compiled.vector_math import log
from estimators.counts.histograms import Histograms
from estimators.counts.wide_table import cumulants, tabulate_wide

# The least dose of a visit, in particles.
LAM_MIN = 1e-3
# The most particles per sub-acquisition. Near it, counts no longer show single particles.
RATE_MAX = 1000.0
# How far in u an expansion is trusted, and the spacing of the table's nodes.
REACH = 0.5
# The table spans every u that LAM_MIN, RATE_MAX, n <= 65,536 and eta <= ETA_MAX allow, and every
# 8-bit count.
_U_FIRST, _U_LAST, _TABLE_COUNTS = -119.0, 7.0, 256
# Distinct counts past the table that one visit may have evaluated. More are merged with their
# neighbours, which bounds the work on a block of noise.
_SLOW_VALUES = 16
_TABLE_SHAPE = (round((_U_LAST - _U_FIRST) / REACH) + 1, _TABLE_COUNTS, 8)


class Expansion(NamedTuple):
    """G and its first seven derivatives at `u`."""

    u: float
    g: float
    d1: float
    d2: float
    d3: float
    d4: float
    d5: float
    d6: float
    d7: float


@functools.cache
def touchard_table() -> Array:
    """Return log T_y and its derivatives in u, indexed [node, y, order]."""
    table = np.zeros(_TABLE_SHAPE)
    _tabulate(table)
    return table


@functools.lru_cache(maxsize=4)
def table_for(excess: float) -> Array:
    """Return the table for emission with this `excess`."""
    if not excess:
        return touchard_table()
    table = np.zeros(_TABLE_SHAPE)
    tabulate_wide(table, _U_FIRST, REACH, excess, np.empty(_TABLE_COUNTS + 1))
    table[0, 0, 0] = excess  # No histogram has an entry for the count 0, so this place is free.
    return table


@kernel(inline=True)
def excess_of(table: Array) -> float:
    return table[0, 0, 0]


@kernel(inline=True)
def zero_exponent(eta: float, excess: float) -> float:
    """Return s, where exp(-s) is the chance that a particle frees no electron."""
    return log(1.0 + excess * eta) / excess if excess else eta


@kernel(inline=True)
def expand(table: Array, histograms: Histograms, k: int, u: float) -> Expansion:
    """Expand visit k's G about the node nearest to `u`."""
    node = int(min(max((u - _U_FIRST) / REACH + 0.5, 0.0), len(table) - 1.0))
    values, counts = histograms.value, histograms.count
    first, stop = histograms.start[np.uint64(k)], histograms.start[np.uint64(k + 1)]
    large = stop
    while large > first and values[np.uint64(large - 1)] >= _TABLE_COUNTS:
        large -= 1
    t = add_rows(table[np.uint64(node)], values, counts, first, large)  # type: ignore[call-arg]
    sums = Expansion(_U_FIRST + node * REACH, t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7])
    if large < stop:
        return _add_large_counts(sums, values[large:stop], counts[large:stop], excess_of(table))
    return sums


@kernel(inline=True)
def near(table: Array, histograms: Histograms, k: int, known: Expansion, u: float) -> Expansion:
    """Return `known` if it reaches `u`, and otherwise a new expansion that does."""
    return known if abs(u - known.u) <= REACH else expand(table, histograms, k, u)


@kernel(inline=True)
def no_expansion() -> Expansion:
    """Return an expansion that reaches nowhere, to start `near` with."""
    return Expansion(math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@kernel(inline=True)
def touchard_sum(e: Expansion, u: float) -> float:
    """Return G(u)."""
    d = u - e.u
    high = e.d4 * (1 / 24) + d * (e.d5 * (1 / 120) + d * (e.d6 * (1 / 720) + d * e.d7 * (1 / 5040)))
    return e.g + d * (e.d1 + d * (e.d2 * 0.5 + d * (e.d3 * (1 / 6) + d * high)))


@kernel(inline=True)
def particle_moments(e: Expansion, u: float) -> tuple[float, float]:
    """Return M = G'(u) and V = G''(u), the mean and variance of the particles that were seen."""
    d = u - e.u
    p2 = 0.5 * d * d
    p3, p4 = p2 * (d * (1 / 3)), p2 * p2 * (1 / 6)
    p5, p6 = p4 * (d * 0.2), p4 * (p2 * (1 / 15))
    mean = (e.d1 + d * e.d2) + (p2 * e.d3 + p3 * e.d4) + (p4 * e.d5 + p5 * e.d6 + p6 * e.d7)
    return mean, (e.d2 + d * e.d3) + (p2 * e.d4 + p3 * e.d5) + (p4 * e.d6 + p5 * e.d7)


@kernel(inline=True)
def particle_skew(e: Expansion, u: float) -> float:
    """Return the slope of V in u, the third cumulant of the particles that were seen."""
    d = u - e.u
    return e.d3 + d * (e.d4 + d * (e.d5 * 0.5 + d * (e.d6 * (1 / 6) + d * e.d7 * (1 / 24))))


@kernel
def log_touchard(y: float, u: float, excess: float = 0.0) -> Expansion:
    """Return log T_y(e^u) and its derivatives in u for y >= 1, in at most about 60 terms.

    It sums Dobinski's series e^x T_y(x) = sum_m x^m m^y / m! outwards from its peak. A broad peak
    is sampled at two thirds of its width, where the trapezoid rule is exact to rounding.
    """
    log_peak = max(u, 0.0)
    for _ in range(20):
        each = y * math.exp(-log_peak)
        rise = (u + zero_exponent(each, excess) - log_peak) / (each / (1.0 + excess * each) + 1.0)
        if rise < 1e-5:
            break
        log_peak += rise
    peak = float(np.rint(math.exp(log_peak)))
    width = peak / math.sqrt(y / (1.0 + excess * y / peak) + peak)
    stride = max(float(np.floor(width / 1.5)), 1.0)
    log_factorial, log_power = math.lgamma(peak + 1.0), _log_power(peak, y, excess)
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for step in (stride, -stride):
        d = 0.0 if step > 0 else step
        for _ in range(200):
            if peak + d < 1.0:
                break
            gain = (
                _log_power(peak + d, y, excess) - log_power if excess else y * math.log1p(d / peak)
            )
            w = math.exp(d * u + gain - (math.lgamma(peak + d + 1.0) - log_factorial))
            s0, s1, s2, s3 = s0 + w, s1 + w * d, s2 + w * d**2, s3 + w * d**3
            s4, s5, s6, s7 = s4 + w * d**4, s5 + w * d**5, s6 + w * d**6, s7 + w * d**7
            if w < 1e-19 * s0:
                break
            d += step
    m1, k2, k3, k4, k5, k6, k7 = cumulants((s0, s1, s2, s3, s4, s5, s6, s7))
    log_sum = peak * u + log_power - log_factorial + math.log(s0 * stride)
    x = math.exp(u)  # Every derivative of log e^x in u is x.
    return Expansion(u, log_sum - x, peak + m1 - x, k2 - x, k3 - x, k4 - x, k5 - x, k6 - x, k7 - x)


@kernel(inline=True)
def _log_power(m: float, y: float, excess: float) -> float:
    """Return the logarithm of m (m + b) ... (m + (y - 1) b)."""
    if not excess:
        return y * math.log(m)
    return y * math.log(excess) + math.lgamma(m / excess + y) - math.lgamma(m / excess)


@kernel(inline=True)
def _add(a: Expansion, weight: float, b: Expansion) -> Expansion:
    return Expansion(
        a.u,
        a.g + weight * b.g,
        a.d1 + weight * b.d1,
        a.d2 + weight * b.d2,
        a.d3 + weight * b.d3,
        a.d4 + weight * b.d4,
        a.d5 + weight * b.d5,
        a.d6 + weight * b.d6,
        a.d7 + weight * b.d7,
    )


@kernel
def _add_large_counts(sums: Expansion, values: Array, counts: Array, excess: float) -> Expansion:
    group = (len(values) + _SLOW_VALUES - 1) // _SLOW_VALUES
    for first in range(0, len(values), group):
        samples = electrons = 0.0
        for i in range(first, min(first + group, len(values))):
            samples += counts[i]
            electrons += float(counts[i]) * values[i]
        sums = _add(sums, samples, log_touchard(electrons / samples, sums.u, excess))
    return sums


@kernel
def _tabulate(table: Array) -> None:
    for node in range(len(table)):
        for y in range(1, _TABLE_COUNTS):
            term = log_touchard(float(y), _U_FIRST + node * REACH, 0.0)
            for order in range(8):
                table[node, y, order] = term[order + 1]
