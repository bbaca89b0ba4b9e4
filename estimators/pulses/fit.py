"""A visit's yield given its dose, and its evidence on the beam, from the estimating equations."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.vector_math import log, rough_log
from estimators.counts.histograms import ETA_MAX
from estimators.pulses.equations import SCORES, STEP, Table
from estimators.pulses.sums import HEIGHT, PEAKS, SAMPLES, SIZE, Sums

_MOST_STEPS, _PER_STEP = 12, 1 / STEP
# A visit is too far blanked for its statistics once less than this share of it is left.
_LEAST_SHARE = 0.2
# Fewer electrons than this, plus so many standard deviations of their noise, may be none.
_EMPTY, _EMPTY_SIGMAS = 0.15, 2.5
# Error bars widen with their own relative variance, by figures that simulation gave.
_SKEW, _MOST_WIDENING = 5.0, 0.7
# The recent yield is averaged over so many visits, or particles if those take longer to come.
_MEMORY = 8.0
# A particle of low yield says little, so as many count as one as bring this many electrons.
_PRIOR_ELECTRONS, _LEAST_PRIOR_YIELD = 3.0, 0.2
# A score is cut off at so many of its standard deviations, plus so many particles.
_LIMIT_SIGMAS, _LIMIT_PARTICLES = 3.5, 3.0
# The yield that a first guess of the beam takes piled-up pulses to have.
USUAL_YIELD = 4.0
# Yields far below the table's lowest, and the peaks in a visit that noise alone does not give.
_DARK_YIELD, _LOST_YIELD, _FEWEST_PEAKS = 0.005, 0.02, 2.0
# Visits whose searches take their steps in turn. Their statistics fit the first-level cache.
_BATCH = 256


class Search(NamedTuple):
    """The search for a yield among nodes `low` to `high` of row `i`, of which `j` was tried last.

    `offset` is how far ln(rate) is from that row's, times the particles. It ends with `low > high`.
    """

    eta: float
    rate: float
    offset: float
    i: int
    j: int
    low: int
    high: int


_SEARCH = np.dtype([(name, "f8" if k < 3 else "i8") for k, name in enumerate(Search._fields)])


class Memory(NamedTuple):
    """The recent visits' statistics, and room for one visit's statistics and scores."""

    recent: Array
    mixed: Array
    scores: Array
    information: Array

    @classmethod
    def new(cls) -> Memory:
        return cls(*np.zeros((2, SIZE), np.float32), *np.zeros((2, SCORES)))


def eta_given_lam(table: Table, sums: Sums, lam: Array, lam_sd: Array) -> tuple[Array, Array]:
    """Return each visit's yield and its standard deviation, given its whole dose and that's error.

    Visits without samples or without a dose give NaN.
    """
    eta, sd = np.empty((2, sums.visits))
    searches, waiting = np.empty(_BATCH, _SEARCH), np.empty(_BATCH, np.int64)
    _fit_all(table, sums, lam, lam_sd, searches, waiting, eta, sd)
    return eta, sd


@kernel
def _fit_all(
    table: Table,
    sums: Sums,
    lam: Array,
    lam_sd: Array,
    searches: Array,
    waiting: Array,
    eta: Array,
    sd: Array,
) -> None:
    """A step takes long to finish, so the processor is given those of many visits to overlap."""
    for first in range(0, len(eta), _BATCH):
        rows, count = sums.statistics[first:], min(_BATCH, len(eta) - first)
        for k in range(count):
            own, samples = first + k, sums.samples[first + k]
            whole = samples / table.n * table.visit_samples
            search, waiting[k] = Search(0.0, 0.0, 0.0, 0, 0, 0, -1), k
            if not (samples > 0 and lam[own] > 0):
                eta[own] = sd[own] = math.nan
            elif rows[k, SAMPLES] < _LEAST_SHARE * whole:
                eta[own], sd[own] = _from_plain_sum(sums.total[own], lam[own], lam_sd[own])
            else:
                search = _begin(table, rows[k], lam[own] / whole)
            _store(search, searches[k])
        left = count
        for _ in range(_MOST_STEPS):
            left = _keep_unfinished(searches, waiting[:left])
            for k in waiting[:left]:
                _store(_step(table, rows[k], _load(searches[k])), searches[k])
        for k in range(count):
            if searches[k]["rate"] > 0:
                own = first + k
                eta[own] = min(searches[k]["eta"], ETA_MAX)
                sd[own] = _sd(table, rows[k], _load(searches[k]), lam_sd[own] / lam[own])


@kernel(inline=True)
def _keep_unfinished(searches: Array, waiting: Array) -> int:
    left = 0
    for k in waiting:
        waiting[left] = k
        left += searches[k]["low"] <= searches[k]["high"]
    return left


@kernel(inline=True)
def _store(search: Search, to: Any) -> None:
    to["eta"], to["rate"], to["offset"], to["i"], to["j"], to["low"], to["high"] = search


@kernel(inline=True)
def _load(own: Any) -> Search:
    return Search(
        own["eta"], own["rate"], own["offset"], own["i"], own["j"], own["low"], own["high"]
    )


@kernel(inline=True)
def _from_plain_sum(total: float, lam: float, lam_sd: float) -> tuple[float, float]:
    """For a blanked visit: the conventional yield, with the particles' own shot noise."""
    eta = min(max(total / lam, 0.0), ETA_MAX)
    return eta, math.sqrt((eta + 1.0) * (eta + 1.0 / lam) / lam + (eta * lam_sd / lam) ** 2)


@kernel(inline=True)
def _sd(table: Table, row: Array, found: Search, beam_error: float) -> float:
    samples, electrons = row[SAMPLES], row[HEIGHT] / table.area
    eta, particles = min(found.eta, ETA_MAX), found.rate * samples
    node = table.nodes[found.i, found.j]
    scale = max(eta, np.float64(table.nodes[found.i, 0]["eta"]))
    noise = math.sqrt(table.quiet * samples) / table.area
    if electrons < _EMPTY + _EMPTY_SIGMAS * noise:
        # As for counts: half the yield that would leave 5 % of visits empty.
        blind = -0.5 * log(max(1.0 - 3.0 / particles, 1e-4))
        return max(blind, scale * math.sqrt(node["variance"] / samples))
    # A visit that happened to get few particles knows its yield less well than the average one.
    variance = node["variance"] / samples * min(particles * eta / electrons, 2.0 + particles)
    # The noise grows with the yield, so an estimate that came out low would claim too little of it.
    variance *= 1.0 + min(_SKEW * variance, _MOST_WIDENING)
    carried = node["slope"] * beam_error
    return scale * math.sqrt(variance + carried * carried)


@kernel(inline=True)
def _begin(table: Table, row: Array, rate: float) -> Search:
    """Start to solve the yield's equation for statistics `row`, at `rate` particles per sample."""
    place = (log(rate) - table.first_rate) * _PER_STEP
    i = int(min(max(place + 0.5, 0.0), table.nodes.shape[0] - 1))
    electrons, particles = row[HEIGHT] / table.area, rate * row[SAMPLES]
    # The conventional yield is the start, and the answer where the rate lies beyond the grid.
    eta, high = (electrons / particles, table.nodes.shape[1] - 1) if electrons > 0 else (0.0, -1)
    return Search(eta, rate, (place - i) * STEP * particles, i, 0, 0, high)


@kernel(inline=True)
def _step(table: Table, row: Array, search: Search) -> Search:
    eta, rate, offset, i, j, low, high = search
    j = min(max(int((rough_log(eta) - table.first_yield) * _PER_STEP + 0.5), low), high)
    node, electrons = table.nodes[i, j], row[HEIGHT] / table.area
    here = np.float64(node["eta"])
    excess = rate * _dot(node["step"], row) + node["slope"] * offset
    # The equation is close to eta = electrons / particles counted, so it is solved as that.
    eta = electrons * here / max(electrons - excess * here, electrons * (1 / 3))
    near = abs(eta - here) < 0.75 * STEP * here
    low, high = (j + 1, high) if eta > here else (low, j - 1)
    cornered = (low > high) & (j > 0) & (j < table.nodes.shape[1] - 1) & ~near
    return Search(here if cornered else eta, rate, offset, i, j, low, -1 if near else high)


@kernel(inline=True)
def weigh_visit(table: Table, row: Array, rate: float, memory: Memory) -> Any:
    """Fill the memory's scores and information for a guess of the rate, and return the node used.

    The yield is fitted with the recent visits added as a further particle, since an empty visit
    more likely had no particle than no yield.
    """
    recent, mixed, scores, information = memory
    samples = row[SAMPLES]
    weight, worth = 0.0, 1.0
    if recent[SAMPLES] > 0:
        particles = rate * recent[SAMPLES]
        eta = recent[HEIGHT] / table.area / particles
        worth = max(_PRIOR_ELECTRONS / max(eta, _LEAST_PRIOR_YIELD), 1.0)
        weight = worth / particles
    kept = 1.0 - min(rate * samples / worth, 1.0) / _MEMORY
    for s in range(SIZE):
        mixed[s] = row[s] + min(weight, 1.0) * recent[s]
        recent[s] = kept * recent[s] + row[s]
    if samples < _LEAST_SHARE * table.visit_samples:
        scores[:] = information[:] = 0.0
        return table.nodes[0, 0]
    search = _begin(table, mixed, rate)
    for _ in range(_MOST_STEPS):
        if search.low > search.high:
            break
        search = _step(table, mixed, search)
    node = table.nodes[search.i, search.j]
    for s in range(SCORES):
        information[s] = node["information"][s] * samples
        score = _dot(node["scores"][s], row) - node["bias"][s] * samples
        if s == 0:
            # From the node's rate to the guess.
            score += information[0] * (1.0 - rate / node["rate"])
        limit = _LIMIT_SIGMAS * math.sqrt(information[s]) + _LIMIT_PARTICLES
        scores[s] = min(max(score, -limit), limit)
    return node


@kernel(inline=True)
def is_dark(table: Table, rate: float, memory: Memory) -> bool:
    """Whether the recent visits hold only noise, which would lead the tracker anywhere."""
    recent = memory.recent
    return bool(recent[HEIGHT] < _DARK_YIELD * table.area * rate * recent[SAMPLES])


@kernel(inline=True)
def is_lost(table: Table, rate: float, memory: Memory) -> bool:
    """Whether the recent visits hold pulses, but far too few for this rate at any yield."""
    recent = memory.recent
    is_lit = recent[PEAKS] * table.visit_samples > _FEWEST_PEAKS * recent[SAMPLES]
    return bool(is_lit and recent[HEIGHT] < _LOST_YIELD * table.area * rate * recent[SAMPLES])


@kernel(inline=True)
def rough_rate(table: Table, row: Array) -> float:
    """Guess the rate from one visit, or return 0 if it holds no pulse."""
    electrons = row[HEIGHT] / table.area
    if electrons < 1.0 or row[SAMPLES] < _LEAST_SHARE * table.visit_samples:
        return 0.0
    return max(row[PEAKS], electrons / USUAL_YIELD, 1.0) / row[SAMPLES]


@kernel(inline=True)
def highest_dose(table: Table) -> float:
    """The most particles in a visit that the table has equations for."""
    return math.exp(table.first_rate + (len(table.nodes) - 1) * STEP) * table.visit_samples


@kernel(inline=True)
def _dot(form: Array, row: Array) -> float:
    """In three sums side by side, since the next visit waits for the result."""
    first = second = third = np.float32(0.0)
    for s in range(0, SIZE, 3):
        first += form[s] * row[s]
        second += form[s + 1] * row[s + 1]
        third += form[s + 2] * row[s + 2]
    return float(first + second + third)
