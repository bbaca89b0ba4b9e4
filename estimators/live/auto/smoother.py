"""The backward pass over a finished row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.autoregressive import Belief, Transition, propagate
from estimators.beam.markov import Passes, smooth_states
from estimators.compiled.jit import Array, kernel
from estimators.counts.likelihood import LAM_MIN
from estimators.live.auto.levels import Levels
from estimators.live.auto.tracker import update

# How far, in log likelihood, the levels may predict worse than the tracker before a row does
# without them, and before they are given up. One jump costs them about 7.
CUSUM_SKIP, CUSUM_DROP = 15.0, 60.0
# A jump is seen once it stands out, so it may be larger than the size it was detected at.
_JUMP_ROOM = 4.0


class Smoothed(NamedTuple):
    """The smoothed beam at each visit."""

    lam: Array
    variance: Array


@kernel
def smooth_rows(records: Array, bounds: Array, trace: Smoothed, before: Smoothed) -> None:
    """Rauch-Tung-Striebel smoothing of each row `bounds[i]:bounds[i + 1]`; `before` is spare.

    From a row's first jump on, the filter is run again, with each jump moved back from its alarm
    to its start.
    """
    for row in range(len(bounds) - 1):
        first, stop = bounds[row], bounds[row + 1]
        again = stop
        for k in range(first, stop):
            record = records[k]
            before.lam[k], before.variance[k] = record["predicted"], record["predicted_variance"]
            trace.lam[k], trace.variance[k] = record["filtered"], record["filtered_variance"]
            if record["jump"] > 0:
                again = min(again, max(k - int(record["jump_age"]), first))
        if again < stop:
            _filter_again(records, again, stop, trace, before)
        lam, variance = trace.lam[stop - 1], trace.variance[stop - 1]
        for k in range(stop - 2, first - 1, -1):
            gain = records[k + 1]["decay"] * trace.variance[k] / before.variance[k + 1]
            lam = max(trace.lam[k] + gain * (lam - before.lam[k + 1]), 0.25 * trace.lam[k])
            variance = max(trace.variance[k] + gain**2 * (variance - before.variance[k + 1]), 0.0)
            trace.lam[k], trace.variance[k] = max(lam, LAM_MIN), variance


@kernel(inline=True)
def _filter_again(records: Array, first: int, stop: int, trace: Smoothed, before: Smoothed) -> None:
    for k in range(first, stop):
        before.variance[k] = 0.0
        if records[k]["jump"] > 0:
            start = max(k - int(records[k]["jump_age"]), first)
            before.variance[start] += _JUMP_ROOM * records[k]["jump"]
    lam, variance = records[first]["predicted"], records[first]["predicted_variance"]
    for k in range(first, stop):
        record = records[k]
        if k > first:
            by = Transition(record["decay"], record["offset"], record["noise"])
            lam, variance = propagate(by, Belief(lam, variance))
        variance += before.variance[k]
        before.lam[k], before.variance[k] = lam, variance
        lam, variance = update(lam, variance, record)
        trace.lam[k], trace.variance[k] = lam, variance


class LevelState(NamedTuple):
    """The learned levels and their logarithms, the belief about them, and room for one row."""

    levels: Levels
    log_doses: Array
    belief: Array
    passes: Passes

    @classmethod
    def over(cls, levels: Levels, belief: Array, row_visits: int) -> LevelState:
        passes = Passes.over(np.empty((row_visits, len(belief))))
        return cls(levels, np.log(levels.chain.levels), belief, passes)


@kernel
def smooth_levels(
    records: Array,
    step: Array,
    bounds: Array,
    level_state: LevelState,
    cusum: float,
    trace: Smoothed,
) -> float:
    """Overwrite `trace` with the posterior mean over the levels, in each row that they suit.

    The belief is carried forward in place. `cusum` is a CUSUM of how much worse the levels predict
    than the tracker; its new value is returned.
    """
    levels, log_doses, belief, passes = level_state
    doses = levels.chain.levels
    for row in range(len(bounds) - 1):
        if cusum > CUSUM_DROP:
            break
        first, count, by_levels = bounds[row], bounds[row + 1] - bounds[row], _mean(belief, doses)
        for k in range(count):
            record = records[first + k]
            for s in range(len(doses)):
                fit = record["count"] * log_doses[s] - record["exposure"] * doses[s]
                passes.log_likelihood[k, s] = fit
        smooth_states(levels.chain, belief, step[first : first + count], passes)
        for k in range(count):
            record = records[first + k]
            residual = (
                0.5 * record["exposure"] * (by_levels + record["predicted"]) - record["count"]
            )
            cusum = max(
                cusum + (by_levels - record["predicted"]) * residual / record["predicted"], 0.0
            )
            by_levels = _mean(passes.filtered[k], doses)
        if cusum < CUSUM_SKIP and math.isfinite(passes.posterior[0, 0]):
            for k in range(count):
                lam, variance = _mean(passes.posterior[k], doses), 0.0
                for s in range(len(doses)):
                    spread = (doses[s] - lam) ** 2 + levels.level_variance[s]
                    variance += passes.posterior[k, s] * spread
                trace.lam[first + k], trace.variance[first + k] = lam, variance
    return cusum


@kernel(inline=True)
def _mean(probabilities: Array, doses: Array) -> float:
    mean = 0.0
    for s in range(len(doses)):
        mean += probabilities[s] * doses[s]
    return mean
