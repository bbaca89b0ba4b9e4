"""The jumping beam: a Markov chain over a few doses."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.dose_range import checked_dose
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import BeamModel

# The paper's neon beam: 20 and 30 particles about a mean of 24, and the chances of leaving each.
_NEON_LEVELS, _NEON_SWITCH = (20 / 24, 30 / 24), (0.002, 0.003)
# Any time up to 2^32 dwells is a product of this many squarings; beyond it nothing is remembered.
_POWERS = 32


class Chain(NamedTuple):
    """Doses, their long-run shares, and `powers[j, now, next]`, the transitions over 2^j dwells.

    `backwards` holds their transposes.
    """

    levels: Array
    stationary: Array
    powers: Array
    backwards: Array

    @property
    def mean(self) -> float:
        return float((self.stationary * self.levels).sum())

    def describe(self, *, learned: bool) -> BeamModel:
        leave = 1 - np.diag(self.powers[0])
        deviation = self.levels - self.mean
        variance = float(self.stationary @ deviation**2)
        lost = variance - float((self.stationary * deviation) @ self.powers[0] @ deviation)
        return BeamModel(
            self.mean,
            math.sqrt(variance) / self.mean,
            variance / lost if lost > variance * 2.0**-_POWERS else 2.0**_POWERS,
            tuple(self.levels.tolist()),
            tuple(self.stationary.tolist()),
            tuple(leave.tolist()),
            learned,
        )


def make_chain(levels: Array, transition: Array) -> Chain:
    """Build a chain from its doses and P(next = column | now = row) over one dwell."""
    powers = np.empty((_POWERS, len(levels), len(levels)))
    powers[0] = transition
    _square_repeatedly(powers)
    # Averaging over two successive times also serves a chain that alternates.
    stationary = 0.5 * (powers[-1] + (powers[-1][:, :, None] * powers[0]).sum(axis=1)).mean(axis=0)
    return Chain(np.array(levels, np.float64), stationary, powers, powers.transpose(0, 2, 1).copy())


def chain_from(options: Options, method: str) -> Chain:
    """Build the chain that `options` describe."""
    levels = np.array(options.states or np.multiply(options.required_dose(method), _NEON_LEVELS))
    size = len(levels)
    switch = np.array(options.switch or (_NEON_SWITCH if size == 2 else [np.mean(_NEON_SWITCH)]))
    if len(switch) == size * size:
        return make_chain(levels, switch.reshape(size, size))
    leave = np.broadcast_to(switch, size)[:, None]
    return make_chain(levels, np.where(np.eye(size), 1 - leave, leave / (size - 1)))


@kernel(inline=True)
def advance(chain: Chain, belief: Array, step: float, spare: Array) -> None:
    """Carry state probabilities `step` dwells forward, in place. `spare` is working space."""
    _apply(chain.powers, belief, step, spare)


@kernel(inline=True)
def observe(belief: Array, log_likelihood: Array) -> int:
    """Apply Bayes' rule in place, and return the most probable state."""
    top = 0
    for s in range(1, len(belief)):
        top = s if log_likelihood[s] > log_likelihood[top] else top
    total, best = 0.0, 0
    for s in range(len(belief)):
        if s != top:
            belief[s] *= math.exp(log_likelihood[s] - log_likelihood[top])
        belief[s] += 1e-300  # No state is ever ruled out for good, and the sum is never zero.
        total += belief[s]
        best = s if belief[s] > belief[best] else best
    for s in range(len(belief)):
        belief[s] /= total
    return best


@kernel(inline=True)
def _mix(transition: Array, belief: Array, share: float, spare: Array) -> None:
    for after in range(len(belief)):
        total = 0.0
        for now in range(len(belief)):
            total += belief[now] * transition[now, after]
        spare[after] = total
    for s in range(len(belief)):
        belief[s] = share * spare[s] + (1.0 - share) * belief[s]


@kernel(inline=True)
def _apply(powers: Array, vector: Array, step: float, spare: Array) -> None:
    if step == 1.0:
        _mix(powers[0], vector, 1.0, spare)
    else:
        _apply_far(powers, vector, step, spare)


@kernel
def _apply_far(powers: Array, vector: Array, step: float, spare: Array) -> None:
    step = min(step, 2.0**_POWERS - 1)
    whole, power = int(step), 0
    _mix(powers[0], vector, step - whole, spare)
    while whole:
        if whole & 1:
            _mix(powers[power], vector, 1.0, spare)
        whole, power = whole >> 1, power + 1


@kernel
def _square_repeatedly(powers: Array) -> None:
    size = powers.shape[1]
    for j in range(1, len(powers)):
        for now in range(size):
            total = 0.0
            for after in range(size):
                powers[j, now, after] = 0.0
                for via in range(size):
                    powers[j, now, after] += powers[j - 1, now, via] * powers[j - 1, via, after]
                total += powers[j, now, after]
            for after in range(size):  # Rounding would otherwise double with every squaring.
                powers[j, now, after] /= total


class Passes(NamedTuple):
    """Arrays of [visit, state] for `smooth_states`, and two vectors of working space."""

    log_likelihood: Array
    filtered: Array
    posterior: Array
    ahead: Array
    spare: Array

    @classmethod
    def over(cls, log_likelihood: Array) -> Passes:
        size = log_likelihood.shape[1]
        filtered, posterior = np.empty((2, *log_likelihood.shape))
        return cls(log_likelihood, filtered, posterior, np.empty(size), np.empty(size))


@kernel
def smooth_states(chain: Chain, belief: Array, step: Array, passes: Passes) -> None:
    """Run forward and backward over the first `len(step)` visits of `passes`.

    `filtered` receives the state probabilities given each visit and the ones before it, and
    `posterior` those given all. `belief` comes in as the probabilities before the first visit and
    leaves as those at the last.
    """
    log_likelihood, filtered, posterior, ahead, spare = passes
    for k in range(len(step)):
        advance(chain, belief, step[k], spare)
        for s in range(len(belief)):
            posterior[k, s] = belief[s] + 1e-300  # The prediction, until the way back.
        observe(belief, log_likelihood[k])
        for s in range(len(belief)):
            filtered[k, s], ahead[s] = belief[s], 1.0
    for k in range(len(step) - 1, -1, -1):
        for s in range(len(belief)):
            smoothed = filtered[k, s] * ahead[s]
            ahead[s], posterior[k, s] = smoothed / posterior[k, s], smoothed
        _apply(chain.backwards, ahead, step[k], spare)


def checked_chain(options: Options, geometry: Geometry, method: str) -> Chain:
    """Build the chain that `options` describe, if the likelihood covers its doses."""
    chain = chain_from(options, method)
    for level in chain.levels:
        checked_dose(level, geometry)
    return chain
