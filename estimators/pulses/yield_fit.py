"""A visit's yield given its dose, from the estimating equations."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import (
    LANES,
    Lanes,
    gather,
    lane_numbers,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from estimators.compiled.threads import in_parts
from estimators.counts.histograms import ETA_MAX
from estimators.pulses.equations import Table
from estimators.pulses.search import Found, search
from estimators.pulses.sums import SIZE, Sums

# A visit is too far blanked for its statistics once less than this share of it is left.
LEAST_SHARE = 0.2
# Fewer electrons than this, plus so many standard deviations of their noise, may be none.
_EMPTY, _EMPTY_SIGMAS = 0.15, 2.5
# Error bars widen with their own relative variance, by figures that simulation gave.
_SKEW, _MOST_WIDENING = 5.0, 0.7
# Fewer visits are not worth another thread.
_LEAST_PART = 4096


def eta_given_lam(table: Table, sums: Sums, lam: Array, lam_sd: Array) -> tuple[Array, Array]:
    """Return each visit's yield and its standard deviation, given its whole dose and that's error.

    Visits without samples or without a dose give NaN.
    """
    eta, sd = np.empty(sums.visits), np.empty(sums.visits)
    columns = (sums.statistics, sums.total, sums.samples, lam, lam_sd, eta, sd)

    def fit(first: int, stop: int) -> None:
        _fit_all(table, *(column[first:stop] for column in columns))

    in_parts(fit, sums.visits, _LEAST_PART)
    return eta, sd


@kernel
def _fit_all(
    table: Table,
    statistics: Array,
    total: Array,
    samples: Array,
    lam: Array,
    lam_sd: Array,
    eta: Array,
    sd: Array,
) -> None:
    for first in range(0, len(eta), LANES):
        numbers, rows = lane_numbers(), statistics[first : first + LANES]
        whole, dose = load(samples, first) * (table.visit_samples / table.n), load(lam, first)
        kept, height, _, _ = gather(rows, numbers, 0)
        error, is_known = load(lam_sd, first) / dose, (whole > 0) & (dose > 0)
        is_blanked = kept < LEAST_SHARE * whole
        rate = where(is_known & ~is_blanked, dose / whole, 0)
        found = search(table, rows, numbers, rate)
        fitted = _sd(table, found, kept, height / table.area, rate * kept, error)
        # A blanked visit gets the conventional yield, with the particles' own shot noise.
        plain = minimum(maximum(0, load(total, first) / dose), ETA_MAX)
        shot = sqrt((plain + 1) * (plain + 1 / dose) / dose + plain * plain * error * error)
        own = where(is_blanked, plain, minimum(found.eta, ETA_MAX))
        store(eta, first, where(is_known, own, math.nan))
        store(sd, first, where(is_known, where(is_blanked, shot, fitted), math.nan))


@kernel(inline=True)
def _sd(
    table: Table, found: Found, samples: Lanes, electrons: Lanes, particles: Lanes, error: Lanes
) -> Lanes:
    """`error` is the beam's, and relative."""
    _, _, variance, slope = gather(table.nodes, found.node, SIZE)
    eta, variance = minimum(found.eta, ETA_MAX), variance / samples
    scale = maximum(eta, table.nodes[0, 0]["eta"])
    noise = sqrt(table.quiet * samples) / table.area
    # As for counts: half the yield that would leave 5 % of visits empty.
    blind = maximum(-0.5 * log(maximum(1 - 3 / particles, 1e-4)), scale * sqrt(variance))
    # A visit that happened to get few particles knows its yield less well than the average one.
    variance = variance * minimum(particles * eta / electrons, 2 + particles)
    # The noise grows with the yield, so an estimate that came out low would claim too little of it.
    variance = variance * (1 + minimum(_SKEW * variance, _MOST_WIDENING))
    lit = scale * sqrt(variance + slope * slope * error * error)
    return where(electrons < _EMPTY + _EMPTY_SIGMAS * noise, blind, lit)
