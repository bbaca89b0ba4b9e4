"""What visits say about the beam and the detector, at a guess of the particle rate.

Up to sixteen visits share a guess, so that their yields can be solved for side by side.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import (
    LANES,
    Lanes,
    lane,
    lane_numbers,
    load,
    maximum,
    minimum,
    products,
    spread,
    sqrt,
    store,
    where,
)
from estimators.pulses.equations import SCORES, STEP, Table
from estimators.pulses.search import search
from estimators.pulses.sums import HEIGHT, PEAKS, SAMPLES, SIZE
from estimators.pulses.yield_fit import LEAST_SHARE

# The recent yield is averaged over so many visits, or particles if those take longer to come.
_MEMORY = 8.0
# A particle of low yield says little, so as many count as one as bring this many electrons.
_PRIOR_ELECTRONS, _LEAST_PRIOR_YIELD = 3.0, 0.2
# A score is cut off at so many of its standard deviations, plus so many particles.
_LIMIT_SIGMAS, _LIMIT_PARTICLES = 3.5, 3.0
# The yield that a first guess of the beam takes piled-up pulses to have.
USUAL_YIELD = 4.0
# Yields far below the table's lowest, and the peaks in a visit that noise alone does not give.
_NOISE_YIELD, _LOST_YIELD, _FEWEST_PEAKS = 0.005, 0.02, 2.0

# The particles per sample, how many more visits may share that guess, and the last one's
# information on its logarithm.
_GUESS = np.dtype([("rate", "f8"), ("left", "i8"), ("information", "f8")])


class Memory(NamedTuple):
    """`recent[k]` holds the recent visits' statistics as they stand before a batch's visit k.

    The yield of that visit is fitted to `mixed[k]`, and solved at node number `nodes[k]`.
    """

    recent: Array
    mixed: Array
    nodes: Array
    guess: Array

    @classmethod
    def new(cls) -> Memory:
        recent, mixed = (np.zeros((rows, LANES), np.float32) for rows in (LANES + 1, LANES))
        return cls(recent, mixed, np.zeros(LANES, np.float32), np.zeros(1, _GUESS))


@kernel
def begin_batch(table: Table, rows: Array, rate: float, memory: Memory) -> None:
    """Find the nodes for up to sixteen `rows` of statistics.

    The yield is fitted with the recent visits added as a further particle, since an empty visit
    more likely had no particle than no yield.
    """
    recent, own_rate, one = load(memory.recent, 0, LANES), np.float32(rate), np.float32(1)
    per_height = np.float32(1 / (table.area * rate * _PRIOR_ELECTRONS))
    for k in range(len(rows)):
        row, samples = load(rows, k * SIZE, SIZE), lane(recent, SAMPLES)
        # The share of the prior that one particle is worth.
        share = per_height * lane(recent, HEIGHT) / samples if samples > 0 else one
        share = min(max(share, np.float32(_LEAST_PRIOR_YIELD / _PRIOR_ELECTRONS)), one)
        weight = one / max(share * own_rate * samples, one)
        store(memory.mixed, k * LANES, row + weight * recent, LANES)
        kept = one - min(own_rate * rows[k, SAMPLES] * share, one) * np.float32(1 / _MEMORY)
        recent = kept * recent + row
        store(memory.recent, (k + 1) * LANES, recent, LANES)
    numbers = lane_numbers()
    found = search(table, memory.mixed, numbers, where(numbers < len(rows), spread(rate), 0))
    store(memory.nodes, 0, found.node, LANES)


@kernel(inline=True)
def end_batch(memory: Memory, used: int) -> None:
    """Remember only the first visits of the batch. The others can be put in the next."""
    store(memory.recent, 0, load(memory.recent, used * LANES, LANES), LANES)


@kernel(inline=True)
def node_of(table: Table, memory: Memory, k: int) -> Any:
    return table.nodes.flat[int(memory.nodes[k])]


@kernel(inline=True)
def weigh(table: Table, node: Any, row: Array, rate: float) -> tuple[Lanes, Lanes]:
    """Return a visit's SCORES and their information."""
    samples = row[SAMPLES]
    if samples < LEAST_SHARE * table.visit_samples:
        return spread(0), spread(0)
    information = load(node["information"], 0, SCORES) * samples
    scores = products(node["scores"], load(row, 0, SIZE)) - load(node["bias"], 0, SCORES) * samples
    # From the node's rate to the guess.
    scores += information * where(lane_numbers() < 1, 1 - np.float32(rate) / node["rate"], 0)
    limit = _LIMIT_SIGMAS * sqrt(information) + _LIMIT_PARTICLES
    return minimum(maximum(scores, 0 - limit), limit), information


@kernel
def mean_scores(table: Table, rows: Array, rate: float, memory: Memory, out: Array) -> None:
    """Add to `out` the means of the visits' scores, of their squares, and of their information."""
    for first in range(0, len(rows), LANES):
        batch = rows[first : first + LANES]
        begin_batch(table, batch, rate, memory)
        sums = squares = informations = spread(0)
        for k in range(len(batch)):
            scores, information = weigh(table, node_of(table, memory, k), batch[k], rate)
            sums, squares = sums + scores, squares + scores * scores
            informations = informations + information
        end_batch(memory, len(batch))
        for s in range(SCORES):
            out[0, s] += lane(sums, s) / len(rows)
            out[1, s] += lane(squares, s) / len(rows)
            out[2, s] += lane(informations, s) / len(rows)


@kernel(inline=True)
def is_dark(table: Table, rate: float, recent: Array) -> bool:
    """Whether the recent visits hold only noise, which would lead the tracker anywhere."""
    return bool(recent[HEIGHT] < _NOISE_YIELD * table.area * rate * recent[SAMPLES])


@kernel(inline=True)
def is_lost(table: Table, rate: float, recent: Array) -> bool:
    """Whether the recent visits hold pulses, but far too few for this rate at any yield."""
    is_lit = recent[PEAKS] * table.visit_samples > _FEWEST_PEAKS * recent[SAMPLES]
    return bool(is_lit and recent[HEIGHT] < _LOST_YIELD * table.area * rate * recent[SAMPLES])


@kernel(inline=True)
def rough_rate(table: Table, row: Array) -> float:
    """Guess the rate from one visit, or return 0 if it holds no pulse."""
    electrons = row[HEIGHT] / table.area
    if electrons < 1.0 or row[SAMPLES] < LEAST_SHARE * table.visit_samples:
        return 0.0
    return max(row[PEAKS], electrons / USUAL_YIELD, 1.0) / row[SAMPLES]


@kernel(inline=True)
def highest_dose(table: Table) -> float:
    """The most particles in a visit that the table has equations for."""
    return math.exp(table.first_rate + (len(table.nodes) - 1) * STEP) * table.visit_samples
