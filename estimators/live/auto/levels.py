"""Recognising a beam that jumps between levels, and learning those levels and their rates.

The recent evidence is kept in short bins. Now and then it is segmented into two, three and four
levels by Viterbi training, and the best segmentation is adopted if it explains the counts better
than the tracker predicted them.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from estimators.beam.markov import Chain, make_chain
from estimators.compiled.jit import Array, kernel

# Bins are short against the 300 or so visits that neon stays on a level, and the history holds
# about 80 of its jumps.
_BIN, _BINS = 4, 8192
MOST_LEVELS = 4
# The log likelihood that each level must gain,
_LEVEL_COST = 15.0
# and that each level beyond the second must gain for every jump.
_JUMP_COST = 0.5
# A level must have been entered so often. A single step is a lasting change, not a level.
_FEWEST_ENTRIES = 3
# The first segmentation prices a jump as if one came every 100 bins.
_FIRST_PENALTY, _ROUNDS = math.log(100), 3
# Simulated levels come out up to this share low, because the evidence lags after a jump.
_LEVEL_BIAS = 0.006

# `lam` is the bin's first prediction. The tracker's log likelihood is `fit` + `count` log(`lam`).
_BIN_RECORD = np.dtype([(name, "f8") for name in ("count", "exposure", "time", "lam", "fit")])


class Levels(NamedTuple):
    """A learned chain and the variance of each of its levels."""

    chain: Chain
    level_variance: Array


class _Segmentation(NamedTuple):
    """Sums for each level, and `jumps[from, to]`."""

    particles: Array
    exposure: Array
    time: Array
    jumps: Array


class LevelFinder:
    """Keeps the recent evidence, and looks for levels in it."""

    def __init__(self) -> None:
        self._bins = np.zeros(_BINS, _BIN_RECORD)
        self.visits = 0

    def watch(self, records: Array, step: Array) -> None:
        _add_to_bins(records, step, self._bins, self.visits)
        self.visits += len(records)

    def forget(self) -> None:
        self.visits = 0

    def search(self) -> Generator[None, None, Levels | None]:
        """Return the levels, if the recent beam is best described by any.

        A full history is searched in steps, yielding between them, so that no row waits long.
        """
        filled = self.visits // _BIN
        # As bytes, since numpy copies records field by field.
        ring = self._bins[:filled].view(np.uint8)
        bins = np.roll(ring, -(filled % _BINS) * _BIN_RECORD.itemsize).view(_BIN_RECORD)
        seen = np.sort(bins["lam"][::4][bins["exposure"][::4] > 0])
        if len(seen) < 16:
            return None
        low, high = seen[len(seen) // 25], seen[-len(seen) // 25]
        best, best_fit = None, float((bins["fit"] + bins["count"] * np.log(bins["lam"])).sum())
        scores = np.empty((len(bins) + 1, MOST_LEVELS + 1))
        for size in range(2, MOST_LEVELS + 1):
            if filled >= _BINS:
                yield
            levels = low + (high - low) / (4 * size - 2) * np.arange(1, 4 * size, 4)
            found, fit = _train(bins, levels, scores)
            fit -= _LEVEL_COST * size + _JUMP_COST * (size - 2) * found.jumps.sum()
            if fit > best_fit and found.jumps.sum(axis=0).min() >= _FEWEST_ENTRIES:
                best, best_fit = found, fit
        if best is None or not (best.particles > 0).all():
            return None
        levels = best.particles / best.exposure
        rates = (best.jumps + 0.25 * (1 - np.eye(len(levels)))) / best.time[:, None]
        rates /= np.maximum(2 * rates.sum(axis=1, keepdims=True), 1)
        chain = make_chain(levels, rates + np.diag(1 - rates.sum(axis=1)))
        return Levels(chain, levels / best.exposure + (_LEVEL_BIAS * levels) ** 2)


def _train(bins: Array, levels: Array, scores: Array) -> tuple[_Segmentation, float]:
    """Alternate segmenting and re-estimating; return the result and its log likelihood."""
    size, penalty = len(levels), _FIRST_PENALTY
    sums = np.empty((3 + size, size))
    found = _Segmentation(sums[0], sums[1], sums[2], sums[3:])
    for _ in range(_ROUNDS):
        sums.fill(0.0)
        jumps = _segment(bins, levels, np.log(levels), penalty, scores, found)
        penalty = math.log((size - 1) * len(bins) / (jumps + 1))
    fit = float((found.particles * np.log(levels) - found.exposure * levels).sum())
    return found, fit - jumps * (penalty + 1)


@kernel
def _segment(
    bins: Array,
    levels: Array,
    log_levels: Array,
    penalty: float,
    scores: Array,
    found: _Segmentation,
) -> int:
    """Find the best path when every jump costs `penalty`, and sum the bins along it.

    The `levels` become those that the sums give, and the number of jumps is returned.
    `scores[k]` is room for those of the best paths to each level before bin k, and their highest.
    """
    size, top = len(levels), 0.0
    for s in range(MOST_LEVELS + 1):
        scores[0, s] = 0.0
    for k in range(len(bins)):
        count, exposure, by_jump = bins[k]["count"], bins[k]["exposure"], top - penalty
        top = -math.inf
        for s in range(MOST_LEVELS):
            if s < size:
                score = max(scores[k, s], by_jump) + (count * log_levels[s] - exposure * levels[s])
                scores[k + 1, s], top = score, max(top, score)
        scores[k + 1, MOST_LEVELS] = top
    k, later, jumps = len(bins), -1, -1
    while k > 0:
        level = 0
        while level < size - 1 and scores[k, level] < scores[k, MOST_LEVELS]:
            level += 1
        if later >= 0:
            found.jumps[level, later] += 1.0
        particles = exposure = time = 0.0
        while k > 0:
            k -= 1
            particles, exposure = particles + bins[k]["count"], exposure + bins[k]["exposure"]
            time += bins[k]["time"]
            if scores[k, MOST_LEVELS] - penalty > scores[k, level]:
                break
        found.particles[level] += particles
        found.exposure[level] += exposure
        found.time[level] += time
        later, jumps = level, jumps + 1
    for s in range(size):
        if found.particles[s] > 0 and found.exposure[s] > 0:
            levels[s] = found.particles[s] / found.exposure[s]
    return jumps


@kernel
def _add_to_bins(records: Array, step: Array, bins: Array, visits: int) -> None:
    for k in range(len(records)):
        record, place = (
            records[k],
            bins[np.uint64(visits + k) // np.uint64(_BIN) % np.uint64(_BINS)],
        )
        if (visits + k) % _BIN == 0:
            place["count"] = place["exposure"] = place["time"] = place["fit"] = 0.0
            place["lam"] = 1.0
        if record["exposure"] > 0:
            lam = record["predicted"]
            first = place["lam"] = place["lam"] if place["exposure"] > 0 else lam
            place["count"] += record["count"]
            place["exposure"] += record["exposure"]
            # A long break can hide any number of jumps but shows at most one.
            place["time"] += min(step[k], 100.0)
            ratio = (lam - first) / (lam + first)
            # Within a bin the prediction seldom moves so far that the logarithm is needed.
            rise = 2.0 * ratio if abs(ratio) < 0.02 else math.log(lam / first)
            place["fit"] += record["count"] * rise - record["exposure"] * lam
